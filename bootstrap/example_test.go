package bootstrap_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"tuplespace.example/tsd/bootstrap"
	"tuplespace.example/tsd/client"
)

func ExampleStart() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "tsd-example-")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)

	node, err := bootstrap.Start(bootstrap.Config{Listen: "127.0.0.1:0", DataDir: dir})
	if err != nil {
		log.Fatal(err)
	}
	defer node.Close()
	if err := node.Ready(ctx); err != nil {
		log.Fatal(err)
	}

	c, err := client.Dial(ctx, []string{node.Addr()})
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()
	jobs := c.Space("jobs")
	if err := jobs.Out(ctx, "job", 42); err != nil {
		log.Fatal(err)
	}
	fmt.Println(jobs.In(ctx, "job", 42))
	// Output: ("job", 42) <nil>
}

func ExampleStartCluster() {
	ctx := context.Background()
	cluster, err := bootstrap.StartCluster(ctx, 3, bootstrap.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer cluster.Close()

	c, err := client.Dial(ctx, cluster.Addrs())
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()
	jobs := c.Space("jobs")
	if err := jobs.Out(ctx, "job", 42); err != nil {
		log.Fatal(err)
	}

	// The tuple outlives any one node.
	if err := cluster.Nodes()[0].Close(); err != nil {
		log.Fatal(err)
	}
	fmt.Println(jobs.In(ctx, "job", 42))
	// Output: ("job", 42) <nil>
}
