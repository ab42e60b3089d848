// Barrier keeps workers in step: none starts a phase until all have finished the
// one before. The barrier is a tuple that counts those who are still to come.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"math/rand/v2"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/tuplespace"
)

const workers, phases = 4, 3

// arrive counts down, and waits for zero. Without the transaction, a crash
// between the take and the out would lose the counter.
func arrive(ctx context.Context, s *client.Space, phase int) error {
	err := s.Transact(ctx, func(ctx context.Context, tx *client.Tx) error {
		var missing int
		if _, err := tx.In(ctx, "barrier", phase, &missing); err != nil {
			return err
		}
		return tx.Out("barrier", phase, missing-1)
	})
	if err == nil {
		_, err = s.Rd(ctx, "barrier", phase, 0)
	}
	return err
}

func work(ctx context.Context, s *client.Space, me int) error {
	for phase := range phases {
		time.Sleep(rand.N(50 * time.Millisecond))
		fmt.Println("phase", phase, "done by worker", me)
		if err := arrive(ctx, s, phase); err != nil {
			return err
		}
	}
	return nil
}

func run(ctx context.Context, s *client.Space) error {
	for phase := range phases {
		if err := s.Out(ctx, "barrier", phase, workers); err != nil {
			return err
		}
	}
	team, job := errgroup.WithContext(ctx)
	for me := range workers {
		team.Go(func() error { return work(job, s, me) })
	}
	if err := team.Wait(); err != nil {
		return err
	}
	_, err := s.Take(ctx, phases, 0, "barrier", tuplespace.Int, 0) // clear up
	return err
}

func main() {
	servers := flag.String("server", "127.0.0.1:7654", "addresses of the cluster, with commas between")
	flag.Parse()
	ctx := context.Background()
	c, err := client.Dial(ctx, strings.Split(*servers, ","))
	if err != nil {
		log.Fatal(err)
	}
	err = run(ctx, c.Space("barrier"))
	c.Close()
	if err != nil {
		log.Fatal(err)
	}
}
