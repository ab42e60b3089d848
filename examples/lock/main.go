// Lock elects leaders with a lock: a tuple that is put unless there is one, and
// that expires unless its holder renews it. Three candidates lead in turn. One
// crashes in office, and the others resign.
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
	"tuplespace.example/tsd/tuplespace"
)

const ttl = 2 * time.Second

// acquire waits for the lock, and returns its ID, which is the fencing token.
func acquire(ctx context.Context, s *client.Space, me string) (token uint64, err error) {
	// Watching before the first try means that no release can be missed.
	changes, err := s.Watch(ctx, client.Now, "leader", tuplespace.Any)
	for err == nil {
		token, err = s.Put(ctx, tuplespace.Tuple{"leader", me}, client.TTL(ttl), client.Unless("leader", tuplespace.Any))
		if !errors.Is(err, client.ErrExists) {
			break
		}
		_, err = changes.Next(ctx)
	}
	return token, err
}

func campaign(ctx context.Context, s *client.Space, me string, crashes bool) error {
	token, err := acquire(ctx, s, me)
	if err != nil {
		return err
	}
	fmt.Println(me, "leads with token", token)
	for range 2 {
		time.Sleep(ttl / 20) // a leader's work, in steps well under the TTL
		if err := s.Renew(ctx, token, ttl); err != nil {
			return fmt.Errorf("%s may have lost the lock: %w", me, err)
		}
	}
	if crashes {
		fmt.Println(me, "crashes")
		return nil
	}
	fmt.Println(me, "resigns")
	return s.Cancel(ctx, token)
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
