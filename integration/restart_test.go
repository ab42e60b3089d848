//go:build unix

package integration

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"time"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/integration/internal/testcluster"
	"tuplespace.example/tsd/internal/protocol/adminapi"
	"tuplespace.example/tsd/tuplespace"
)

// killAll freezes the nodes first, so that none outlives another.
func killAll(nodes ...*rig.Node) {
	for _, n := range nodes {
		n.Pause()
	}
	for _, n := range nodes {
		n.Kill()
	}
}

func TestTheWholeClusterRestartsUnderLoadInAnyOrder(t *testing.T) {
	onBothEngines(t, func(t *testing.T, engine string) {
		c := rig.New(t, engine)
		nodes := c.Form(3)
		load := startLoad(t, c.Client())
		for _, order := range [][]int{{2, 1, 0}, {1, 0, 2}} {
			killAll(nodes...)
			for _, i := range order {
				nodes[i].Start()
				nodes[i].Await("its cluster", func(s admin.Status) bool { return s.Cluster != "" })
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
		c := rig.New(t, engine)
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
		for i := range calls {
			calls[i].answer = post(t, nodes[0], calls[i].path, key(i), calls[i].body)
		}
		var committed, aborted struct{ Tx string }
		must(t, json.Unmarshal([]byte(calls[2].answer), &committed))
		must(t, json.Unmarshal([]byte(calls[3].answer), &aborted))
		post(t, nodes[0], "s/out", "staged", `{"tuples": [[7]], "tx": "`+committed.Tx+`"}`)
		const ttl = 2 * time.Second
		earliest := time.Now().Add(ttl)
		_, err := c.Client().Space("brief").Put(patient(t), tuplespace.Tuple{"brief"}, client.TTL(ttl))
		must(t, err)

		killAll(nodes...)
		for _, n := range nodes {
			n.Move()
		}
		for _, n := range slices.Backward(nodes) {
			n.Start("--join", rig.List(nodes...))
		}
		c.Settle()

		for i, call := range calls {
			if again := post(t, nodes[i%3], call.path, key(i), call.body); again != call.answer {
				t.Errorf("%s %s first answered %s, and now %s", call.path, call.body, call.answer, again)
			}
		}
		cl := c.Client()
		wantTuples(t, cl.Space("s"), "(4) (5) (6)")
		post(t, nodes[1], "s/tx/"+committed.Tx+"/commit", "commit", `{}`)
		post(t, nodes[2], "s/tx/"+aborted.Tx+"/abort", "abort", `{}`)
		wantTuples(t, cl.Space("s"), "(3) (4) (5) (6) (7)")
		rig.Await(t, "the tuple to expire", func() error {
			_, err := cl.Space("brief").Put(patient(t), tuplespace.Tuple{"gone"}, client.Unless("brief"))
			return err
		})
		if early := time.Until(earliest); early > 0 {
			t.Errorf("the tuple expired %v early", early)
		}
		c.Verify()
	})
}

func TestARollingRestartFailsNoRequest(t *testing.T) {
	onBothEngines(t, func(t *testing.T, engine string) {
		c := rig.New(t, engine, "--failure-timeout=2s")
		nodes := c.Form(3)
		load := startLoad(t, c.Client())
		for _, n := range nodes {
			n.Stop()
			// The node handed its work over, rather than be found silent.
			if s := c.Settle(); !slices.ContainsFunc(s.History, func(c admin.Change) bool { return c.Reason == n.Addr+" stopped" }) {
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
	must(t, s.Out(patient(t), "taken"))
	old.Kill()
	c.Settle()
	_, err := s.In(patient(t), "taken")
	must(t, err)
	must(t, s.Out(patient(t), "kept"))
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

func managerAndTwoServers(t *testing.T, flags ...string) (c *rig.Cluster, manager, a, b *rig.Node) {
	t.Helper()
	c = rig.New(t, flags...)
	manager, a, b = c.Add("--role=manager"), c.Add("--role=server"), c.Add("--role=server")
	for _, n := range c.Nodes {
		n.Start("--join", rig.List(c.Nodes...), "--expect=3")
	}
	c.Settle()
	return c, manager, a, b
}

// wantUnavailable requires that a server which the manager has just admitted does
// not serve by itself.
func wantUnavailable(t *testing.T, c *rig.Cluster, manager, server *rig.Node) {
	t.Helper()
	server.Await("that it was admitted", func(s admin.Status) bool {
		return s.Cluster != "" && s.ManagerLeader != "" && s.Trouble != "it is waiting for the manager to admit it"
	})
	cl, err := client.Dial(patient(t), rig.Addrs(c.Running()...))
	must(t, err)
	defer cl.Close()
	wantNoAnswer(t, cl.Space("s"))
	if s, err := manager.Status(); err != nil || s.Buckets.Unavailable != s.Buckets.Total {
		t.Fatalf("the buckets are %+v, %v", s.Buckets, err)
	}
}

func TestRecoverBringsBackAClusterThatLostItsMajority(t *testing.T) {
	onBothEngines(t, func(t *testing.T, engine string) {
		c := rig.New(t, engine)
		nodes := c.Form(3)
		load := startLoad(t, c.Client())
		load.finish()
		c.Settle()
		survivor := nodes[2]
		killAll(nodes[:2]...)
		survivor.AwaitLog("tsctl recover")
		status, output := c.TryTsctl("recover")
		if wantText(t, output, survivor.Addr, "nothing was changed"); status != 3 {
			t.Fatalf("recover without a yes exited with status %d", status)
		}

		c.Tsctl("recover", "--yes")
		if s := c.Settle(); s.Epoch != 2 {
			t.Fatalf("the epoch is %d", s.Epoch)
		}
		cl := c.Client()
		load.auditThrough(cl)
		must(t, cl.Space("s").Out(patient(t), "after"))

		// A node from before the recovery stays out, and a new one gets in.
		newcomer := c.Join()
		nodes[0].Start()
		nodes[0].Await("that it is of an old epoch", func(s admin.Status) bool { return strings.Contains(s.Trouble, "recover") })
		if s := c.Settle(survivor, newcomer); len(s.Nodes) != 2 {
			t.Fatalf("the nodes are %+v", s.Nodes)
		}
		wantTuples(t, cl.Space("s"), `("after")`)
	})
}
