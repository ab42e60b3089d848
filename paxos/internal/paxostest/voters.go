package paxostest

import (
	"context"
	"testing"

	"tuplespace.example/tsd/paxos"
)

func absentNewcomerGetsNoVote(t *testing.T, open Opener) {
	c := NewCluster(t, open, 1)
	leader, ctx := c.Node(1), c.within(10*timeout)
	adding := begin(func() error { return leader.SetVoters(ctx, []uint64{1, 2}) })
	c.append(leader, "a")
	c.term(leader)
	c.wantError(leader.SetVoters(ctx, []uint64{1, 3}), paxos.ErrBusy)
	c.wantError(<-adding, context.DeadlineExceeded)
	c.wantVoters(leader, 1)

	c.Start(3)
	c.must(leader.SetVoters(c.context(), []uint64{1, 3}))
	c.wantVoters(leader, 1, 3)
	c.awaitCommands("a")
}

func deadVoterIsReplaced(t *testing.T, open Opener) {
	c := NewCluster(t, open, 3)
	c.append(c.Node(1), "a")
	c.Stop(3)
	c.Start(4)
	c.must(c.Node(1).SetVoters(c.context(), []uint64{1, 2, 4}))
	c.wantVoters(c.Node(1), 1, 2, 4)
	c.Stop(1)
	c.append(c.Leader(), "b")
	c.awaitCommands("a", "b")
}

func deadVotersAreRemovedFirst(t *testing.T, open Opener) {
	for _, dead := range []uint64{2, 3} {
		c := NewCluster(t, open, 3)
		c.Stop(dead)
		c.must(c.Node(1).SetVoters(c.context(), []uint64{1}))
		c.wantVoters(c.Node(1), 1)
		c.append(c.Node(1), "a")
	}
}

func removedVoterCanReturn(t *testing.T, open Opener) {
	c := NewCluster(t, open, 3)
	leader := c.Leader()
	term := c.term(leader)
	c.must(leader.SetVoters(c.context(), []uint64{1, 2}))
	pass(10 * timeout)
	c.append(leader, "a")
	c.must(leader.SetVoters(c.context(), []uint64{1, 2, 3}))
	c.awaitCommands("a")
	got := c.term(leader)
	if got != term {
		t.Errorf("the removed voter moved the term from %d to %d", term, got)
	}
}

func leaderHandsOverBeforeItIsRemoved(t *testing.T, open Opener) {
	c := NewCluster(t, open, 2)
	c.append(c.Node(1), "a")
	c.Start(3)
	c.wantError(c.Node(1).SetVoters(c.context(), []uint64{3}), paxos.ErrLeadershipLost)
	leader := c.Leader(3)
	c.must(leader.SetVoters(c.context(), []uint64{3}))
	c.wantVoters(leader, 3)
	c.Stop(1)
	c.Stop(2)
	c.append(leader, "b")
	c.awaitCommands("a", "b")
}

func transferSkipsADeadVoter(t *testing.T, open Opener) {
	for dead, live := range map[uint64]uint64{2: 3, 3: 2} {
		c := NewCluster(t, open, 3)
		term := c.term(c.Node(1))
		c.append(c.Node(1), "a")
		c.awaitCommands("a")
		c.Stop(dead)
		c.must(c.Node(1).Transfer(c.context()))
		if c.Node(1).Status().Leading {
			t.Fatal("the old leader still leads")
		}
		took := c.await("the successor", func() bool { return c.Node(live).Status().Leading })
		if took > timeout/2 {
			t.Errorf("there was no leader for %v", took)
		}
		got := c.term(c.Node(live))
		if got <= term {
			t.Errorf("the term went from %d to %d", term, got)
		}
	}
}

func transferNeedsASuccessor(t *testing.T, open Opener) {
	c := NewCluster(t, open, 1)
	c.wantError(c.Node(1).Transfer(c.context()), paxos.ErrNoSuccessor)
	c.append(c.Node(1), "a")
}
