// Pingpong has two players pass a ball through a space. Each waits in In until
// the other's Out, so they take turns with no other means of agreeing.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"strings"

	"golang.org/x/sync/errgroup"

	"tuplespace.example/tsd/client"
)

const rounds = 3

func play(ctx context.Context, table *client.Space, me, other string) error {
	for range rounds {
		var hits int
		if _, err := table.In(ctx, me, &hits); err != nil {
			return err
		}
		fmt.Println(me, hits)
		if err := table.Out(ctx, other, hits+1); err != nil {
			return err
		}
	}
	return nil
}

func run(ctx context.Context, table *client.Space) error {
	players, game := errgroup.WithContext(ctx)
	players.Go(func() error { return play(game, table, "ping", "pong") })
	players.Go(func() error { return play(game, table, "pong", "ping") })
	players.Go(func() error { return table.Out(game, "ping", 1) })
	if err := players.Wait(); err != nil {
		return err
	}
	_, err := table.In(ctx, "ping", 2*rounds+1) // put the ball away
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
	err = run(ctx, c.Space("pingpong"))
	c.Close()
	if err != nil {
		log.Fatal(err)
	}
}
