//go:build unix

package integration

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/integration/internal/testcluster"
	"tuplespace.example/tsd/internal/protocol/adminapi"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/tuplespace"
)

const (
	lastRelease  = testcluster.LastRelease
	firstRelease = testcluster.FirstRelease
	thisRelease  = testcluster.Release("")
)

// formReleased forms a cluster of three nodes of an earlier release.
func formReleased(t *testing.T, release testcluster.Release, flags ...string) (*testcluster.Cluster, []*testcluster.Node) {
	t.Helper()
	c := testcluster.New(t, flags...)
	for range 3 {
		c.Add().Release = release
	}
	return c, c.Launch(c.Nodes...)
}

func TestTheLastReleaseIsUpgradedNodeByNodeUnderItsOwnClients(t *testing.T) {
	testcluster.NeedReleases(t, "python3", "node")
	onBothEngines(t, func(t *testing.T, engine string) {
		c, nodes := formReleased(t, lastRelease, engine)
		legacy := leaveLegacy(t, nodes[0])
		post(t, nodes[0], "hidden/out", "delay", `{"tuples": [[1]], "delay": "1h"}`)
		load := startRelay(t, c)
		restart := func(n *testcluster.Node, release testcluster.Release) {
			t.Helper()
			n.Stop()
			load.progress()
			n.Release = release
			n.Start()
			c.Settle()
			load.progress()
			wantReleasedTsctlToWork(t, c)
		}

		wantNewTsctlToRefuse(t, c)
		restart(nodes[0], thisRelease)
		restart(nodes[1], thisRelease)
		restart(nodes[0], lastRelease)
		restart(nodes[0], thisRelease)

		// A node that is down may come back as it was, so it holds the version back.
		nodes[2].Stop()
		c.Settle()
		load.progress()
		wantNewTsctlToRefuse(t, c)
		nodes[2].Release = thisRelease
		nodes[2].Start()
		awaitUpgrade(t, c)
		wantReleasedTsctlToWork(t, c)
		startRounds(t, c.Client()).finish()
		legacy.wantIntact(t, c)
		if m := describe(t, c.Client().Space("hidden"), 1); m.Due < 50*time.Minute {
			t.Fatalf("the delayed tuple is now %+v", m)
		}

		nodes[2].Stop()
		wantReleaseRefused(t, c, nodes[2], lastRelease)
		nodes[2].Start()
		awaitUpgrade(t, c)
		load.finish()
		c.Verify()
	})
}

// awaitUpgrade waits for the newest version, which brings the new default of the quorum.
func awaitUpgrade(t *testing.T, c *testcluster.Cluster) {
	t.Helper()
	for _, n := range c.Running() {
		n.Await("the newest version", func(s adminapi.Status) bool { return s.ClusterVersion == view.NewestVersion })
	}
	status := c.Settle()
	if status.Settings.Quorum != "two" || len(status.Nodes) != 3 {
		t.Fatalf("the quorum is %s, and the nodes are %+v", status.Settings.Quorum, status.Nodes)
	}
}

// wantReleaseRefused tries a release on a stopped node's directory, and as a newcomer.
func wantReleaseRefused(t *testing.T, c *testcluster.Cluster, stopped *testcluster.Node, release testcluster.Release) {
	t.Helper()
	stopped.Release = release
	wantRefusal(t, stopped, nil, stopped.Dir, "newer")
	stopped.Release = thisRelease

	stranger := c.Add()
	stranger.Release = release
	stranger.Start("--join", testcluster.List(c.Running(stranger)...))
	stranger.AwaitLog("upgrade")
	stranger.Abandon()
}

func wantNewTsctlToRefuse(t *testing.T, c *testcluster.Cluster) {
	t.Helper()
	status, output := c.TryTsctl("out", "refused")
	if status == 0 {
		t.Fatal("the new tsctl wrote to an older cluster")
	}
	wantText(t, output, "upgrade the servers first")
	wantText(t, c.TsctlOf(lastRelease, "count", "refused"), "0")
	wantText(t, c.Tsctl("status"), testcluster.Addrs(c.Running()...)...)
}

func wantReleasedTsctlToWork(t *testing.T, c *testcluster.Cluster) {
	t.Helper()
	c.TsctlOf(lastRelease, "out", "--ttl=1h", "hello", "7")
	wantText(t, c.TsctlOf(lastRelease, "spaces"), "default")
	wantText(t, c.TsctlOf(lastRelease, "export"), "hello")
	wantText(t, c.TsctlOf(lastRelease, "in", "hello", "?int"), `("hello", 7)`)
	wantText(t, c.TsctlOf(lastRelease, "status"), testcluster.Addrs(c.Running()...)...)
	c.TsctlOf(lastRelease, "verify")
}

// legacy is one of everything that both releases store: tuples, a TTL, attempts, an
// open transaction with a take and an out, and an answer to a retry key.
type legacy struct{ answer, tx string }

const legacyTake = `{"template": "(?int)"}`

func leaveLegacy(t *testing.T, n *testcluster.Node) (l legacy) {
	t.Helper()
	hold := func(key string) string {
		var taken struct{ Tx string }
		must(t, json.Unmarshal([]byte(post(t, n, "legacy/inp", key, `{"template": "(?int)", "lease": "1h"}`)), &taken))
		return taken.Tx
	}
	post(t, n, "legacy/out", "out", `{"tuples": [[1], [2], [3], ["text", {"a": [1.5, null]}]], "ttl": "1h"}`)
	l.answer, l.tx = post(t, n, "legacy/inp", "take", legacyTake), hold("hold")
	post(t, n, "legacy/out", "stage", `{"tuples": [[4]], "tx": "`+l.tx+`"}`)
	post(t, n, "legacy/tx/"+hold("fail")+"/abort", "abort", `{}`)
	return l
}

func (l legacy) wantIntact(t *testing.T, c *testcluster.Cluster) {
	t.Helper()
	n, s := c.Running()[0], c.Client().Space("legacy")
	again := post(t, n, "legacy/inp", "take", legacyTake)
	if again != l.answer {
		t.Fatalf("a take first answered %s, and now %s", l.answer, again)
	}
	post(t, n, "legacy/tx/"+l.tx+"/commit", "commit", `{}`)
	wantTuples(t, s, `(3) ("text", {"a": [1.5, null]}) (4)`)
	wantTTLAndAttempt(t, s)
}

func wantTTLAndAttempt(t *testing.T, s *client.Space) {
	t.Helper()
	m := describe(t, s, 3)
	if m.Attempts != 1 || m.TTL < 50*time.Minute || m.TTL > time.Hour {
		t.Fatalf("the tuple is now %+v", m)
	}
}

func TestTheFirstReleasesDirectoriesOpenWholeAfterACleanStop(t *testing.T) {
	testcluster.NeedReleases(t)
	onBothEngines(t, func(t *testing.T, engine string) {
		c, nodes := formReleased(t, firstRelease, engine)
		legacy := leaveLegacy(t, nodes[0])
		for _, n := range nodes {
			n.Stop()
		}
		// The last to stop holds the only current copies, and is the last to start.
		for _, n := range nodes {
			n.Release = thisRelease
			n.Start()
		}
		awaitUpgrade(t, c)
		c.Verify()

		// The second start reads what the first has rewritten.
		killAll(nodes...)
		nodes[0].Start()
		nodes[1].Start()
		wantReleaseRefused(t, c, nodes[2], firstRelease)
		nodes[2].Start()
		awaitUpgrade(t, c)
		legacy.wantIntact(t, c)
		c.Verify()
	})
}

func TestTheFirstReleasesDirectoriesAndBackupsOpenWholeAfterACrash(t *testing.T) {
	testcluster.NeedReleases(t)
	onBothEngines(t, func(t *testing.T, engine string) {
		c, nodes := formReleased(t, firstRelease, engine)
		legacy := leaveLegacy(t, nodes[0])
		// This is more than the log holds before it is made a checkpoint.
		const large = 40
		for i := range large {
			post(t, nodes[0], "large/out", fmt.Sprint(i), fmt.Sprintf(`{"tuples": [[%d, %q]]}`, i, strings.Repeat("x", 1e6)))
		}
		backup := c.Path("backup")
		c.TsctlOf(firstRelease, "backup", backup)
		killAll(nodes...)

		// The operator forgets one node at first, and allows less memory than the data takes.
		lessMemory := fmt.Sprint("--max-bytes=", large/2, "MB")
		for _, n := range nodes[:2] {
			n.Release = thisRelease
			n.Start(lessMemory)
		}
		nodes[2].Start()
		nodes[2].AwaitLog("upgrade")
		nodes[2].Abandon()
		nodes[2].Release = thisRelease
		nodes[2].Start(lessMemory)
		awaitUpgrade(t, c)
		cl := c.Client()
		wantCount(t, cl.Space("large"), large)
		for range large {
			must(t, failure(cl.Space("large").In(bounded(t), tuplespace.Rest)))
		}
		testcluster.Await(t, "room", func() error { return cl.Space("room").Out(bounded(t), 1) })
		legacy.wantIntact(t, c)
		c.Verify()

		fresh := testcluster.New(t, engine)
		fresh.Form(1)
		fresh.Tsctl("restore", backup)
		cl = fresh.Client()
		wantCount(t, cl.Space("large"), large)
		wantTuples(t, cl.Space("legacy"), `(2) (3) ("text", {"a": [1.5, null]})`)
		wantTTLAndAttempt(t, cl.Space("legacy"))
	})
}
