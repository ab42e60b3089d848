//go:build unix

package integration

import (
	"context"
	"errors"
	"fmt"
	"log"
	"strings"
	"testing"
	"time"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/integration/internal/testcluster"
	"tuplespace.example/tsd/tuplespace"
)

// workerVar makes the test binary a worker, for the cluster at its addresses.
const workerVar = "INTEGRATION_WORKER"

// work turns ("task", i) into ("done", i, attempts) until the process is killed.
func work(addrs string) {
	ctx := context.Background()
	cl, err := client.Dial(ctx, strings.Split(addrs, ","), client.WithPatience(testcluster.Timeout))
	if err != nil {
		log.Fatal(err)
	}
	task := func(ctx context.Context, tx *client.Tx) error {
		var i int
		taken, err := tx.Take(ctx, 1, client.Forever, "task", &i)
		if err != nil {
			return err
		}
		time.Sleep(5 * time.Millisecond) // the work
		return tx.Out("done", i, taken[0].Attempts)
	}
	for range 32 {
		go func() {
			for {
				// A busy machine may cost a worker its lease.
				if err := cl.Space("tasks").Transact(ctx, task, client.Lease(time.Second)); err != nil && !errors.Is(err, client.ErrTxEnded) {
					log.Fatal(err)
				}
			}
		}()
	}
	select {}
}

func TestTenThousandTasksCommitOnceWhileWorkersAndServersAreKilled(t *testing.T) {
	long(t)
	t.Parallel()
	const tasks, batch = 10_000, 1000
	c := testcluster.New(t)
	nodes := c.Form(3)
	s := c.Client().Space("tasks")
	hire := func(i int) *testcluster.Process {
		return c.Self(fmt.Sprint("worker ", i), workerVar+"="+testcluster.List(nodes...))
	}
	awaitDone := func(want int) {
		t.Helper()
		testcluster.Await(t, fmt.Sprint(want, " results"), func() error {
			n, err := s.Count(bounded(t), "done", tuplespace.Rest)
			if err == nil && n < want {
				err = fmt.Errorf("there are %d", n)
			}
			return err
		})
	}

	// Tasks come in batches, so that every kill finds work in progress.
	workers := []*testcluster.Process{hire(0), hire(1)}
	for round := range tasks / batch {
		var tuples []tuplespace.Tuple
		for i := range batch {
			tuples = append(tuples, tuplespace.Tuple{"task", round*batch + i})
		}
		c.Settle()
		v := c.View(nodes[0])
		_, err := s.PutAll(bounded(t), tuples)
		must(t, err)
		awaitDone(round*batch + batch/10)
		workers[round].Kill()
		workers = append(workers, hire(len(workers)))
		if round%2 == 0 {
			victim := c.At(v.Addr(v.Buckets[v.BucketOf("tasks")].Primary))
			if round%4 != 0 {
				victim = c.Running(victim)[0]
			}
			victim.Kill()
			awaitDone(round*batch + batch/2)
			victim.Start()
		}
	}
	awaitDone(tasks)

	var i, attempts, retried int
	done := map[int]bool{}
	for m, err := range s.All(bounded(t), tuplespace.Rest) {
		must(t, err)
		var kind string
		if m.Tuple.Scan(&kind, &i, &attempts) != nil || done[i] {
			t.Fatalf("%v is left over, or a second result", m.Tuple)
		}
		done[i] = true
		retried += min(attempts, 1)
	}
	if len(done) != tasks || retried == 0 {
		t.Fatalf("%d tasks were done, %d of them after a worker died", len(done), retried)
	}
	t.Logf("%d tasks came back from a dead worker", retried)
	c.Verify()
}
