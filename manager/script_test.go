package manager_test

import (
	"cmp"
	"fmt"
	"slices"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/manager"
	"tuplespace.example/tsd/paxos"
)

// The tests are scripts for real managers, on a consensus log that is one shared
// Machine. The servers are stand-ins, whose heartbeats report whatever a view asks of
// them as done, unless the script edits them.

const timeout = view.TicksPerTimeout

// cluster is the nodes and their consensus log.
type cluster struct {
	t     testing.TB
	nodes []*node
	now   time.Duration

	machine manager.Machine
	leader  *node
	term    uint64
	voters  []uint64
	// calls are those on the log that have not ended, and wait while it is stalled.
	calls   []func()
	stalled bool
	// intercept, if it returns true, has dealt with an Append in the log's place.
	intercept func(from *node, command []byte) bool

	// views has every view that committed.
	views []*view.View
	// edit changes every heartbeat.
	edit func(*wire.Heartbeat)
}

// form returns a settled cluster of so many nodes, led by the first.
func form(t *testing.T, size int, s view.Settings) (*cluster, []*node) {
	t.Helper()
	return formAt(t, view.NewestVersion, size, s)
}

// formAt is form with nodes of an earlier release.
func formAt(t *testing.T, version, size int, s view.Settings) (*cluster, []*node) {
	t.Helper()
	s.Buckets, s.FailureTimeout, s.Expect = 6, time.Second, size
	if s.Managers == 0 {
		s.Managers = 3
	}
	c := &cluster{t: t, voters: []uint64{1}}
	c.views = append(c.views, view.Genesis(1, s, view.Node{ID: 1, Addr: "a"}))
	c.views[0].ClusterVersion = version
	for range size {
		c.add().supports = version
	}
	c.elect(c.nodes[0])
	c.settle()
	return c, c.nodes
}

// add starts a node that the cluster has not seen.
func (c *cluster) add() *node {
	n := &node{cluster: c, id: view.NodeID(len(c.nodes) + 1), view: c.views[0], incarnation: 1, running: true}
	n.manager = manager.New(n.id, &c.machine, c.views[0], n)
	c.nodes = append(c.nodes, n)
	return n
}

func (c *cluster) view() *view.View { return c.views[len(c.views)-1] }

func (c *cluster) elect(n *node) {
	c.leader = n
	c.term++
}

// tick lets time pass. Every node that runs sends the leader a heartbeat at each tick.
func (c *cluster) tick(ticks int) {
	c.t.Helper()
	for range ticks {
		c.now += c.view().Settings.Tick()
		for _, n := range c.nodes {
			n.manager.Tick(paxos.Status{Leading: n == c.leader, Voters: c.voters})
			c.finishCalls()
		}
		c.heartbeats()
	}
}

// heartbeats has every node that runs send one, as it does when it gets a new view.
func (c *cluster) heartbeats() {
	c.t.Helper()
	for _, n := range c.nodes {
		if n.running {
			c.leader.manager.Heartbeat(n.id, n.heartbeat())
			c.finishCalls()
		}
	}
}

func (c *cluster) finishCalls() {
	c.t.Helper()
	for len(c.calls) > 0 && !c.stalled {
		call := c.calls[0]
		c.calls = c.calls[1:]
		call()
	}
}

// until ticks until a condition holds, and returns how many ticks that took.
func (c *cluster) until(what string, done func() bool) (ticks int) {
	c.t.Helper()
	for ; !done(); ticks++ {
		if ticks > 100*timeout {
			c.t.Fatalf("waited in vain for %s: %+v", what, c.view())
		}
		c.tick(1)
	}
	return ticks
}

// settle ticks until the manager has long had nothing to decide.
func (c *cluster) settle() {
	c.t.Helper()
	seen, quiet := 0, 0
	c.until("the manager to come to rest", func() bool {
		quiet++
		if seen != len(c.views) {
			seen, quiet = len(c.views), 0
		}
		return quiet > 6*timeout
	})
}

// commit applies a command, and checks what must hold of every view.
func (c *cluster) commit(command []byte) {
	c.t.Helper()
	c.machine.Apply(command)
	old, v := c.view(), c.machine.View()
	if v.Version == old.Version {
		return
	}
	c.views = append(c.views, v)
	for i, p := range v.Buckets {
		was := old.Buckets[i]
		switch {
		case p.Since == 0:
		case len(p.Holders) == 0 || !view.Covers(p.Members, p.Holders):
			c.t.Fatalf("bucket %d has no holder, or one that is no member: %+v", i, p)
		case p.Since != was.Since && !slices.Contains(p.Holders, p.Primary):
			c.t.Fatalf("the primary of bucket %d is no holder: %+v", i, p)
		}
	}
}

// every reports whether a condition holds of every bucket, and some of at least one.
func (c *cluster) every(f func(p view.Placement) bool) bool {
	return !c.some(func(p view.Placement) bool { return !f(p) })
}

func (c *cluster) some(f func(p view.Placement) bool) bool {
	return slices.ContainsFunc(c.view().Buckets, f)
}

func parked(p view.Placement) bool   { return p.Parked }
func readOnly(p view.Placement) bool { return p.ReadOnly }

func (c *cluster) require(ok bool, complaint string) {
	c.t.Helper()
	if !ok {
		c.t.Fatalf("%s: %+v", complaint, c.view())
	}
}

// servedBy checks that every bucket is settled on exactly these nodes.
func (c *cluster) servedBy(nodes ...*node) {
	c.t.Helper()
	c.require(c.every(func(p view.Placement) bool {
		return p.Settled() && !p.Parked && view.SameSet(p.Holders, ids(nodes...))
	}), fmt.Sprint("the buckets are not settled on ", nodes))
}

func (c *cluster) votersAre(nodes ...*node) {
	c.t.Helper()
	c.require(view.SameSet(c.view().Voters, ids(nodes...)), fmt.Sprint("the voters are not ", nodes))
}

// kill asks the leader to kill a node, and returns its answer.
func (c *cluster) kill(n *node) wire.Code {
	c.t.Helper()
	var codes []wire.Code
	c.leader.manager.Kill(n.id, func(err *wire.Error) {
		codes = append(codes, wire.OK)
		if err != nil {
			codes[0] = err.Code
		}
	})
	c.finishCalls()
	c.require(len(codes) == 1, "a kill was not answered exactly once")
	return codes[0]
}

// node is a manager, its Output, and a stand-in for its server.
type node struct {
	cluster *cluster
	id      view.NodeID
	manager *manager.Manager

	running     bool
	incarnation uint64
	// supports is its version, if not the newest.
	supports int
	view     *view.View
	// edit changes its heartbeats.
	edit func(*wire.Heartbeat)
	// ack is the last that granted it a lease.
	ack wire.HeartbeatAck
}

func (n *node) String() string { return string(rune('a' + n.id - 1)) }

func ids(nodes ...*node) (all []view.NodeID) {
	for _, n := range nodes {
		all = append(all, n.id)
	}
	return all
}

// restart begins a new incarnation, whose heartbeats edit may change.
func (n *node) restart(edit func(*wire.Heartbeat)) {
	n.incarnation++
	n.running, n.edit = true, edit
}

func (n *node) state() view.State { return n.cluster.view().Node(n.id).State }

func (n *node) is(want view.State) {
	n.cluster.t.Helper()
	n.cluster.require(n.state() == want, fmt.Sprintf("%v is %v, want %v", n, n.state(), want))
}

func (n *node) member(p view.Placement) bool { return slices.Contains(p.Members, n.id) }
func (n *node) holder(p view.Placement) bool { return slices.Contains(p.Holders, n.id) }
func (n *node) fenced(p view.Placement) bool { return slices.Contains(p.Fenced, n.id) }

func (n *node) heartbeat() *wire.Heartbeat {
	c, v := n.cluster, n.view
	b := &wire.Heartbeat{Addr: n.String(), Incarnation: n.incarnation, Sent: c.now, Version: v.Version, Number: v.Number}
	b.Supports, b.WantsReadLease = cmp.Or(n.supports, view.NewestVersion), true
	absent := func(id view.NodeID) bool { return !c.nodes[id-1].running }
	for i, p := range v.Buckets {
		self := v.Node(n.id)
		switch {
		case self == nil || self.Incarnation != n.incarnation:
			b.Logs = append(b.Logs, c.view().Buckets[i].Activated)
		case p.Primary != n.id || slices.ContainsFunc(p.Members, absent):
		case p.Activated != p.Since:
			b.Activated = append(b.Activated, i)
		case len(view.Without(p.Goal, p.Members)) > 0 && !slices.ContainsFunc(p.Goal, absent):
			b.Ready = append(b.Ready, i)
			if p.Parked {
				b.Parked = append(b.Parked, i)
			}
		}
	}
	for _, edit := range []func(*wire.Heartbeat){c.edit, n.edit} {
		if edit != nil {
			edit(b)
		}
	}
	return b
}

// Edits of heartbeats.

func neverActivated(b *wire.Heartbeat) { b.Activated = nil }
func neverReady(b *wire.Heartbeat)     { b.Ready = nil }
func neverDrained(b *wire.Heartbeat)   { b.Parked = nil }
func stopping(b *wire.Heartbeat)       { b.Stopping = true }

func (n *node) Send(to view.NodeID, m wire.Message) {
	switch peer := n.cluster.nodes[to-1]; m := m.(type) {
	case *wire.NewView:
		peer.view = m.View
	case *wire.HeartbeatAck:
		if m.Incarnation != 0 {
			peer.ack = *m
		}
	}
}

func (n *node) Mark(string) {}

func (n *node) Confirm() {
	c := n.cluster
	c.calls = append(c.calls, func() {
		if c.leader != n {
			n.manager.Confirmed(0, paxos.ErrNotLeader)
			return
		}
		n.manager.Confirmed(c.term, nil)
	})
}

func (n *node) Append(command []byte) {
	c := n.cluster
	c.calls = append(c.calls, func() {
		if c.leader != n || c.intercept != nil && c.intercept(n, command) {
			n.manager.Appended(paxos.ErrLeadershipLost)
			return
		}
		c.commit(command)
		n.manager.Appended(nil)
	})
}

func (n *node) SetVoters(ids []uint64) {
	c := n.cluster
	c.calls = append(c.calls, func() {
		defer n.manager.VotersSet()
		if c.leader != n {
			return
		}
		c.voters = ids
		if !slices.Contains(ids, uint64(n.id)) {
			c.voters = append(ids, uint64(n.id))
			c.elect(c.nodes[ids[0]-1])
		}
	})
}
