package manager_test

import (
	"testing"

	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/paxos"
)

func TestHealthyClusterNeedsNoDecisions(t *testing.T) {
	c, n := form(t, 3, view.Settings{})
	c.servedBy(n...)
	before := c.view()
	c.tick(20 * timeout)

	c.require(c.view() == before, "something was decided")
	p := n[1].ack
	if p.Version != before.Version || c.now-p.Sent > before.Settings.Tick() {
		t.Errorf("at %v, b's lease is %+v", c.now, p)
	}
}

func TestDeposedLeaderGrantsNoLease(t *testing.T) {
	c, n := form(t, 3, view.Settings{})
	old, last := n[0].manager, n[2].ack.Sent
	c.elect(n[1])
	for range 3 {
		c.now++
		old.Heartbeat(n[2].id, n[2].heartbeat())
		old.Tick(paxos.Status{Leading: true, Voters: c.voters})
		c.finishCalls()
	}
	if n[2].ack.Sent > last+c.view().Settings.Tick() || n[2].ack.Sent > c.now-3 {
		t.Error("it granted one")
	}
}

func TestLeaseIsNotGrantedOnAConfirmationOlderThanThePing(t *testing.T) {
	c, n := form(t, 3, view.Settings{})
	c.stalled = true
	c.tick(1)
	c.require(len(c.calls) == 1, "no Confirm is running")
	began := c.now
	c.tick(1)

	c.calls[0]()
	sent := n[2].ack.Sent
	if sent > began {
		t.Errorf("a Confirm from %v vouched for a ping from %v", began, sent)
	}
}

func TestNewLeaderAssumesThatEveryNodeWasJustGrantedALease(t *testing.T) {
	c, n := form(t, 3, view.Settings{})
	n[2].running = false
	c.tick(timeout - 2)
	c.elect(n[1])

	c.tick(timeout)
	n[2].is(view.Live)
	c.tick(1)
	n[2].is(view.Down)
}

func TestDecisionMadeOnAnOlderViewDoesNotApply(t *testing.T) {
	c, n := form(t, 3, view.Settings{})
	stale := c.view().Clone()
	stale.Version++
	stale.Nodes[2].State = view.Down
	c.elect(n[1])
	c.tick(1)

	c.machine.Apply(codec.Append(nil, stale))
	c.require(c.machine.View() == c.view(), "it applied")
}

func TestDroppedNodeIsFencedUnlessItsLeaseHasRunOut(t *testing.T) {
	c, n := form(t, 4, view.Settings{})
	c.edit = neverActivated
	n[3].running = false
	c.tick(timeout + 1)
	c.require(!c.some(n[3].member) && !c.some(n[3].fenced), "the silent node is a member, or fenced")

	n[2].edit = stopping
	c.tick(1)
	c.require(c.every(n[2].fenced), "the node with a lease is not fenced")
}

func TestLaterViewsInheritTheFence(t *testing.T) {
	c, n := form(t, 4, view.Settings{})
	c.edit = neverActivated
	n[3].edit = stopping
	c.tick(1)
	n[2].edit = stopping
	c.tick(1)
	c.require(!c.some(n[2].member) && c.every(n[3].fenced), "the first fence is gone")

	c.edit = nil
	c.tick(1)
	c.require(!c.some(n[3].fenced), "the fence outlasts the activation")
}
