package manager_test

import (
	"testing"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

func TestVotersGrowByOddNumbersUpToTheSetting(t *testing.T) {
	c, _ := form(t, 1, view.Settings{Managers: 5})
	for _, want := range []int{1, 3, 3, 5, 5, 5} {
		c.add()
		c.settle()
		c.votersAre(c.nodes[:want]...)
	}
}

func TestDeadVoterKeepsItsSeatUntilAnotherCanTakeIt(t *testing.T) {
	c, n := form(t, 3, view.Settings{})
	n[1].running = false
	c.settle()
	c.votersAre(n...)

	c.add().edit = func(b *wire.Heartbeat) { b.Role = view.Server }
	c.settle()
	c.votersAre(n...)

	e := c.add()
	c.settle()
	c.votersAre(n[0], n[2], e)
}

func TestVoterIsNotReplacedForABriefAbsence(t *testing.T) {
	c, n := form(t, 4, view.Settings{})
	n[1].running = false
	c.tick(2 * timeout)
	n[1].running = true
	c.settle()
	c.votersAre(n[:3]...)
}

func TestDeadVotersLeaveBeforeLiveOnes(t *testing.T) {
	c, n := form(t, 3, view.Settings{})
	n[2].running = false
	c.settle()
	c.require(c.kill(n[1]) == wire.OK, "the kill was refused")

	c.until("a change of voters", func() bool { return len(c.view().Voters) < 3 })
	c.votersAre(n[0], n[1])
	c.settle()
	c.votersAre(n[0])
}
