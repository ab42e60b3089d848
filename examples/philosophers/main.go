// Philosophers has five diners share five forks. There are seats for only four,
// so they cannot all hold one fork and wait for another. A meal is a
// transaction, so a diner who dies at the table leaves the forks behind.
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

const diners, meals = 5, 3

// lay sets the table, unless an earlier run or another process has.
func lay(ctx context.Context, table *client.Space) error {
	things := []tuplespace.Tuple{{"laid"}}
	for i := range diners {
		things = append(things, tuplespace.Tuple{"fork", i})
	}
	for range diners - 1 {
		things = append(things, tuplespace.Tuple{"seat"})
	}
	if _, err := table.PutAll(ctx, things, client.Unless("laid")); !errors.Is(err, client.ErrExists) {
		return err
	}
	return nil
}

func dine(ctx context.Context, table *client.Space, me int) error {
	return table.Transact(ctx, func(ctx context.Context, tx *client.Tx) error {
		for _, thing := range []tuplespace.Tuple{{"seat"}, {"fork", me}, {"fork", (me + 1) % diners}} {
			if _, err := tx.In(ctx, thing); err != nil {
				return err
			}
			if err := tx.Out(thing); err != nil { // it goes back at the commit
				return err
			}
		}
		fmt.Println("philosopher", me, "eats")
		time.Sleep(10 * time.Millisecond)
		fmt.Println("philosopher", me, "thinks")
		return nil
	})
}

func run(ctx context.Context, table *client.Space) error {
	if err := lay(ctx, table); err != nil {
		return err
	}
	party, ctx := errgroup.WithContext(ctx)
	for me := range diners {
		party.Go(func() (err error) {
			for meal := 0; meal < meals && err == nil; meal++ {
				err = dine(ctx, table, me)
			}
			return err
		})
	}
	return party.Wait()
}

func main() {
	servers := flag.String("server", "127.0.0.1:7654", "addresses of the cluster, with commas between")
	flag.Parse()
	ctx := context.Background()
	c, err := client.Dial(ctx, strings.Split(*servers, ","))
	if err != nil {
		log.Fatal(err)
	}
	err = run(ctx, c.Space("philosophers"))
	c.Close()
	if err != nil {
		log.Fatal(err)
	}
}
