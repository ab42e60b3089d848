package paxostest

import (
	"context"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"tuplespace.example/tsd/paxos"
)

func (c *Cluster) term(n *Node) uint64 {
	c.t.Helper()
	term, err := n.Confirm(c.context())
	c.must(err)
	return term
}

func deadLeaderIsReplacedWithinTwoTimeouts(t *testing.T, open Opener) {
	c := NewCluster(t, open, 3)
	var took []time.Duration
	var want []string
	for range 9 {
		old := c.Leader()
		term := c.term(old)
		c.append(old, "a")
		want = append(want, "a")
		c.Stop(old.ID)
		start := time.Now()
		leader := c.Leader()
		took = append(took, time.Since(start))
		got := leader.Machine.Commands()
		if c.term(leader) <= term || !slices.Equal(got, want) {
			t.Fatalf("the new leader has term %d after %d, and the commands %q", c.term(leader), term, got)
		}
		c.Start(old.ID)
		c.awaitCommands(want...)
	}
	// Elections are random, and a tie takes a second one.
	slices.Sort(took)
	t.Log("failovers took", took)
	if took[0] < timeout/2 || took[len(took)/2] > 2*timeout {
		t.Errorf("want none under %v, and most under %v", timeout/2, 2*timeout)
	}
}

func returningVoterCatchesUpPromptly(t *testing.T, open Opener) {
	c := NewCluster(t, open, 3)
	var want []string
	for range 2 {
		c.Stop(3)
		c.append(c.Node(1), "a")
		want = append(want, "a")
		pass(50 * timeout)
		c.Start(3)
		took := c.awaitCommands(want...)
		if took > 2*timeout {
			t.Fatalf("catching up took %v", took)
		}
	}
}

func returningVoterDoesNotDeposeTheLeader(t *testing.T, open Opener) {
	c := NewCluster(t, open, 3)
	term := c.term(c.Node(1))
	c.Isolate(3)
	pass(10 * timeout)
	c.Heal()
	pass(10 * timeout)
	got := c.term(c.Node(1))
	if got != term {
		t.Errorf("the term went from %d to %d", term, got)
	}
}

func deadPeerMakesNoRepeatedNoise(t *testing.T, open Opener) {
	c := NewCluster(t, open, 3)
	for _, id := range []uint64{3, 2} { // with a majority, and then without
		c.Stop(id)
		pass(10 * timeout)
		before := c.lines.Load()
		pass(20 * timeout)
		lines := c.lines.Load() - before
		if lines != 0 {
			t.Errorf("%d more lines were logged long after node %d died", lines, id)
		}
	}
}

func isolatedLeaderCommitsAndConfirmsNothing(t *testing.T, open Opener) {
	c := NewCluster(t, open, 3)
	old := c.Leader()
	c.append(old, "a")
	c.Isolate(old.ID)
	ctx := c.context()
	confirmed := begin(func() error { _, err := old.Confirm(ctx); return err })
	c.wantError(old.Append(ctx, []byte("lost")), paxos.ErrLeadershipLost)
	c.wantError(<-confirmed, paxos.ErrLeadershipLost)
	if old.Status().Leading {
		t.Error("the isolated node still claims to lead")
	}
	c.append(c.Leader(2, 3), "b")
	c.Heal()
	c.awaitCommands("a", "b")
}

func deposedLeaderWithALongTailCatchesUp(t *testing.T, open Opener) {
	c := NewCluster(t, open, 3)
	old, ctx := c.Leader(), c.context()
	c.Isolate(old.ID)
	for range 2000 {
		go func() { _ = old.Append(ctx, []byte("lost")) }()
	}
	leader := c.Leader(2, 3)
	c.appendMany(leader, 1200)
	pass(10 * timeout)
	c.Heal()
	c.append(leader, "after")
	c.awaitCommands(leader.Machine.Commands()...)
}

func confirmIgnoresNodesWithoutAVote(t *testing.T, open Opener) {
	c := NewCluster(t, open, 3)
	leader := c.Leader()
	c.append(leader, "a")
	c.wantError(leader.SetVoters(c.within(timeout), []uint64{1, 2, 3, 4}), context.DeadlineExceeded)
	c.Start(4) // an engine may now replicate to it, but nobody promotes it
	pass(2 * timeout)
	c.wantVoters(leader, 1, 2, 3)
	c.Isolate(1, 4)
	_, err := leader.Confirm(c.context())
	c.wantError(err, paxos.ErrLeadershipLost)
}

func confirmWaitsForAbandonedAppends(t *testing.T, open Opener) {
	c := NewCluster(t, open, 3)
	leader := c.Leader()
	c.Isolate(1)
	c.wantError(leader.Append(c.within(time.Millisecond), []byte("abandoned")), context.DeadlineExceeded)
	c.Heal()
	leader = c.Leader()
	want := append(leader.Machine.Commands(), "b")
	c.append(leader, "b")
	c.awaitCommands(want...)
}

func confirmLeavesTheDiskAlone(t *testing.T, open Opener) {
	c := NewCluster(t, open, 3)
	leader := c.Leader()
	pass(2 * timeout)
	before, start := c.files(), time.Now()
	for range 100 {
		c.term(leader)
	}
	took := time.Since(start)
	if took > 0 {
		t.Errorf("confirming waited %v for a timer", took)
	}
	pass(2 * timeout)
	if !maps.Equal(before, c.files()) {
		t.Error("confirming wrote to disk")
	}
}

// files returns the contents of every node's files.
func (c *Cluster) files() map[string]string {
	files := map[string]string{}
	c.must(filepath.WalkDir(c.dir, func(path string, d fs.DirEntry, err error) error {
		if err != nil || d.IsDir() {
			return err
		}
		data, err := os.ReadFile(path)
		files[path] = string(data)
		return err
	}))
	return files
}

// The voter comes back with a term that the leader has never seen, and is then
// the only other one.
func voterThatRaisedItsTermAndCrashedRejoins(t *testing.T, open Opener) {
	c := NewCluster(t, open, 3)
	pass(timeout)
	c.Isolate(2) // so that 3 is chosen to succeed
	c.Node(3).onWrite(func() error {
		c.Heal()
		c.Isolate(3)
		return nil
	})
	_ = c.Node(1).Transfer(c.within(timeout / 10))
	c.Stop(3)
	pass(10 * timeout)
	c.append(c.Leader(), "a")
	c.Heal()
	c.Start(3)
	c.Stop(3 - c.Leader(1, 2).ID)
	c.await("a command to commit", func() bool {
		return slices.ContainsFunc(c.running(), func(id uint64) bool { return c.Node(id).Append(c.within(timeout), []byte("b")) == nil })
	})
}

func suspectedLeaderIsReplacedAtOnce(t *testing.T, open Opener) {
	for _, size := range []uint64{3, 5} {
		c := NewCluster(t, open, size)
		// The followers learn of the death in either order, and up to 24 ms apart.
		for round := range 10 {
			old := c.Leader()
			for _, id := range c.running() {
				c.Node(id).onWrite(func() error {
					pass(2 * time.Millisecond)
					return nil
				})
			}
			c.append(old, "a")
			pass(timeout)
			c.Stop(old.ID)
			followers := c.running()
			if round%2 == 1 {
				slices.Reverse(followers)
			}
			for _, id := range followers {
				c.Node(id).leaderChanges.Store(0)
			}
			for i, id := range followers {
				if i > 0 {
					pass(time.Duration(round/2) * 6 * time.Millisecond)
				}
				c.Node(id).Suspect(old.ID)
			}
			start := time.Now()
			leader := c.Leader()
			took := time.Since(start)
			if took > timeout/5 || leader.leaderChanges.Load() == 0 {
				t.Errorf("round %d of %d voters took %v, with %d calls of OnLeader", round, size, took, leader.leaderChanges.Load())
			}
			c.Start(old.ID)
		}
	}
}

func followerThatIsBehindDoesNotHoldUpAFastElection(t *testing.T, open Opener) {
	c := NewCluster(t, open, 3)
	pass(timeout)
	c.Isolate(2)
	c.append(c.Node(1), "a")
	c.Stop(1)
	c.Heal()
	c.Node(2).Suspect(1)
	c.Node(3).Suspect(1)
	start := time.Now()
	leader := c.Leader()
	took := time.Since(start)
	if took > timeout/5 || !slices.Equal(leader.Machine.Commands(), []string{"a"}) {
		t.Errorf("node %d leads after %v, with the commands %q", leader.ID, took, leader.Machine.Commands())
	}
}

func falseSuspicionByAMinorityDeposesNobody(t *testing.T, open Opener) {
	c := NewCluster(t, open, 5)
	term := c.term(c.Node(1))
	pass(timeout)
	var lines int64
	for i := range 50 {
		if i == 25 {
			lines = c.lines.Load()
		}
		for id := range uint64(3) { // the leader is told to suspect itself, too
			c.Node(id + 1).Suspect(1)
		}
		c.Node(4).Suspect(5)
		pass(timeout / 7)
	}
	got := c.term(c.Node(1))
	if got != term || c.lines.Load() > lines {
		t.Errorf("the term went from %d to %d, and %d lines were repeated", term, got, c.lines.Load()-lines)
	}
}
