// Requestreply calls a service through a space. Callers and servers know nothing
// of each other, so servers can be added, or die in mid-request, unnoticed.
package main

import (
	"context"
	"crypto/rand"
	"flag"
	"fmt"
	"log"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/tuplespace"
)

// timeout is also the TTL of requests and replies, so a caller that gives up
// leaves nothing behind.
const timeout = 30 * time.Second

func call(ctx context.Context, s *client.Space, text string) (reply string, err error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	id := rand.Text()
	if _, err := s.Put(ctx, tuplespace.Tuple{"request", id, text}, client.TTL(timeout)); err != nil {
		return "", err
	}
	_, err = s.In(ctx, "reply", id, &reply)
	return reply, err
}

// serve turns each request into its reply, in one atomic step, until ctx ends.
func serve(ctx context.Context, s *client.Space) error {
	requests := []any{"request", tuplespace.String, tuplespace.String}
	return s.Work(ctx, requests, client.WorkOptions{}, func(_ context.Context, job *client.Job) error {
		var id, text string
		if err := job.Tuple.Scan(nil, &id, &text); err != nil {
			return err
		}
		return job.Put(tuplespace.Tuple{"reply", id, strings.ToUpper(text)}, client.TTL(timeout))
	})
}

func run(ctx context.Context, s *client.Space) error {
	ctx, stop := context.WithCancel(ctx)
	all, ctx := errgroup.WithContext(ctx)
	all.Go(func() error { return serve(ctx, s) })
	all.Go(func() error { return serve(ctx, s) })
	all.Go(func() error {
		defer stop()
		for _, text := range []string{"out", "in", "rd", "eval"} {
			reply, err := call(ctx, s, text)
			if err != nil {
				return err
			}
			fmt.Println(text, "->", reply)
		}
		return nil
	})
	return all.Wait()
}

func main() {
	servers := flag.String("server", "127.0.0.1:7654", "addresses of the cluster, with commas between")
	flag.Parse()
	ctx := context.Background()
	c, err := client.Dial(ctx, strings.Split(*servers, ","))
	if err != nil {
		log.Fatal(err)
	}
	err = run(ctx, c.Space("requestreply"))
	c.Close()
	if err != nil {
		log.Fatal(err)
	}
}
