package paxostest

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"path/filepath"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"tuplespace.example/tsd/paxos"
	"tuplespace.example/tsd/paxos/internal/engine"
)

// timeout is the failure timeout of every node.
const timeout = paxos.DefaultTimeout

// Opener is an engine's Open, with a hook on its writes.
type Opener func(paxos.Config, engine.Fault) (paxos.Log, error)

// Cluster is a set of nodes on an in-memory network, which close with the test.
type Cluster struct {
	t       testing.TB
	open    Opener
	dir     string
	network *network
	nodes   map[uint64]*Node // those that run
	lines   lineCounter
}

// Node is a running member of a Cluster.
type Node struct {
	paxos.Log
	ID      uint64
	Machine *Machine

	fault         atomic.Pointer[engine.Fault]
	failure       atomic.Pointer[error] // what OnFailure was given
	leaderChanges atomic.Int64          // the calls of OnLeader
}

// onWrite has f run before each of the node's writes from now on.
func (n *Node) onWrite(f engine.Fault) { n.fault.Store(&f) }

// NewCluster starts voters numbered from 1 to size. Node 1 leads.
func NewCluster(t testing.TB, open Opener, size uint64) *Cluster {
	t.Helper()
	c := &Cluster{t: t, open: open, dir: t.TempDir(), network: newNetwork(), nodes: map[uint64]*Node{}}
	t.Cleanup(func() {
		for id := range c.nodes {
			c.Stop(id)
		}
	})
	for id := range size {
		c.Start(id + 1)
	}
	if size > 1 {
		c.must(c.Node(1).SetVoters(c.context(), c.running()))
	}
	return c
}

// Config returns what a node opens with. Node 1 is the founder.
func (c *Cluster) Config(id uint64) paxos.Config {
	return paxos.Config{
		ID: id, Dir: filepath.Join(c.dir, strconv.FormatUint(id, 10)), Found: id == 1,
		Machine: &Machine{}, Transport: c.network.listen(id), Logger: slog.New(&c.lines),
	}
}

// Start opens a node, on its old directory if it has run before.
func (c *Cluster) Start(id uint64) *Node {
	c.t.Helper()
	cfg := c.Config(id)
	n := &Node{ID: id, Machine: cfg.Machine.(*Machine)}
	n.onWrite(func() error { return nil })
	cfg.OnLeader = func() { n.leaderChanges.Add(1) }
	cfg.OnFailure = func(err error) { n.failure.Store(&err) }
	var err error
	n.Log, err = c.open(cfg, func() error { return (*n.fault.Load())() })
	c.must(err)
	c.nodes[id] = n
	return n
}

// Stop closes a node.
func (c *Cluster) Stop(id uint64) {
	c.t.Helper()
	node := c.nodes[id]
	delete(c.nodes, id)
	c.must(node.Close())
}

// Node returns a running node.
func (c *Cluster) Node(id uint64) *Node { return c.nodes[id] }

// Isolate cuts the given nodes off from the rest, but not from each other.
func (c *Cluster) Isolate(ids ...uint64) {
	c.network.mu.Lock()
	defer c.network.mu.Unlock()
	c.network.sides++
	for _, id := range ids {
		c.network.side[id] = c.network.sides
	}
}

// Heal mends every link.
func (c *Cluster) Heal() {
	c.network.mu.Lock()
	defer c.network.mu.Unlock()
	clear(c.network.side)
}

// Leader waits until one of ids, or else any node, leads and can confirm it.
func (c *Cluster) Leader(ids ...uint64) (leader *Node) {
	c.t.Helper()
	if len(ids) == 0 {
		ids = c.running()
	}
	c.await("a leader", func() bool {
		return slices.ContainsFunc(ids, func(id uint64) bool {
			leader = c.nodes[id]
			_, err := leader.Confirm(c.context())
			return err == nil
		})
	})
	return leader
}

func (c *Cluster) running() []uint64 { return slices.Sorted(maps.Keys(c.nodes)) }

// context bounds a call that should finish by itself.
func (c *Cluster) context() context.Context { return c.within(60 * timeout) }

func (c *Cluster) within(d time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(context.Background(), d)
	c.t.Cleanup(cancel)
	return ctx
}

func (c *Cluster) must(err error) {
	c.t.Helper()
	if err != nil {
		c.t.Fatal(err)
	}
}

func (c *Cluster) wantError(err error, anyOf ...error) {
	c.t.Helper()
	if !slices.ContainsFunc(anyOf, func(want error) bool { return errors.Is(err, want) }) {
		c.t.Fatalf("got the error %v, want one of %q", err, anyOf)
	}
}

// await returns how long it took until done.
func (c *Cluster) await(what string, done func() bool) time.Duration {
	c.t.Helper()
	start := time.Now()
	for !done() {
		if time.Since(start) > 60*timeout {
			c.t.Fatalf("gave up waiting for %s", what)
		}
		time.Sleep(timeout / 50)
	}
	return time.Since(start)
}

func (c *Cluster) append(n *Node, commands ...string) {
	c.t.Helper()
	for _, cmd := range commands {
		c.must(n.Append(c.context(), []byte(cmd)))
	}
}

// awaitCommands waits until every running node has applied exactly want.
func (c *Cluster) awaitCommands(want ...string) time.Duration {
	c.t.Helper()
	return c.await("every node to apply the same commands", func() bool {
		return !slices.ContainsFunc(c.running(), func(id uint64) bool {
			return !slices.Equal(c.nodes[id].Machine.Commands(), want)
		})
	})
}

func (c *Cluster) wantVoters(n *Node, want ...uint64) {
	c.t.Helper()
	got := n.Status().Voters
	if !slices.Equal(got, want) {
		c.t.Fatalf("node %d has the voters %v, want %v", n.ID, got, want)
	}
}

// lineCounter is a slog.Handler that counts lines of every level.
type lineCounter struct{ atomic.Int64 }

func (*lineCounter) Enabled(context.Context, slog.Level) bool { return true }
func (h *lineCounter) WithAttrs([]slog.Attr) slog.Handler     { return h }
func (h *lineCounter) WithGroup(string) slog.Handler          { return h }

func (h *lineCounter) Handle(context.Context, slog.Record) error {
	h.Add(1)
	return nil
}
