package manager_test

import (
	"strings"
	"testing"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/manager"
)

func TestVersionIsRaisedOnlyOnceEveryNodeSupportsIt(t *testing.T) {
	c, n := formAt(t, view.OldestVersion, 4, view.Settings{})
	for _, each := range n[:3] {
		each.supports = view.NewestVersion
	}
	c.settle()
	c.require(c.view().ClusterVersion == view.OldestVersion, "it was raised over a node that is up")
	n[3].running = false
	c.settle()
	c.require(c.view().ClusterVersion == view.OldestVersion, "it was raised over a node that is down")

	c.kill(n[3])
	c.settle()
	c.require(c.view().ClusterVersion == view.NewestVersion, "it was not raised")
}

func TestAnUpgradeReplacesOnlyTheOldDefaultQuorum(t *testing.T) {
	for old, want := range map[view.Quorum]view.Quorum{view.Any: view.Two, view.Previous: view.Previous, view.Configured: view.Configured} {
		c, n := formAt(t, view.OldestVersion, 3, view.Settings{Quorum: old})
		for _, each := range n {
			each.supports = view.NewestVersion
		}
		c.settle()
		c.require(c.view().Settings.Quorum == want, "the quorum is not "+want.String())
	}
}

func TestOlderBinaryIsRefusedAfterTheRaise(t *testing.T) {
	c, n := form(t, 3, view.Settings{})
	n[2].supports = view.OldestVersion
	n[2].restart(nil)
	stranger := c.add()
	stranger.supports = view.OldestVersion
	c.settle()
	n[2].is(view.Down)
	c.require(c.view().Node(stranger.id) == nil, "the stranger was admitted")
	if !strings.Contains(stranger.ack.Refusal, "upgrade it") {
		t.Errorf("it was told %q", stranger.ack.Refusal)
	}
}

func TestOnlyAVoterThatStartsAloneBranchesTheHistory(t *testing.T) {
	for size, want := range map[int]int{1: 1, 3: 0} {
		c, n := form(t, size, view.Settings{})
		before := c.view()
		n[0].manager = manager.New(n[0].id, &c.machine, nil, n[0])
		n[0].manager.Nonce = 7
		c.settle()
		c.require(len(c.view().Branches) == want && !c.view().Ancestry().Forks(before.Ancestry()), "the branches are wrong")

		wentOn := before.Clone()
		wentOn.Version += 5
		c.require(c.view().Ancestry().Forks(wentOn.Ancestry()) == (want == 1), "a history that went on elsewhere is misjudged")
	}
}

func TestANewClusterStartsAtTheNewestVersion(t *testing.T) {
	v := view.Genesis(1, view.Settings{Buckets: 1, Expect: 3}, view.Node{ID: 1})
	if v.ClusterVersion != view.NewestVersion {
		t.Errorf("it starts at version %d", v.ClusterVersion)
	}
}
