package manager_test

import (
	"slices"
	"testing"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

func idle(b *wire.Heartbeat) { b.WantsReadLease = false }

func TestNodeThatRefusesIsRemovedAtOnceAndFencedIfItMayRead(t *testing.T) {
	for _, reads := range []bool{true, false} {
		c, n := form(t, 3, view.Settings{})
		if !reads {
			n[2].edit = idle
		}
		c.tick(3)
		c.edit, n[2].running = neverActivated, false
		n[0].manager.Refused(n[2].id)
		c.finishCalls()
		n[2].is(view.Down)

		c.heartbeats()
		c.require(!c.some(n[2].member) && c.some(n[2].fenced) == reads, "it is a member, or its fence is wrong")
		c.require(reads == (n[2].ack.Grant == wire.ReadLease), "its grant was wrong")
	}
}

func TestNewLeaderActsOnAnEarlierRefusalAndFencesTheOldLeader(t *testing.T) {
	c, n := form(t, 3, view.Settings{})
	c.edit = func(b *wire.Heartbeat) { b.Activated, b.WantsReadLease = nil, false }
	c.tick(timeout)
	n[0].running = false
	n[1].manager.Refused(n[0].id)
	c.elect(n[1])
	c.tick(1)
	c.require(!c.some(n[0].member) && c.every(n[0].fenced), "the old leader is a member, or is not fenced")
}

func TestRefusalIsForgottenWhenTheNodeIsReachedAgain(t *testing.T) {
	c, n := form(t, 3, view.Settings{})
	n[1].manager.Refused(n[2].id)
	n[1].manager.Reached(n[2].id)
	number := c.view().Number
	c.elect(n[1])
	c.settle()
	c.require(c.view().Number == number, "the view changed")
}

func TestLastHolderThatRefusesIsWaitedFor(t *testing.T) {
	c, n := form(t, 3, view.Settings{Replicas: 1})
	n[2].running = false
	n[0].manager.Refused(n[2].id)
	c.settle()
	c.require(c.some(n[2].holder), "its buckets went on without it")
}

func TestNodesThatDieTogetherAreNotRemovedInFavourOfEachOther(t *testing.T) {
	c, n := form(t, 3, view.Settings{Replicas: 2})
	shared := slices.IndexFunc(c.view().Buckets, func(p view.Placement) bool { return !n[0].member(p) })
	late := n[1].heartbeat()
	n[1].running, n[2].running = false, false

	n[0].manager.Refused(n[2].id)
	c.finishCalls()
	n[0].manager.Heartbeat(n[1].id, late) // it was on its way when its sender died
	c.finishCalls()
	c.heartbeats()
	n[0].manager.Refused(n[1].id)
	c.settle()

	p := c.view().Buckets[shared]
	c.require(n[1].holder(p) && n[2].holder(p), "one of the two dead nodes has the only copy")
}

func TestFailoverAfterARefusalGivesBucketsToTheirPlannedPrimaries(t *testing.T) {
	for size := 3; size <= 6; size++ {
		for dead := 1; dead < size; dead++ {
			c, n := form(t, size, view.Settings{Replicas: 3})
			c.edit, n[dead].running = neverActivated, false
			n[0].manager.Refused(n[dead].id)
			c.finishCalls()
			c.heartbeats()
			c.require(!c.some(n[dead].member), "it is still a member")
			c.require(!c.some(func(p view.Placement) bool {
				return p.Moved == p.Since && p.Primary != p.GoalPrimary && slices.Contains(p.Holders, p.GoalPrimary)
			}), "a primary that has just moved must move again")
		}
	}
}
