package paxostest

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"tuplespace.example/tsd/paxos"
)

func soleVoterLeadsAtOnce(t *testing.T, open Opener) {
	start := time.Now()
	c := NewCluster(t, open, 0)
	var last uint64
	for i := range 3 {
		n := c.Start(1)
		s := n.Status()
		if !s.Leading || s.Leader != 1 {
			t.Fatalf("after Open the status is %+v", s)
		}
		term, err := n.Confirm(c.context())
		c.must(err)
		got := len(n.Machine.Commands())
		if term <= last || got != i {
			t.Fatalf("start %d: term %d after %d, with %d commands", i, term, last, got)
		}
		last = term
		c.append(n, "a")
		c.Stop(1)
	}
	took := time.Since(start)
	if took > timeout/10 {
		t.Errorf("three starts waited for %v", took)
	}
}

func newcomerWaitsUntilAdded(t *testing.T, open Opener) {
	c := NewCluster(t, open, 1)
	c.append(c.Node(1), "a")
	n := c.Start(2)
	pass(10 * timeout)
	s := n.Status()
	if s.Leading || s.Leader != 0 || len(s.Voters) != 0 {
		t.Fatalf("a newcomer has the status %+v", s)
	}
	c.must(c.Node(1).SetVoters(c.context(), []uint64{2, 1, 2}))
	c.awaitCommands("a")
	c.await("the newcomer to know the cluster", func() bool {
		s := n.Status()
		return s.Leader == 1 && slices.Equal(s.Voters, []uint64{1, 2})
	})
}

// appendMany appends distinct commands from many goroutines.
func (c *Cluster) appendMany(n *Node, count int) {
	c.t.Helper()
	var g errgroup.Group
	g.SetLimit(100)
	ctx := c.context()
	for i := range count {
		g.Go(func() error { return n.Append(ctx, fmt.Append(nil, i)) })
	}
	c.must(g.Wait())
}

func everyNodeAppliesTheSameCommands(t *testing.T, open Opener) {
	c := NewCluster(t, open, 3)
	c.appendMany(c.Node(1), 200)
	got := c.Node(1).Machine.Commands()
	distinct := len(slices.Compact(slices.Sorted(slices.Values(got))))
	if len(got) != 200 || distinct != 200 {
		t.Fatalf("the leader applied %d commands, %d of them distinct; want 200", len(got), distinct)
	}
	took := c.awaitCommands(got...)
	if took > timeout {
		t.Errorf("the followers lagged by %v", took)
	}
}

// everyCall makes each call that needs the leader.
func everyCall(ctx context.Context, n *Node) []error {
	_, err := n.Confirm(ctx)
	return []error{err, n.Append(ctx, []byte("refused")), n.SetVoters(ctx, []uint64{n.ID}), n.Transfer(ctx)}
}

func followersRefuseCalls(t *testing.T, open Opener) {
	c := NewCluster(t, open, 3)
	for _, err := range everyCall(c.context(), c.Node(2)) {
		c.wantError(err, paxos.ErrNotLeader)
	}
	c.append(c.Node(1), "a")
	c.awaitCommands("a")
}

func argumentsPastTheLimitsAreRefused(t *testing.T, open Opener) {
	c := NewCluster(t, open, 1)
	n := c.Node(1)
	c.wantError(n.Append(c.context(), make([]byte, paxos.MaxCommand+1)), paxos.ErrInvalid)
	c.wantError(n.SetVoters(c.context(), nil), paxos.ErrInvalid)
	c.wantError(n.SetVoters(c.context(), []uint64{0, 1}), paxos.ErrInvalid)
	_, err := open(paxos.Config{}, nil)
	c.wantError(err, paxos.ErrInvalid)
	c.wantVoters(n, 1)
}

func commandsOfEverySizeArrive(t *testing.T, open Opener) {
	c := NewCluster(t, open, 2)
	want := []string{"", strings.Repeat("x", paxos.MaxCommand), "z"}
	c.append(c.Node(1), want...)
	c.awaitCommands(want...)
}

func (c *Cluster) restartAll() {
	ids := c.running()
	for _, id := range ids {
		c.Stop(id)
	}
	for _, id := range ids {
		c.Start(id)
	}
}

func commandsSurviveARestartOfAll(t *testing.T, open Opener) {
	c := NewCluster(t, open, 3)
	c.append(c.Node(1), "a", "b")
	c.restartAll()
	leader := c.Leader()
	got := leader.Machine.Commands()
	if !slices.Equal(got, []string{"a", "b"}) {
		t.Fatalf("a confirmed leader has applied %q", got)
	}
	c.wantVoters(c.Node(1), 1, 2, 3) // Found started no second log
	c.awaitCommands("a", "b")
}

func snapshotsCatchUpAndSurviveARestart(t *testing.T, open Opener) {
	c := NewCluster(t, open, 3)
	c.Stop(3)
	c.appendMany(c.Node(1), 1200)
	pass(10 * timeout)
	c.append(c.Node(1), "after")
	want := c.Node(1).Machine.Commands()
	returning, newcomer := c.Start(3), c.Start(4)
	c.must(c.Node(1).SetVoters(c.context(), c.running()))
	c.awaitCommands(want...)
	if !returning.Machine.restored() || !newcomer.Machine.restored() {
		t.Fatal("a node caught up without a snapshot: the log was never cut")
	}
	c.Stop(1)
	c.restartAll()
	c.wantVoters(c.Leader(), 1, 2, 3, 4)
	c.awaitCommands(want...)
}

func tooManyCallsAreRefused(t *testing.T, open Opener) {
	c := NewCluster(t, open, 3)
	c.Isolate(1)
	const calls = 1000
	done, ctx, leader := make(chan error, calls), c.context(), c.Node(1)
	for range calls {
		go func() { done <- leader.Append(ctx, []byte("a")) }()
	}
	c.wantError(<-done, paxos.ErrBusy)
	for range calls - 1 {
		c.wantError(<-done, paxos.ErrBusy, paxos.ErrLeadershipLost)
	}
}

func closeEndsWaitingCalls(t *testing.T, open Opener) {
	c := NewCluster(t, open, 3)
	c.Isolate(1)
	n, ctx := c.Node(1), context.Background()
	waiting := []<-chan error{
		begin(func() error { return n.Append(ctx, []byte("a")) }),
		begin(func() error { _, err := n.Confirm(ctx); return err }),
		begin(func() error { return n.SetVoters(ctx, []uint64{1, 2, 3, 4}) }),
	}
	c.Stop(1)
	for _, done := range waiting {
		c.wantError(<-done, paxos.ErrClosed)
	}
	for _, err := range everyCall(ctx, n) {
		c.wantError(err, paxos.ErrClosed)
	}
	if n.Status().Leading || c.network.ports[1].open.Err() == nil {
		t.Error("a closed node still leads, or left its transport open")
	}
	c.must(n.Close())
}

func closeUnderLoadLeavesNothingRunning(t *testing.T, open Opener) {
	c := NewCluster(t, open, 0)
	for range 10 {
		n, acknowledged := c.Start(1), make(chan struct{}, 1)
		var g errgroup.Group
		for range 50 {
			g.Go(func() error {
				for {
					if err := n.Append(context.Background(), nil); err != nil {
						return err
					}
					select {
					case acknowledged <- struct{}{}:
					default:
					}
				}
			})
		}
		<-acknowledged
		c.Stop(1)
		c.wantError(g.Wait(), paxos.ErrClosed)
	}
}

func garbageOnAConnectionHarmsNothing(t *testing.T, open Opener) {
	c := NewCluster(t, open, 2)
	conn, err := c.network.listen(9).Dial(c.context(), 1)
	c.must(err)
	c.must(conn.SetDeadline(time.Now().Add(timeout)))
	_, _ = io.WriteString(conn, "GET / HTTP/1.1\r\nHost: node\r\n\r\n") // may be cut short
	if _, err := io.Copy(io.Discard, conn); err != nil {
		t.Fatalf("the node kept the connection: %v", err)
	}
	c.append(c.Node(1), "a")
	c.awaitCommands("a")
}
