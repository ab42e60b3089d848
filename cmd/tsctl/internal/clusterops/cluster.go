// Package clusterops does the jobs that take many requests to a cluster: import,
// backup and restore, status, join, kill, verify and recovery. It works from
// outside, as any client could, and knows nothing of flags or of how results are
// printed.
package clusterops

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"tuplespace.example/tsd/internal/protocol/adminapi"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc"
	"tuplespace.example/tsd/internal/transport/frameconn"
)

// pollInterval is the pause before a node is asked again.
const pollInterval = 100 * time.Millisecond

// Progress is told how much of a job is done. total is zero while it is not known.
type Progress func(done, total int64)

// Link sends requests to the primaries of their buckets, as an [rpc.Link] does.
type Link interface {
	View() *view.View
	Do(context.Context, *wire.Request) (wire.Result, error)
}

// Cluster reaches nodes one by one, so it works where a link would find no view
// or no primary. It is not safe for concurrent use.
type Cluster struct {
	cfg rpc.Config
	// addrs starts as the seeds, and grows with what they tell, so that a job
	// outlives the node by which it began.
	addrs []string
}

// NewCluster returns the cluster that cfg.Seeds belong to. It connects to nothing yet.
func NewCluster(cfg rpc.Config) *Cluster {
	if cfg.Patience <= 0 {
		cfg.Patience = rpc.DefaultPatience
	}
	c := &Cluster{cfg: cfg}
	for _, addr := range cfg.Seeds {
		c.learn(frameconn.WithPort(addr))
	}
	return c
}

func (c *Cluster) learn(addr string) {
	if !slices.Contains(c.addrs, addr) {
		c.addrs = append(c.addrs, addr)
	}
}

// follow learns the nodes of an account. The first account that names a cluster binds c
// to that cluster, unless a seed belongs to another.
func (c *Cluster) follow(ctx context.Context, s *adminapi.Status) error {
	if c.cfg.Cluster == 0 && s.Cluster != "" {
		cluster, err := strconv.ParseUint(s.Cluster, 16, 64)
		if err != nil {
			return fmt.Errorf("the status of %s is malformed: %w", s.Addr, err)
		}
		listed := func(_ context.Context, addr string) bool {
			return slices.ContainsFunc(s.Nodes, func(n adminapi.Node) bool { return n.Addr == addr })
		}
		if err := c.cfg.RefuseStrangers(ctx, s.Addr, cluster, listed); err != nil {
			return err
		}
		c.cfg.Cluster = cluster
	}
	for _, n := range s.Nodes {
		if n.State != view.Killed.String() {
			c.learn(n.Addr)
		}
	}
	return nil
}

// ask runs an operation on one node, once.
func (c *Cluster) ask(ctx context.Context, addr string, r *wire.Request, answer any) error {
	ctx, cancel := context.WithTimeout(ctx, c.cfg.Patience)
	defer cancel()
	return rpc.Ask(ctx, c.cfg, addr, r, answer)
}

// retry calls try until it succeeds or fails for good, or the timeout passes.
func retry(ctx context.Context, timeout time.Duration, try func() error) error {
	for deadline := time.Now().Add(timeout); ; {
		err := try()
		if !transient(err) || time.Now().After(deadline) && ctx.Err() == nil {
			return err
		}
		if err := pause(ctx); err != nil {
			return err
		}
	}
}

func transient(err error) bool { return is(err, wire.Retry) || is(err, wire.Unavailable) }

func is(err error, code wire.Code) bool {
	e, ok := errors.AsType[*wire.Error](err)
	return ok && e.Code == code
}

func pause(ctx context.Context) error {
	select {
	case <-time.After(pollInterval):
	case <-ctx.Done():
	}
	return ctx.Err()
}
