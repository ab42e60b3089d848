package manager_test

import (
	"slices"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// naming makes every heartbeat name some nodes as slow, while they are up.
func (c *cluster) naming(slow ...*node) {
	c.edit = func(b *wire.Heartbeat) {
		for _, n := range slow {
			if c.view().Node(n.id).Up() {
				b.Slow = append(b.Slow, wire.Pace{Node: n.id, Took: 100 * time.Millisecond, Others: time.Millisecond})
			}
		}
	}
}

func probing(took time.Duration) func(*wire.Heartbeat) {
	return func(b *wire.Heartbeat) { b.Probed = took }
}

func TestSlowMemberStaysOutUntilItKeepsUp(t *testing.T) {
	c, n := form(t, 3, view.Settings{})
	slow := n[0] // it leads the manager
	c.naming(slow)
	c.tick(3 * timeout)
	slow.is(view.Live)
	c.tick(2 * timeout)
	slow.is(view.Down)
	c.require(c.view().Node(slow.id).Slow.Took == 100*time.Millisecond, "the view does not say why")

	for _, took := range []time.Duration{0, 100 * time.Millisecond, 30 * time.Millisecond} {
		slow.edit = probing(took)
		c.tick(20 * timeout)
		slow.is(view.Down)
	}
	c.edit, slow.edit = nil, probing(time.Millisecond)
	c.settle()
	c.servedBy(n...)
	c.require(c.view().Node(slow.id).Slow == view.Slowness{}, "it is still named")
}

func TestMemberThatIsSlowOnlyUnderLoadStaysOutLongerEachTime(t *testing.T) {
	c, n := form(t, 3, view.Settings{})
	c.naming(n[2])
	n[2].edit = probing(time.Millisecond)
	last := 0
	for range 4 {
		c.until("its removal", func() bool { return n[2].state() == view.Down })
		out := c.until("its return", func() bool { return n[2].state() != view.Down })
		c.require(out > last*3/2, "it came back as soon as before")
		last = out
	}
}

func TestBriefSlownessRemovesNobody(t *testing.T) {
	c, n := form(t, 3, view.Settings{})
	before := c.view()
	for range 10 {
		c.naming(n[2])
		c.tick(3 * timeout)
		c.edit = nil
		c.tick(2)
	}
	c.require(c.view() == before, "something was decided")
}

func TestSlowMembersAreKeptForTwoCopiesAndForTheQuorum(t *testing.T) {
	for quorum, want := range map[view.Quorum]int{view.Any: 2, view.Previous: 2, view.Configured: 3} {
		c, n := form(t, 5, view.Settings{Quorum: quorum})
		c.naming(n...)
		c.tick(40 * timeout)
		c.require(c.every(func(p view.Placement) bool { return len(p.Holders) == want && !p.ReadOnly }), "too many or too few are left")
	}
}

func TestSlowMemberIsWantedBackWhenAnotherFails(t *testing.T) {
	c, n := form(t, 3, view.Settings{})
	c.naming(n[2])
	c.until("its removal", func() bool { return n[2].state() == view.Down })
	n[1].running = false
	c.settle()
	c.servedBy(n[0], n[2])
}

func TestABucketThatHasLostAllItsHoldersMakesNoSlowMemberFlap(t *testing.T) {
	c, n := form(t, 7, view.Settings{Replicas: 3, Managers: 1})
	lost := c.view().Buckets[slices.IndexFunc(c.view().Buckets, func(p view.Placement) bool { return !n[0].member(p) })]
	for _, n := range n {
		n.running = !n.member(lost)
	}
	c.tick(20 * timeout)
	slow := n[0]
	c.naming(slow)
	c.until("its removal", func() bool { return slow.state() == view.Down })
	for range 20 * timeout {
		c.tick(1)
		slow.is(view.Down)
	}
}

// An idle leader decides at each tick, and finds nothing to do.
func BenchmarkIdleTick(b *testing.B) {
	settings := view.Settings{Buckets: 256, FailureTimeout: time.Second, Managers: 3, Expect: 3}
	c := &cluster{t: b, voters: []uint64{1}, views: []*view.View{view.Genesis(1, settings, view.Node{ID: 1, Addr: "a"})}}
	for range 3 {
		c.add().edit = idle
	}
	c.elect(c.nodes[0])
	c.settle()
	for b.Loop() {
		c.tick(1)
	}
}

func TestSlowMemberThatTheQuorumNeedsIsNamedToEveryNode(t *testing.T) {
	c, n := form(t, 5, view.Settings{Quorum: view.Configured, Managers: 1})
	n[3].running, n[4].running = false, false
	c.tick(10 * timeout)
	c.naming(n[2])
	c.tick(3 * timeout)
	c.require(len(n[1].ack.Slow) == 0, "it is named before its time")
	c.tick(2 * timeout)
	n[2].is(view.Live)
	c.require(len(n[1].ack.Slow) == 1 && n[1].ack.Slow[0].Node == n[2].id, "it is not named")
}

// Of two members either may be the odd one, so a third must be heard before one goes.
func TestBeingTheSlowerOfTwoCountsNothingTowardsRemoval(t *testing.T) {
	c, n := form(t, 3, view.Settings{})
	c.edit = func(b *wire.Heartbeat) {
		b.Slow = []wire.Pace{{Node: n[2].id, Took: 100 * time.Millisecond, Others: time.Millisecond, OfTwo: true}}
	}
	c.tick(10 * timeout)
	c.naming(n[2])
	c.tick(3 * timeout)
	n[2].is(view.Live)
	c.tick(2 * timeout)
	n[2].is(view.Down)
}

func TestAMemberWithAFullLinkIsSlowOnlyIfItsDiskIs(t *testing.T) {
	for synced, want := range map[time.Duration]view.State{2 * time.Millisecond: view.Live, 50 * time.Millisecond: view.Down} {
		c, n := form(t, 3, view.Settings{})
		c.naming(n[2])
		n[2].edit = func(b *wire.Heartbeat) { b.Loaded, b.Synced = true, synced }
		c.tick(10 * timeout)
		n[2].is(want)
	}
}
