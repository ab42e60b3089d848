package manager_test

import (
	"fmt"
	"slices"
	"testing"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

func TestJoinTakesEachStepOnlyOnAReport(t *testing.T) {
	c, n := form(t, 3, view.Settings{})
	c.edit = neverReady
	d := c.add()
	c.tick(timeout)
	c.require(!c.some(parked), "buckets are parked while the newcomer is far behind")

	c.edit = nil
	n[1].edit = neverDrained
	c.tick(timeout)
	c.require(c.every(parked) && !c.some(d.member), "the newcomer is a member before every primary has drained")

	c.edit, n[1].edit = neverActivated, nil
	c.tick(timeout)
	c.require(c.every(d.member) && !c.some(parked), "one view did not add the newcomer and unpark")
	c.require(!c.some(d.holder), "the newcomer is a holder before its view is activated")
	d.is(view.Joining)

	c.edit = nil
	c.settle()
	c.servedBy(c.nodes...)
	d.is(view.Live)
}

func TestNewcomerIsNoHeirUntilItsViewIsActivated(t *testing.T) {
	c, n := form(t, 1, view.Settings{})
	c.edit = neverActivated
	b := c.add()
	c.until("b to be a member", func() bool { return c.every(b.member) })

	n[0].running = false
	c.settle()
	c.require(c.every(n[0].holder) && !c.some(b.holder), "the buckets went on with the newcomer")
}

func TestLateReportDoesNotActivateALaterView(t *testing.T) {
	c, n := form(t, 1, view.Settings{})
	old := c.view()
	n[0].edit = neverActivated
	b := c.add()
	c.until("b to be a member", func() bool { return c.every(b.member) })

	n[0].edit = func(heartbeat *wire.Heartbeat) {
		heartbeat.Version, heartbeat.Number, heartbeat.Activated = old.Version, old.Number, []int{0}
	}
	c.tick(2)
	c.require(!c.some(b.holder), "the newcomer is a holder")
}

func TestReportDoesNotVouchForAMemberThatHasStartedAgain(t *testing.T) {
	c, n := form(t, 1, view.Settings{})
	a := n[0]
	a.edit = neverActivated
	b := c.add()
	c.until("b to be a member", func() bool { return c.every(b.member) })
	a.edit = nil
	report := a.heartbeat()

	// No heir is responsive, so the restart does not start another view.
	a.running = false
	c.tick(timeout / 2)
	b.restart(func(heartbeat *wire.Heartbeat) { heartbeat.Damaged = true })
	c.tick(1)
	a.manager.Heartbeat(a.id, report)
	c.finishCalls()
	c.require(c.view().Buckets[0].Activated == report.Number && !c.some(b.holder), "b is a holder with an empty log")
}

func TestBucketMovesInTwoViews(t *testing.T) {
	c, _ := form(t, 3, view.Settings{Replicas: 2})
	before := c.view()
	c.edit = neverActivated
	d := c.add()
	c.settle()
	c.require(c.some(d.member), "no bucket is moving")
	c.add().edit = func(b *wire.Heartbeat) { b.Role = view.Manager } // a later view that moves nothing
	c.settle()
	for i, p := range c.view().Buckets {
		c.require(view.Covers(p.Members, before.Buckets[i].Members), "an old member was dropped before the first view was activated")
	}

	c.edit = nil
	c.settle()
	c.require(c.some(d.holder) && c.every(func(p view.Placement) bool { return p.Settled() && len(p.Members) == 2 }), "the move did not end")
}

func TestFailureWhileParkedUnparksAtOnce(t *testing.T) {
	for name, victim := range map[string]int{"a member": 1, "the newcomer": 3} {
		t.Run(name, func(t *testing.T) {
			c, _ := form(t, 3, view.Settings{Replicas: 2})
			c.edit = neverDrained
			c.add()
			c.until("the park", func() bool { return c.some(parked) })

			n := c.nodes[victim]
			n.running = false
			c.until("its removal", func() bool { return n.state() == view.Down })
			removal := slices.IndexFunc(c.views, func(v *view.View) bool { return v.Node(n.id) != nil && !v.Node(n.id).Up() })
			c.require(!slices.ContainsFunc(c.views[removal].Buckets, parked), "the view that removes it is still parked")

			c.edit, n.running = nil, true
			c.settle()
			c.nodes[3].is(view.Live)
		})
	}
}

func TestParkThatStopsMovingIsAbandonedAndTriedAgain(t *testing.T) {
	c, _ := form(t, 3, view.Settings{})
	c.edit = neverDrained
	c.add()
	c.until("the park", func() bool { return c.some(parked) })
	ticks := c.until("the unpark", func() bool { return !c.some(parked) })
	if ticks > 3*timeout {
		t.Errorf("writes waited for %d ticks", ticks)
	}
	c.tick(timeout)
	c.require(!c.some(parked), "writes got no rest")

	c.edit = nil
	c.settle()
	c.servedBy(c.nodes...)
}

// atEachStep runs a script once for each decision that it takes and each fate of
// that decision, with the leader losing its place in the middle of the Append.
func atEachStep(t *testing.T, size int, script func(c *cluster)) {
	for step, reached := 1, true; reached; step++ {
		for _, committed := range []bool{false, true} {
			t.Run(fmt.Sprintf("decision %d committed %v", step, committed), func(t *testing.T) {
				c, _ := form(t, size, view.Settings{})
				left := step
				c.intercept = func(from *node, command []byte) bool {
					left--
					if left != 0 {
						return false
					}
					if committed {
						c.commit(command)
					}
					next := slices.IndexFunc(c.voters, func(id uint64) bool { return id != uint64(from.id) })
					if next >= 0 {
						from = c.nodes[c.voters[next]-1]
					}
					c.elect(from)
					return true
				}
				reached = false
				script(c)
				reached = left <= 0
				c.require(reached || step > 3, "the script took too few decisions")
			})
		}
	}
}

func TestJoinSurvivesTheLossOfTheLeaderAtEachStep(t *testing.T) {
	atEachStep(t, 3, func(c *cluster) {
		d := c.add()
		c.settle()
		c.servedBy(c.nodes...)
		d.is(view.Live)
	})
}

func TestKillSurvivesTheLossOfTheLeaderAtEachStep(t *testing.T) {
	atEachStep(t, 4, func(c *cluster) {
		n := c.nodes
		c.until("the kill to be accepted", func() bool { return c.kill(n[0]) == wire.OK })
		c.settle()
		n[0].is(view.Killed)
		c.servedBy(n[1:]...)
		c.votersAre(n[1:]...)
	})
}

func TestSpareHoldsNothingUntilAServerIsLost(t *testing.T) {
	c, n := form(t, 3, view.Settings{Servers: 2})
	n[2].is(view.Spare)
	c.servedBy(n[0], n[1])

	n[1].running = false
	c.settle()
	n[2].is(view.Live)
	c.servedBy(n[0], n[2])

	n[1].running = true
	c.settle()
	n[1].is(view.Spare)
	c.servedBy(n[0], n[2])
}

func TestLostCopiesAreRebuilt(t *testing.T) {
	c, n := form(t, 4, view.Settings{Replicas: 3})
	n[1].running = false
	c.settle()
	c.servedBy(n[0], n[2], n[3])
}

func TestBucketThatWaitsKeepsNoOtherNodeJoining(t *testing.T) {
	c, n := form(t, 3, view.Settings{Replicas: 1})
	n[1].running, n[2].running = false, false
	c.settle()
	n[1].running = true
	c.settle()
	n[1].is(view.Live)
}

func TestNewcomerStaysJoiningWhenAMemberDies(t *testing.T) {
	for _, size := range []int{1, 3} {
		c, n := form(t, size, view.Settings{})
		c.edit = neverReady
		newcomer, last := c.add(), n[size-1]
		c.settle()
		last.running = false
		c.leader.manager.Refused(last.id)
		c.settle()
		last.is(view.Down)
		newcomer.is(view.Joining)
	}
}

func TestReturningMemberDoesNotWaitForANewcomersCopy(t *testing.T) {
	c, n := form(t, 3, view.Settings{})
	newcomer := c.add()
	c.edit = func(b *wire.Heartbeat) { b.Lagging = ids(newcomer) }
	c.settle()
	n[1].running = false
	c.settle()
	n[1].running = true
	c.settle()
	n[1].is(view.Live)
	c.require(c.every(n[1].holder) && !c.some(newcomer.member), "the member is not back, or the newcomer came in with it")

	c.edit = nil
	c.settle()
	c.servedBy(c.nodes...)
}
