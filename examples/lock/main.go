// Lock elects leaders with a lock that renews itself. Three candidates lead in
// turn. One is deposed in office, and the others resign.
//
// A leader that stalls can lose the lock without knowing. So it sends its token
// with each order, and whatever it commands refuses a token below the last seen.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"tuplespace.example/tsd/client"
)

func campaign(ctx context.Context, s *client.Space, me string, deposed bool) error {
	err := s.WithLock(ctx, "leader", func(ctx context.Context, token uint64) error {
		fmt.Println(me, "leads with token", token)
		if !deposed {
			fmt.Println(me, "resigns")
			return nil
		}
		fmt.Println(me, "falls")
		if err := s.Cancel(ctx, token); err != nil { // as an operator's tsctl cancel would
			return err
		}
		<-ctx.Done() // a leader works until its context ends
		return ctx.Err()
	}, client.LockTTL(3*time.Second))
	if deposed && errors.Is(err, client.ErrLockLost) {
		return nil
	}
	return err
}

func run(ctx context.Context, s *client.Space) error {
	candidates, ctx := errgroup.WithContext(ctx)
	for _, me := range []string{"red", "green", "blue"} {
		candidates.Go(func() error { return campaign(ctx, s, me, me == "red") })
	}
	return candidates.Wait()
}

func main() {
	servers := flag.String("server", "127.0.0.1:7654", "addresses of the cluster, with commas between")
	flag.Parse()
	ctx := context.Background()
	c, err := client.Dial(ctx, strings.Split(*servers, ","))
	if err != nil {
		log.Fatal(err)
	}
	err = run(ctx, c.Space("lock"))
	c.Close()
	if err != nil {
		log.Fatal(err)
	}
}
