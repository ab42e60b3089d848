//go:build unix

package integration

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/integration/internal/testcluster"
	"tuplespace.example/tsd/internal/protocol/adminapi"
	"tuplespace.example/tsd/tuplespace"
)

// formReleased forms a cluster of the last release.
func formReleased(t *testing.T, size int, flags ...string) (*testcluster.Cluster, []*testcluster.Node) {
	t.Helper()
	testcluster.NeedRelease(t)
	c := testcluster.New(t, flags...)
	for range size {
		c.Add().Released = true
	}
	return c, c.Launch(c.Nodes...)
}

func TestAReleasedClusterIsUpgradedNodeByNodeUnderLoad(t *testing.T) {
	onBothEngines(t, func(t *testing.T, engine string) {
		c, nodes := formReleased(t, 3, engine)
		cl := c.Client()
		load, legacy := startLoad(t, cl), leaveLegacy(t, nodes[0])
		restart := func(n *testcluster.Node, released bool) {
			t.Helper()
			n.Stop()
			load.progress()
			n.Released = released
			n.Start()
			c.Verify()
			load.progress()
			wantReleasedTsctlToWork(t, c)
		}

		wantNothingNew(t, c, cl)
		restart(nodes[0], false)
		restart(nodes[1], false)
		wantNothingNew(t, c, cl)
		restart(nodes[0], true)
		restart(nodes[0], false)

		// A node that is down may come back as it was.
		nodes[2].Stop()
		c.Settle()
		load.progress()
		wantNothingNew(t, c, cl)
		nodes[2].Released = false
		nodes[2].Start()
		awaitVersion2(c)
		wantReleasedTsctlToWork(t, c)
		startRounds(t, cl).finish()
		legacy.wantIntact(t, c)

		nodes[2].Stop()
		nodes[2].Released = true
		wantRefusal(t, nodes[2], nil, nodes[2].Dir, "newer")
		stranger := c.Add()
		stranger.Released = true
		stranger.Start("--join", testcluster.List(nodes[:2]...))
		stranger.AwaitLog("upgrade")
		stranger.Abandon()
		nodes[2].Released = false
		nodes[2].Start()
		status := c.Settle()
		if len(status.Nodes) != len(nodes) {
			t.Fatalf("the nodes are %+v", status.Nodes)
		}
		load.finish()
		c.Verify()
	})
}

func awaitVersion2(c *testcluster.Cluster) {
	for _, n := range c.Running() {
		n.Await("cluster version 2", func(s adminapi.Status) bool { return s.ClusterVersion == 2 })
	}
	c.Settle()
}

// wantNothingNew requires each new call to be refused, and to change nothing. It
// tries a space of every primary, since an old one and a new one refuse differently.
func wantNothingNew(t *testing.T, c *testcluster.Cluster, cl *client.Client) {
	t.Helper()
	for _, n := range c.Running() {
		ctx, s := bounded(t), cl.Space(c.SpaceLedBy(n))
		id, err := s.Put(ctx, tuplespace.Tuple{"old"})
		must(t, err)
		for name, call := range map[string]func() error{
			"delay":  func() error { return failure(s.Put(ctx, tuplespace.Tuple{"new"}, client.Delay(time.Nanosecond))) },
			"unique": func() error { return failure(s.Put(ctx, tuplespace.Tuple{"new"}, client.Unique("new"))) },
			"state":  func() error { return failure(s.WithState(client.AnyState).Count(ctx, "old")) },
			"order":  func() error { return failure(s.OrderBy("0").In(ctx, "old")) },
			"group":  func() error { return failure(s.GroupBy("0").Begin().In(ctx, "old")) },
			"force":  func() error { return s.ForceCancel(ctx, id) },
		} {
			if err := call(); !errors.Is(err, client.ErrUnsupported) || errors.Is(err, client.ErrUnknown) {
				t.Fatalf("%s at %s: %v", name, n, err)
			}
		}
		want := http.StatusNotImplemented
		if n.Released {
			want = http.StatusBadRequest
		}
		status, reply, err := request(n, "POST", "/v1/spaces/"+s.Name()+"/out", "", `{"tuples": [["new"]], "delay": "1ms"}`)
		if status != want {
			t.Fatalf("a delay over HTTP at %s: %d %s %v", n, status, reply, err)
		}
		wantTuples(t, s, `("old")`)
		must(t, s.Cancel(ctx, id))
	}
}

func wantReleasedTsctlToWork(t *testing.T, c *testcluster.Cluster) {
	t.Helper()
	c.ReleasedTsctl("out", "--ttl=1h", "hello", "7")
	wantText(t, c.ReleasedTsctl("spaces"), "default")
	wantText(t, c.ReleasedTsctl("export"), "hello")
	wantText(t, c.ReleasedTsctl("in", "hello", "?int"), `("hello", 7)`)
	wantText(t, c.ReleasedTsctl("status"), testcluster.Addrs(c.Running()...)...)
	c.ReleasedTsctl("verify")
}

// legacy is one of everything that the release stores: tuples, a TTL, attempts, an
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

func TestReleasedDirectoriesAndBackupsOpenWhole(t *testing.T) {
	onBothEngines(t, func(t *testing.T, engine string) {
		c, nodes := formReleased(t, 2, engine)
		legacy := leaveLegacy(t, nodes[0])
		// This is more than the log holds before it is made a checkpoint.
		const large = 40
		cl := c.Client()
		for i := range large {
			must(t, cl.Space("large").Out(bounded(t), i, strings.Repeat("x", 1e6)))
		}
		backup := c.Path("backup")
		c.ReleasedTsctl("backup", backup)
		nodes[0].Pause()
		nodes[1].Stop()
		nodes[0].Kill()

		for _, n := range nodes {
			n.Released = false
			n.Start(fmt.Sprint("--max-bytes=", large/2, "MB"))
		}
		awaitVersion2(c)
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
