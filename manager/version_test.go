package manager_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/manager"
)

func TestVersionIsRaisedOnlyOnceEveryNodeSupportsIt(t *testing.T) {
	c, n := formAt(t, 1, 4, view.Settings{})
	n[0].supports, n[1].supports, n[2].supports = 2, 2, 2
	c.settle()
	c.require(c.view().ClusterVersion == 1, "it was raised over a node that is up")
	n[3].running = false
	c.settle()
	c.require(c.view().ClusterVersion == 1, "it was raised over a node that is down")

	c.kill(n[3])
	c.settle()
	c.require(c.view().ClusterVersion == 2, "it was not raised")
}

func TestVersionIsRaisedOnlyOnceTheLongReadLeasesAreOver(t *testing.T) {
	c, n := formAt(t, 1, 3, view.Settings{})
	for _, n := range n {
		n.supports = 2
	}
	number := c.view().Number
	var granted time.Duration
	c.until("the raise", func() bool {
		if n[2].ack.Grant == wire.LongLease {
			granted = n[2].ack.Sent
		}
		return c.view().ClusterVersion == 2
	})
	if c.now-granted < c.view().Settings.FailureTimeout || c.view().Number == number {
		t.Errorf("it was raised %v after a long lease, in view %d after %d", c.now-granted, c.view().Number, number)
	}
}

func TestOlderBinaryIsRefusedAfterTheRaise(t *testing.T) {
	c, n := form(t, 3, view.Settings{})
	n[2].supports = 1
	n[2].restart(nil)
	stranger := c.add()
	stranger.supports = 1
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

func TestNewClusterHasTheNewestVersionBeforeItServes(t *testing.T) {
	c, _ := form(t, 3, view.Settings{})
	first := c.views[slices.IndexFunc(c.views, (*view.View).Placed)]
	c.require(c.views[0].ClusterVersion == 1 && first.ClusterVersion == view.NewestVersion, "it did not start open to all, or was placed too soon")
}
