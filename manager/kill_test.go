package manager_test

import (
	"testing"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

func TestUndeadNodeHandsOverItsBucketsAndStaysOut(t *testing.T) {
	c, n := form(t, 2, view.Settings{Replicas: 1})
	c.edit = neverActivated
	c.require(c.kill(n[1]) == wire.OK, "the kill was refused")
	c.settle()
	n[1].is(view.Undead)

	c.edit = nil
	c.settle()
	n[1].is(view.Killed)
	n[1].restart(nil)
	c.settle()
	n[1].is(view.Killed)
	c.servedBy(n[0])
}

func TestKillOfAnUnreachableNodeNeedsNoReply(t *testing.T) {
	c, n := form(t, 3, view.Settings{})
	n[2].running = false
	c.require(c.kill(n[2]) == wire.OK, "the kill was refused")
	c.settle()
	n[2].is(view.Killed)
	c.servedBy(n[0], n[1])
}

func TestKillOfTheLastCopyIsRefused(t *testing.T) {
	c, n := form(t, 1, view.Settings{})
	c.add().edit = func(b *wire.Heartbeat) { b.Role = view.Manager }
	c.settle()
	c.require(c.kill(n[0]) == wire.Refused, "the only server was killed")

	c, n = form(t, 2, view.Settings{Replicas: 1})
	n[1].running = false
	c.settle()
	c.require(c.kill(n[1]) == wire.Refused, "the only holder of a bucket was killed")
}

func TestKillOfTheLastManagerIsRefused(t *testing.T) {
	c, n := form(t, 1, view.Settings{})
	c.add().edit = func(b *wire.Heartbeat) { b.Role = view.Server }
	c.settle()
	c.require(c.kill(n[0]) == wire.Refused, "the only manager was killed")
}

func TestOnlyVoterHandsItsVoteOverBeforeItIsKilled(t *testing.T) {
	c, n := form(t, 2, view.Settings{})
	c.require(c.kill(n[0]) == wire.OK, "the kill was refused")
	c.until("its death", func() bool { return n[0].state() == view.Killed })
	c.votersAre(n[1])
}

func TestUndeadNodeThatStopsIsNotKilledWhileItsVoteIsNeeded(t *testing.T) {
	c, n := form(t, 2, view.Settings{})
	c.require(c.kill(n[0]) == wire.OK, "the kill was refused")
	n[0].edit = stopping
	n[0].manager.Heartbeat(n[0].id, n[0].heartbeat())
	c.finishCalls()

	c.votersAre(n[0])
	c.require(n[0].state() != view.Killed, "the only voter can never start again")
}

func TestAKillOutlastsASpellOfBeingDown(t *testing.T) {
	c, n := form(t, 2, view.Settings{Replicas: 1})
	c.edit = neverActivated
	c.require(c.kill(n[1]) == wire.OK, "the kill was refused")
	n[1].running = false
	c.settle()
	n[1].is(view.Down)

	c.edit = nil
	n[1].restart(nil)
	c.settle()
	n[1].is(view.Killed)
	c.servedBy(n[0])
}

func TestUndeadNodeThatFailsWithTheOnlySureCopyIsKeptUntilASecondKill(t *testing.T) {
	c, n := form(t, 3, view.Settings{})
	c.edit = neverActivated
	n[0].restart(unclean)
	n[1].restart(unclean)
	c.settle()
	c.require(c.kill(n[2]) == wire.OK, "the kill was refused")
	n[2].running = false
	c.edit = nil
	c.settle()
	n[2].is(view.Down)

	c.require(c.kill(n[2]) == wire.OK, "the second kill was refused")
	c.settle()
	n[2].is(view.Killed)
}

func TestUndeadNodeThatDiesWithTheOtherHolderIsNotBuried(t *testing.T) {
	c, n := form(t, 3, view.Settings{Servers: 2})
	c.elect(n[2])
	c.edit = neverReady
	c.settle()
	c.require(c.kill(n[0]) == wire.OK, "the kill was refused")
	c.settle()
	n[0].running, n[1].running = false, false
	c.settle()
	n[0].is(view.Down)
	c.require(c.kill(n[0]) == wire.Refused, "a second kill counted on a holder that is down")

	n[0].restart(nil)
	c.settle()
	c.require(c.every(func(p view.Placement) bool { return p.Primary == n[0].id && p.Activated == p.Since }), "it does not serve")
	c.edit = nil
	c.settle()
	n[0].is(view.Killed)
	c.servedBy(n[2])
}

func TestNoNodeIsBuriedUntilAViewWithoutItIsActivated(t *testing.T) {
	for name, killedWhileUp := range map[string]bool{"undead": true, "down": false} {
		t.Run(name, func(t *testing.T) {
			c, n := form(t, 3, view.Settings{})
			c.edit = neverActivated
			n[2].running = false
			if !killedWhileUp {
				c.settle()
			}
			c.require(c.kill(n[2]) == wire.OK, "the kill was refused")
			c.settle()
			n[2].is(view.Down)

			c.edit = nil
			c.settle()
			n[2].is(view.Killed)
		})
	}
}
