package client_test

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log"
	"time"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/tuplespace"
)

// connect returns a client, and an empty space.
func connect() (context.Context, *client.Client, *client.Space) {
	ctx := context.Background()
	c, err := client.Dial(ctx, servers)
	must(err)
	return ctx, c, c.Space(rand.Text())
}

func must(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func Example() {
	ctx := context.Background()
	c, err := client.Dial(ctx, servers) // such as []string{"127.0.0.1:7654"}
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()
	jobs := c.Space("jobs")

	if err := jobs.Out(ctx, "job", 42, "a.png"); err != nil {
		log.Fatal(err)
	}

	var id int
	var file string
	if _, err := jobs.In(ctx, "job", &id, &file); err != nil {
		log.Fatal(err)
	}
	fmt.Println(id, file)
	// Output: 42 a.png
}

func ExampleSpace_Inp() {
	ctx, c, jobs := connect()
	defer c.Close()
	must(jobs.Out(ctx, "job", 42, "a.png"))

	for {
		t, ok, err := jobs.Inp(ctx, "job", 42, tuplespace.Any)
		must(err)
		if !ok {
			break
		}
		fmt.Println(t)
	}
	// Output: ("job", 42, "a.png")
}

func ExampleSpace_Take() {
	ctx, c, jobs := connect()
	defer c.Close()
	_, err := jobs.PutAll(ctx, []tuplespace.Tuple{{"job", 1}, {"job", 2}, {"job", 3}})
	must(err)

	batch, err := jobs.Take(ctx, 2, time.Second, "job", tuplespace.Int)
	must(err)
	for _, m := range batch {
		fmt.Println(m.Tuple)
	}
	// Output:
	// ("job", 1)
	// ("job", 2)
}

func ExampleSpace_All() {
	ctx, c, stock := connect()
	defer c.Close()
	_, err := stock.PutAll(ctx, []tuplespace.Tuple{{"bolts", 4}, {"nuts", 90}, {"washers", 0}})
	must(err)

	var part string
	for _, err := range stock.All(ctx, &part, tuplespace.Range(nil, 10)) {
		must(err)
		fmt.Println("low on", part)
	}
	// Output:
	// low on bolts
	// low on washers
}

// A lock is a tuple that is put unless there is one, and expires unless renewed.
func ExampleSpace_Put() {
	ctx, c, locks := connect()
	defer c.Close()
	acquire := func(owner string) (token uint64, err error) {
		return locks.Put(ctx, tuplespace.Tuple{"lock", owner}, client.TTL(time.Minute), client.Unless("lock", tuplespace.Any))
	}

	token, err := acquire("red")
	must(err)
	if _, err := acquire("blue"); errors.Is(err, client.ErrExists) {
		fmt.Println("blue must wait")
	}
	must(locks.Renew(ctx, token, time.Minute))
	must(locks.Cancel(ctx, token))
	// Output: blue must wait
}

func ExampleSpace_Transact() {
	ctx, c, jobs := connect()
	defer c.Close()
	must(jobs.Out(ctx, "square", 7))

	must(jobs.Transact(ctx, func(ctx context.Context, tx *client.Tx) error {
		var n int
		if _, err := tx.In(ctx, "square", &n); err != nil {
			return err
		}
		// If the process dies here, the job goes back for another worker.
		return tx.Out("result", n, n*n)
	}))

	fmt.Println(jobs.In(ctx, "result", 7, tuplespace.Int))
	// Output: ("result", 7, 49) <nil>
}

func ExampleSpace_Begin() {
	ctx, c, jobs := connect()
	defer c.Close()
	must(jobs.Out(ctx, "job", 1))

	for range 2 {
		tx := jobs.Begin(client.Lease(30 * time.Second))
		taken, err := tx.Take(ctx, 1, client.Forever, "job", tuplespace.Int)
		must(err)
		fmt.Println(taken[0].Tuple, "has failed", taken[0].Attempts, "times")
		must(tx.Abort())
	}
	// Output:
	// ("job", 1) has failed 0 times
	// ("job", 1) has failed 1 times
}

func ExampleSpace_Watch() {
	ctx, c, services := connect()
	defer c.Close()
	must(services.Out(ctx, "service", "web"))

	w, err := services.Watch(ctx, client.Existing, "service", tuplespace.String)
	must(err)
	_, err = services.Put(ctx, tuplespace.Tuple{"service", "mail"}, client.TTL(time.Millisecond))
	must(err)

	for range 3 {
		e, err := w.Next(ctx)
		must(err)
		fmt.Println(e.Kind, e.Tuple)
	}
	// Output:
	// out ("service", "web")
	// out ("service", "mail")
	// expire ("service", "mail")
}

func ExampleSpace_Eval() {
	ctx, c, results := connect()
	defer c.Close()

	must(results.Eval(ctx, "powers", func() int { return 1 << 10 }, func() int { return 1 << 20 }))

	fmt.Println(results.Rd(ctx, "powers", tuplespace.Rest))
	// Output: ("powers", 1024, 1048576) <nil>
}

func ExampleClient_OnMembership() {
	_, c, _ := connect()
	defer c.Close()

	sizes := make(chan int, 1)
	stop := c.OnMembership(func(u client.Update) {
		if u.Kind == client.RegularView {
			sizes <- len(u.Members)
		}
	})
	defer stop()
	fmt.Println(<-sizes, "nodes")
	// Output: 3 nodes
}

func ExampleWork() {
	ctx, c, jobs := connect()
	defer c.Close()
	type Resize struct {
		File  string `json:"file"`
		Width int    `json:"width"`
	}
	must(jobs.Out(ctx, "resize", Resize{"a.png", 640}))

	options := client.WorkOptions{Parallel: 4, MaxAttempts: 5, JobTimeout: time.Minute, Drain: true}
	must(client.Work(ctx, jobs, "resize", options, func(_ context.Context, job *client.Job, r Resize) error {
		fmt.Println("resizing", r.File, "to", r.Width)
		return job.Out("resized", r.File)
	}))
	// Output: resizing a.png to 640
}

func ExampleSpace_WithLock() {
	ctx, c, s := connect()
	defer c.Close()

	must(s.WithLock(ctx, "backup", func(ctx context.Context, _ uint64) error {
		_, err := s.TryLock(ctx, "backup")
		fmt.Println(err)
		return nil
	}))
	// Output: another caller holds the lock "backup"
}

// A permit that backs off after each use is a rate limit for every process at once.
// Two permits would allow twice the rate.
func ExampleTx_AbortWith() {
	ctx, c, s := connect()
	defer c.Close()
	must(s.Out(ctx, "permit"))

	start := time.Now()
	for range 3 {
		tx := s.Begin()
		_, err := tx.In(ctx, "permit")
		must(err)
		must(tx.AbortWith(ctx, client.Backoff(50*time.Millisecond), client.GiveBack()))
	}
	fmt.Println("three turns took at least 100 ms:", time.Since(start) >= 100*time.Millisecond)
	// Output: three turns took at least 100 ms: true
}
