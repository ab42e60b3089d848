package manager_test

import (
	"slices"
	"testing"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/manager"
	"tuplespace.example/tsd/paxos"
)

// slowChange is a node whose change of voters waits until the script lets it go.
type slowChange struct {
	*node
	voters []uint64
}

func (s *slowChange) SetVoters(ids []uint64) { s.voters = ids }

// Such a node may wake in time to get the vote, and would then exit with it.
func TestANodeThatIsBeingMadeAVoterIsNotKilled(t *testing.T) {
	c, n := form(t, 3, view.Settings{Managers: 1})
	leader := &slowChange{node: n[0]}
	n[0].manager = manager.New(n[0].id, &c.machine, c.views[0], leader)
	c.settle()
	c.require(c.kill(n[0]) == wire.OK, "the kill of the only voter was refused")
	c.until("a change of voters", func() bool { return leader.voters != nil })

	next := n[leader.voters[0]-1]
	next.running = false
	c.settle()
	next.is(view.Down)
	c.require(c.kill(next) == wire.Retry, "the next only voter was killed")

	next.restart(nil)
	n[0].SetVoters(leader.voters)
	c.until("the old voter's death", func() bool { return n[0].state() == view.Killed })
	c.votersAre(next)
}

// A killed voter answers until it hears of its death. If the dead one's seat went
// first, the killed one would exit with half of the votes.
func TestAKilledVoterLosesItsSeatBeforeADeadOneDoes(t *testing.T) {
	c, n := form(t, 3, view.Settings{})
	leader := &slowChange{node: n[0]}
	n[0].manager = manager.New(n[0].id, &c.machine, c.views[0], leader)
	n[1].running = false
	c.settle()
	c.require(c.kill(n[1]) == wire.OK, "the kill was refused")
	c.until("a change of voters", func() bool { return leader.voters != nil })

	n[2].running = false
	c.settle()
	leader.voters = nil
	n[0].manager.VotersSet() // It has failed.
	c.until("another try", func() bool { return leader.voters != nil })
	c.require(slices.Contains(leader.voters, uint64(n[2].id)), "the dead voter leaves with the killed one")
	c.require(!slices.Contains(leader.voters, uint64(n[1].id)), "the killed voter stays")
}

// Heartbeats go only to the nodes of a view. If every node missed those that list the
// leader, none would ever come to it.
func TestALeaderThatDoesNotHearItsOwnNodeSendsItTheView(t *testing.T) {
	c, n := form(t, 1, view.Settings{})
	n[0].running = false
	for range 2 {
		n[0].view = nil
		for range 2 * timeout {
			n[0].manager.Tick(paxos.Status{Leading: true, Leader: 1, Voters: c.voters})
			c.finishCalls()
		}
	}
	c.require(n[0].view != nil, "the view was sent only when it was decided")
}
