package main

import (
	"context"

	"github.com/spf13/cobra"

	"tuplespace.example/tsd/cmd/tsctl/internal/clusterops"
)

func (a *app) join() *cobra.Command {
	return &cobra.Command{
		Use:   "join ADDR",
		Short: "Add a node that waits on standby",
		Long: `Add the node at ADDR to the cluster of --server, and wait until it has its copies.

The node must have been started with --standby, or again after it was killed.
The join goes on if tsctl is interrupted; run it again to follow it.`,
		Example: `  tsd --listen 127.0.0.1:7657 --standby &
  tsctl join 127.0.0.1:7657`,
		Args: needsOne("the new node's address"),
		RunE: a.runTimed(func(ctx context.Context, args []string) error {
			return a.withCluster(func(c *clusterops.Cluster) error {
				bar := newBytesBar("copying")
				n, err := c.Join(ctx, args[0], bar.set)
				bar.clear()
				if err == nil {
					a.result(n, "%s has joined as node %v: %s, with %s", n.Addr, n.ID, n.State, plural(n.Copies, "bucket"))
				}
				return err
			})
		}),
	}
}

func (a *app) kill() *cobra.Command {
	return &cobra.Command{
		Use:   "kill NODE",
		Short: "Remove a node for good",
		Long: `Remove a node, named by its address or ID, and wait until it is out.

A node that is up hands its work over first, and then exits. One that is down
need not answer. Killing the last copy of a bucket, or the last voter, is refused.`,
		Args: needsOne("a node's address or ID"),
		RunE: a.runTimed(func(ctx context.Context, args []string) error {
			return a.withCluster(func(c *clusterops.Cluster) error {
				bar := newBar("handing buckets over")
				n, err := c.Kill(ctx, args[0], bar.set)
				bar.clear()
				if err == nil {
					a.result(n, "%s, node %v, is killed", n.Addr, n.ID)
				}
				return err
			})
		}),
	}
}
