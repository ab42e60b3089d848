package manager_test

import (
	"slices"
	"strings"
	"testing"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

func TestSilentNodeIsRemovedAndMergesBack(t *testing.T) {
	c, n := form(t, 3, view.Settings{})
	before := c.view()
	n[2].running = false
	c.tick(timeout - 1)
	n[2].is(view.Live)
	c.tick(1)
	n[2].is(view.Down)
	for i, p := range c.view().Buckets {
		was := before.Buckets[i].Primary
		c.require(p.Primary == was || was == n[2].id, "a primary that did not fail was moved")
	}
	c.settle()
	c.servedBy(n[0], n[1])

	n[2].running = true
	c.settle()
	c.servedBy(n...)
	n[2].is(view.Live)
}

func TestNodesThatFallSilentTogetherAllStayHolders(t *testing.T) {
	c, n := form(t, 3, view.Settings{})
	for _, each := range n {
		each.running = false
		c.tick(2)
	}
	c.settle()
	c.require(c.every(func(p view.Placement) bool { return len(p.Holders) == 3 }), "one was dropped in favour of another")

	n[1].running = true // any of them will do
	c.settle()
	c.servedBy(n[1])
}

func TestBucketWithNoResponsiveHolderWaits(t *testing.T) {
	c, n := form(t, 3, view.Settings{})
	n[2].running = false
	c.settle()
	n[0].running, n[1].running = false, false
	c.tick(timeout / 2)

	n[2].running = true
	c.settle()
	c.require(c.every(n[0].holder) && c.every(n[1].holder) && !c.some(n[2].member), "the buckets went on without a holder")

	n[0].running = true
	c.settle()
	c.servedBy(n[0], n[2])
}

func TestRestartTakesANewView(t *testing.T) {
	c, n := form(t, 3, view.Settings{})
	n[1].restart(nil)
	c.tick(1)
	admitted := c.view().Node(n[1].id).Admitted
	c.require(c.view().Node(n[1].id).Incarnation == 2 && c.every(func(p view.Placement) bool {
		return p.Since == admitted && n[1].holder(p)
	}), "the new incarnation is not a holder in a view of its own")
}

func TestNodeWithoutItsWholeCopyIsNoHolder(t *testing.T) {
	for name, edit := range map[string]func(*wire.Heartbeat){
		"damaged":              func(b *wire.Heartbeat) { b.Damaged = true },
		"put back from a copy": func(b *wire.Heartbeat) { clear(b.Logs) },
	} {
		t.Run(name, func(t *testing.T) {
			c, n := form(t, 2, view.Settings{})
			c.edit = neverActivated
			n[1].restart(edit)
			c.tick(2)
			c.require(!c.some(n[1].holder), "it is still a holder")

			n[0].restart(edit)
			c.tick(2)
			c.require(c.every(n[0].holder) && strings.Contains(n[0].ack.Refusal, "tsctl recover"), "the last holder was let in empty")
		})
	}
}

func TestRefusedIncarnationDoesNotKeepItsPredecessorInTheView(t *testing.T) {
	c, n := form(t, 3, view.Settings{})
	n[2].restart(func(b *wire.Heartbeat) { b.Role = view.Manager })
	c.settle()
	c.servedBy(n[0], n[1])
}

// unclean is a start after a crash with --sync background.
func unclean(b *wire.Heartbeat) { b.Doubted = b.Incarnation }

func TestSuspectsWaitForAHolderThatMayHaveMore(t *testing.T) {
	c, n := form(t, 3, view.Settings{})
	since := c.view().Buckets[0].Since
	for _, each := range n {
		each.running = false
	}
	c.tick(timeout)
	n[0].restart(unclean)
	n[1].restart(unclean)
	c.settle()
	c.require(c.every(n[2].holder) && c.view().Buckets[0].Since == since, "the suspects went on alone")

	n[2].restart(unclean)
	c.settle()
	c.servedBy(n...)
}

func TestSuspectIsTrustedAgainOnceAViewIsActivated(t *testing.T) {
	c, n := form(t, 2, view.Settings{})
	n[0].restart(unclean)
	c.settle()
	n[1].running = false
	c.settle()
	c.servedBy(n[0])
}

// cut makes a node complain of others for as long as it shares a bucket with
// them, and say that it cannot hear them.
func (n *node) cut(from ...*node) {
	n.edit = func(b *wire.Heartbeat) {
		b.Unheard = view.Without(ids(from...), ids(n))
		b.Blockers = view.Filter(ids(from...), func(id view.NodeID) bool {
			return id == n.id || n.view.Node(id).Up() && n.view.Node(n.id).Up()
		})
	}
}

func TestFewestNodesThatExplainTheComplaintsAreRemoved(t *testing.T) {
	for name, test := range map[string]struct {
		cuts map[int][]int
		gone []int
	}{
		"all complain of one":     {map[int][]int{0: {1}, 2: {1}, 3: {1}}, []int{1}},
		"one complains of all":    {map[int][]int{1: {0, 2, 3, 4}}, []int{1}},
		"the leader is cut off":   {map[int][]int{0: {1, 2}}, []int{0}},
		"one link is cut":         {map[int][]int{0: {1}, 1: {0}}, []int{1}},
		"a disk is stuck":         {map[int][]int{2: {2}, 0: {2}}, []int{2}},
		"two are cut from others": {map[int][]int{1: {0, 3, 4}, 2: {0, 3, 4}}, []int{1, 2}},
		"every disk is stuck":     {map[int][]int{0: {0}, 1: {1}, 2: {2}, 3: {3}, 4: {4}}, nil},
	} {
		t.Run(name, func(t *testing.T) {
			c, n := form(t, 5, view.Settings{})
			for from, others := range test.cuts {
				var nodes []*node
				for _, i := range others {
					nodes = append(nodes, n[i])
				}
				n[from].cut(nodes...)
			}
			c.settle() // so the view does not flap
			var left []*node
			for i := range n {
				if !slices.Contains(test.gone, i) {
					left = append(left, n[i])
				}
			}
			c.servedBy(left...)

			for i := range n {
				n[i].edit = nil
			}
			c.settle()
			c.servedBy(n...)
		})
	}
}

func TestBlockerThatCannotBeSparedShieldsNoOther(t *testing.T) {
	c, n := form(t, 4, view.Settings{Replicas: 1})
	n[1].cut(n[1])
	c.tick(timeout)
	c.edit = neverReady
	newcomer := c.add()
	newcomer.cut(newcomer)
	c.tick(timeout)

	n[1].is(view.Live)
	newcomer.is(view.Down)
}

func TestNodeThatKeepsFailingWaitsLongerEachTime(t *testing.T) {
	c, n := form(t, 3, view.Settings{})
	var waits []int
	for range 4 {
		n[2].running = false
		c.until("its removal", func() bool { return n[2].state() == view.Down })
		n[2].running = true
		waits = append(waits, c.until("its return", func() bool { return n[2].state() == view.Live }))
	}
	if waits[0] >= timeout || waits[1] <= waits[0] || waits[2] <= waits[1] || waits[3] <= waits[2] {
		t.Errorf("it waited for %v ticks", waits)
	}
}

func TestCutNodeStaysOutWhileTheFarEndsBeatIsLate(t *testing.T) {
	c, n := form(t, 3, view.Settings{})
	n[1].cut(n[2])
	n[2].cut(n[1])
	c.until("a removal", func() bool { return n[2].state() == view.Down })
	c.tick(3 * timeout) // its penalty is over

	n[1].running = false
	c.tick(timeout * 7 / 10)
	n[1].is(view.Live)
	n[2].is(view.Down)
}
