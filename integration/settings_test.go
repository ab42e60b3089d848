//go:build unix

package integration

import (
	"os"
	"testing"
	"time"

	"tuplespace.example/tsd/integration/internal/testcluster"
	"tuplespace.example/tsd/internal/protocol/adminapi"
)

func TestByDefaultTheLastOfThreeServersAcknowledgesNoWrite(t *testing.T) {
	t.Parallel()
	c := testcluster.New(t)
	nodes := c.Form(3)
	c.Tsctl("out", "kept")
	nodes[0].Stop()
	c.Settle()
	nodes[1].Stop()
	status, output := c.TryTsctl("out", "refused")
	if status != 3 {
		t.Fatalf("out exited with status %d: %s", status, output)
	}
	wantText(t, output, "start one that is down", "tsctl recover")
	wantText(t, c.Tsctl("rdp", "?"), "kept")

	nodes[2].Kill()
	must(t, os.RemoveAll(nodes[2].Dir))
	for _, n := range nodes[:2] {
		n.Start()
	}
	nodes[1].AwaitState(nodes[2], "down")
	c.Tsctl("recover", "--yes")
	wantTuples(t, c.Client().Space("default"), `("kept")`)
}

func TestSetQuorumLetsALoneServerWrite(t *testing.T) {
	t.Parallel()
	c := testcluster.New(t, "--managers=1")
	nodes := c.Launch(c.Add(), c.Add("--role=server"), c.Add("--role=server"))
	killAll(nodes[1:]...)
	wantReadOnly(t, c, c.Settle())
	wantText(t, c.Tsctl("set", "quorum", "any"), "quorum is any")
	c.Tsctl("out", "x")
	wantText(t, c.Tsctl("status"), "quorum any")

	c.Tsctl("set", "quorum", "two")
	wantReadOnly(t, c, c.Settle())
}

func TestSetFailureTimeoutTakesEffectUnderLoadAndLasts(t *testing.T) {
	onBothEngines(t, func(t *testing.T, engine string) {
		c := testcluster.New(t, engine, "--failure-timeout=1s")
		nodes := c.Form(3)
		load := startLoad(t, c.Client())
		set := func(timeout string) {
			c.Tsctl("set", "failure-timeout", timeout)
			for _, n := range nodes {
				n.Await("the new timeout", func(s adminapi.Status) bool { return s.Settings.FailureTimeout == timeout })
			}
		}
		set("15s")
		// This shows that the manager decides again, long before an election would be due.
		c.Tsctl("set", "quorum", "previous")
		set("5s")
		before := c.Settle().View
		paused := c.Running(c.Leader())[0]
		paused.Pause()
		time.Sleep(1500 * time.Millisecond) // the pause itself, which the old timeout would not forgive
		paused.Resume()
		load.progress()
		wantNoRemoval(t, c.Settle(), before)

		set("700ms")
		paused.Pause()
		c.Settle()
		paused.Resume()
		load.finish()

		killAll(nodes...)
		for _, n := range nodes {
			n.Start()
		}
		wantText(t, c.Settle().Settings.FailureTimeout, "700ms")
	})
}

func TestStatusCallsNoDeadNodeLive(t *testing.T) {
	t.Parallel()
	c := testcluster.New(t)
	nodes := c.Form(3)
	killAll(nodes[:2]...)
	s := nodes[2].Await("that the others are gone", func(s adminapi.Status) bool {
		return nodes[0].In(s).State != "live" && nodes[1].In(s).State != "live" && s.ManagerLeader == ""
	})
	if s.Buckets.Short != s.Buckets.Total || nodes[2].In(s).State != "live" {
		t.Errorf("it reports %+v", s)
	}
	wantText(t, c.Tsctl("status"), "unreachable")
}

func TestAFailureTimeoutThatWouldLeaveNoLeaderIsRefused(t *testing.T) {
	t.Parallel()
	c := testcluster.New(t, "--failure-timeout=3s")
	c.ControlDisks()
	n := c.Add()
	n.Disk.Slow(20 * time.Millisecond)
	c.Launch(n)
	status, output := c.TryTsctl("set", "failure-timeout", "50ms")
	if status != 3 {
		t.Fatalf("it exited with status %d", status)
	}
	wantText(t, output, "must be at least")
}
