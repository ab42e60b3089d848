//go:build unix

package integration

import (
	"encoding/json"
	"slices"
	"testing"
	"time"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/integration/internal/testcluster"
	"tuplespace.example/tsd/internal/protocol/adminapi"
	"tuplespace.example/tsd/tuplespace"
)

// killAll freezes the nodes first, so that none outlives another.
func killAll(nodes ...*testcluster.Node) {
	for _, n := range nodes {
		n.Pause()
	}
	for _, n := range nodes {
		n.Kill()
	}
}

func TestTheWholeClusterRestartsUnderLoadInAnyOrder(t *testing.T) {
	onBothEngines(t, func(t *testing.T, engine string) {
		c := testcluster.New(t, engine)
		nodes := c.Form(3)
		load := startLoad(t, c.Client())
		for _, order := range [][]int{{2, 1, 0}, {1, 0, 2}} {
			killAll(nodes...)
			for _, i := range order {
				nodes[i].Start()
				nodes[i].Await("its cluster", func(s adminapi.Status) bool { return s.Cluster != "" })
			}
			c.Settle()
			load.progress()
		}
		load.finish()
		c.Verify()
	})
}

func TestARestartAtNewAddressesKeepsAnswersTransactionsAndTTLs(t *testing.T) {
	onBothEngines(t, func(t *testing.T, engine string) {
		c := testcluster.New(t, engine)
		nodes := c.Form(3)
		post(t, nodes[0], "s/out", "first", `{"tuples": [[1], [2], [3], [4]]}`)
		calls := []struct{ path, body, answer string }{
			{path: "s/inp", body: `{"template": [6]}`}, // no match, even once there is one
			{path: "s/inp", body: `{"template": "(?int)"}`},
			{path: "s/inp", body: `{"template": "(?int)", "lease": "1h"}`},
			{path: "s/inp", body: `{"template": "(?int)", "lease": "1h"}`},
			{path: "s/out", body: `{"tuples": [[5], [6]], "ttl": "1h"}`},
		}
		key := func(i int) string { return string(rune('a' + i)) }
		began := time.Now()
		for i := range calls {
			calls[i].answer = post(t, nodes[0], calls[i].path, key(i), calls[i].body)
		}
		var committed, aborted struct{ Tx string }
		must(t, json.Unmarshal([]byte(calls[2].answer), &committed))
		must(t, json.Unmarshal([]byte(calls[3].answer), &aborted))
		post(t, nodes[0], "s/out", "staged", `{"tuples": [[7]], "tx": "`+committed.Tx+`"}`)
		_, err := c.Client().Space("brief").Put(bounded(t), tuplespace.Tuple{"brief"}, client.TTL(2*time.Second))
		must(t, err)

		killAll(nodes...)
		for _, n := range nodes {
			n.Move()
		}
		for _, n := range slices.Backward(nodes) {
			n.Start("--join", testcluster.List(nodes...))
		}
		c.Settle()

		for i, call := range calls {
			again := post(t, nodes[i%3], call.path, key(i), call.body)
			if again != call.answer {
				t.Errorf("%s %s first answered %s, and now %s", call.path, call.body, call.answer, again)
			}
		}
		cl := c.Client()
		wantTuples(t, cl.Space("s"), "(4) (5) (6)")
		post(t, nodes[1], "s/tx/"+committed.Tx+"/commit", "commit", `{}`)
		post(t, nodes[2], "s/tx/"+aborted.Tx+"/abort", "abort", `{}`)
		wantTuples(t, cl.Space("s"), "(3) (4) (5) (6) (7)")
		testcluster.Await(t, "the tuple to expire", func() error {
			_, err := cl.Space("brief").Put(bounded(t), tuplespace.Tuple{"gone"}, client.Unless("brief"))
			return err
		})
		// A restart may outlast the brief TTL, so only a long one can show that none is cut short.
		left := describe(t, cl.Space("s"), 5).TTL
		if left < time.Hour-time.Since(began) || left > time.Hour {
			t.Errorf("%v is left of an hour, after %v", left, time.Since(began))
		}
		c.Verify()
	})
}

func TestARollingRestartFailsNoRequest(t *testing.T) {
	onBothEngines(t, func(t *testing.T, engine string) {
		c := testcluster.New(t, engine, "--failure-timeout=2s")
		nodes := c.Form(3)
		load := startLoad(t, c.Client())
		for _, n := range nodes {
			n.Stop()
			// The node handed its work over, rather than be found silent.
			s := c.Settle()
			if !slices.ContainsFunc(s.History, func(c adminapi.Change) bool { return c.Reason == n.Addr+" stopped" }) {
				t.Fatalf("%s was stopped, and the history is %v", n, s.History)
			}
			load.progress()
			n.Start()
			c.Settle()
		}
		load.finish()
		c.Verify()
	})
}

func TestANodeThatMissedWritesWaitsForOneThatHasThem(t *testing.T) {
	t.Parallel()
	c, manager, old, current := managerAndTwoServers(t)
	s := c.Client().Space("s")
	must(t, s.Out(bounded(t), "taken"))
	old.Kill()
	c.Settle()
	_, err := s.In(bounded(t), "taken")
	must(t, err)
	must(t, s.Out(bounded(t), "kept"))
	current.Kill()

	old.Start()
	wantUnavailable(t, c, manager, old)
	current.Start()
	wantTuples(t, s, `("kept")`)
	c.Verify()
}

func TestSyncBackgroundTrustsNoCrashedCopyWhileABetterMayExist(t *testing.T) {
	t.Parallel()
	c, manager, a, b := managerAndTwoServers(t, "--sync=background")
	load := startLoad(t, c.Client())
	a.Kill()
	c.Settle()
	a.Start()
	c.Settle()
	load.finish()

	// A clean stop loses nothing, even of the only copy.
	a.Stop()
	b.Stop()
	b.Start()
	c.Settle()
	load.auditThrough(c.Client())
	a.Start()
	c.Settle()

	killAll(a, b)
	a.Start()
	wantUnavailable(t, c, manager, a)
	b.Start()
	c.Verify()
	load.auditThrough(c.Client())
}

func managerAndTwoServers(t *testing.T, flags ...string) (c *testcluster.Cluster, manager, a, b *testcluster.Node) {
	t.Helper()
	c = testcluster.New(t, flags...)
	manager, a, b = c.Add("--role=manager"), c.Add("--role=server"), c.Add("--role=server")
	for _, n := range c.Nodes {
		n.Start("--join", testcluster.List(c.Nodes...), "--expect=3")
	}
	c.Settle()
	return c, manager, a, b
}

// wantUnavailable requires that a server which the manager has just admitted does
// not serve by itself.
func wantUnavailable(t *testing.T, c *testcluster.Cluster, manager, server *testcluster.Node) {
	t.Helper()
	server.Await("that it was admitted", func(s adminapi.Status) bool {
		return s.Cluster != "" && s.ManagerLeader != "" && s.Trouble != "it is waiting for the manager to admit it"
	})
	cl, err := client.Dial(bounded(t), testcluster.Addrs(c.Running()...))
	must(t, err)
	defer cl.Close()
	wantNoAnswer(t, cl.Space("s"))
	s, err := manager.Status()
	if err != nil || s.Buckets.Unavailable != s.Buckets.Total {
		t.Fatalf("the buckets are %+v, %v", s.Buckets, err)
	}
}
