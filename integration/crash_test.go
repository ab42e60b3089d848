//go:build unix

package integration

import (
	"context"
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/integration/internal/testcluster"
	"tuplespace.example/tsd/internal/protocol/adminapi"
	"tuplespace.example/tsd/tuplespace"
)

// Each victim is the primary of one loaded space and a follower in two others.
func TestKillingAnyNodeUnderLoadLosesNothing(t *testing.T) {
	onBothEngines(t, func(t *testing.T, engine string) {
		c := testcluster.New(t, engine)
		nodes := c.Form(3)
		load := startLoad(t, c.Client(), c.SpaceLedBy(nodes[0]), c.SpaceLedBy(nodes[1]), c.SpaceLedBy(nodes[2]))
		for _, leads := range []bool{false, true} {
			victim := c.Leader()
			if !leads {
				victim = c.Running(victim)[0]
			}
			victim.Kill()
			s := c.Settle()
			if s.Survives != 0 || s.Buckets.Short != s.Buckets.Total {
				t.Fatalf("with a node down the cluster survives %d failures, and has buckets %+v", s.Survives, s.Buckets)
			}
			load.progress()
			victim.Start()
			s = c.Settle()
			if s.Survives != 1 {
				t.Fatalf("with all three up the cluster survives %d failures", s.Survives)
			}
		}
		load.finish()
		c.Verify()
	})
}

// Silence would take a whole failure timeout to show, first to the voters and then to
// their new leader.
func TestADeadProcessIsFoundOutByItsRefusalsAndNotByItsSilence(t *testing.T) {
	long(t)
	onBothEngines(t, func(t *testing.T, engine string) {
		const failureTimeout = 10 * time.Second
		c := testcluster.New(t, engine, fmt.Sprint("--failure-timeout=", failureTimeout))
		c.Form(3)
		leader := c.Leader()
		s := c.Client().Space(c.SpaceLedBy(leader))
		leader.Kill()
		ctx, cancel := context.WithTimeout(t.Context(), failureTimeout)
		defer cancel()
		must(t, s.Out(ctx, 1))
	})
}

func TestWaitersWatchesAndTransactionsOutliveTheirPrimary(t *testing.T) {
	t.Parallel()
	c := testcluster.New(t)
	primary := c.Form(3)[0]
	ctx, s := bounded(t), c.Client().Space(c.SpaceLedBy(primary))
	watcher, err := s.Watch(ctx, client.Now, "job", tuplespace.Any)
	must(t, err)
	must(t, s.Out(ctx, "job", 1))
	tx := s.Begin()
	_, err = tx.In(ctx, "job", 1)
	must(t, err)
	waiter := background(func() error { _, err := s.In(ctx, "wake"); return err })
	awaitWaiters(t, primary, s.Name(), 1)

	// A paused process closes no connection, so the client must notice by itself.
	primary.Pause()
	other := c.Client().Space(s.Name())
	must(t, other.Out(ctx, "wake"))
	must(t, <-waiter)
	primary.Kill()
	wantTuples(t, other, "")
	must(t, tx.Out("job", 2))
	must(t, tx.Commit(ctx))
	must(t, other.Out(ctx, "job", 3))
	for _, want := range []string{`out ("job", 1)`, `in ("job", 1)`, `out ("job", 2)`, `out ("job", 3)`} {
		e, err := watcher.Next(ctx)
		must(t, err)
		got := fmt.Sprint(e.Kind, " ", e.Tuple)
		if got != want {
			t.Fatalf("the watch reports %s, want %s", got, want)
		}
	}
}

func TestAPausedServerGivesNoStaleAnswerAndRejoins(t *testing.T) {
	onBothEngines(t, func(t *testing.T, engine string) {
		c := testcluster.New(t, engine)
		c.Form(3)
		sleeper := c.Leader()
		other := c.Running(sleeper)[0]
		spaces := []string{c.SpaceLedBy(sleeper), c.SpaceLedBy(other)}
		var readers []*reader
		for _, space := range spaces {
			post(t, other, space+"/out", "old", `{"tuples": [["old"]]}`)
			readers = append(readers, newReader(t, sleeper, space))
		}

		sleeper.Pause()
		other.AwaitState(sleeper, "down")
		for i, space := range spaces {
			post(t, other, space+"/out", "new", `{"tuples": [["new"]]}`)
			post(t, other, space+"/inp", "take", `{"template": ["old"]}`)
			readers[i].ask() // it lies in the socket, to be read before any news
		}
		sleeper.Resume()
		for _, r := range readers {
			got := r.answer()
			if got != `("new")` && got != "retry" {
				t.Errorf("the server woke and answered %s", got)
			}
		}
		c.Verify()
		wantText(t, post(t, sleeper, spaces[0]+"/rdp", "", `{"template": "(?)"}`), `["new"]`)
	})
}

func TestEveryOperationWorksWithAllManagersStopped(t *testing.T) {
	onBothEngines(t, func(t *testing.T, engine string) {
		c := testcluster.New(t, engine, "--failure-timeout=1s")
		managers := []*testcluster.Node{c.Add("--role=manager"), c.Add("--role=manager"), c.Add("--role=manager")}
		servers := []*testcluster.Node{c.Add("--role=server"), c.Add("--role=server")}
		for _, n := range c.Nodes {
			n.Start("--join", testcluster.List(c.Nodes...), "--expect=5")
		}
		c.Settle()
		load := startLoad(t, c.Client())
		for _, m := range managers {
			m.Kill()
		}
		for _, s := range servers {
			s.Await("that no manager leads", func(s adminapi.Status) bool { return s.ManagerLeader == "" })
		}
		useEveryOperation(t, c.Client().Space("all"))
		wantText(t, post(t, servers[1], "load-0/rdp", "", `{"template": "(keep, ?)"}`), `["keep",0]`)
		c.Tsctl("verify")
		load.finish()

		for _, m := range managers {
			m.Start()
		}
		c.Settle()
	})
}

func useEveryOperation(t *testing.T, s *client.Space) {
	t.Helper()
	ctx := bounded(t)
	watcher, err := s.Watch(ctx, client.Now, "brief")
	must(t, err)
	_, err = s.Put(ctx, tuplespace.Tuple{"brief"}, client.TTL(time.Millisecond))
	must(t, err)
	for _, want := range []client.EventKind{client.EventOut, client.EventExpire} {
		e, err := watcher.Next(ctx)
		if err != nil || e.Kind != want {
			t.Fatalf("the watch reports %v, %v; want %s", e, err, want)
		}
	}
	lock, err := s.Put(ctx, tuplespace.Tuple{"lock"}, client.Unless("lock"), client.TTL(time.Hour))
	must(t, err)
	must(t, s.Renew(ctx, lock, time.Hour))
	must(t, s.Cancel(ctx, lock))
	must(t, s.Out(ctx, "job"))
	must(t, s.Transact(ctx, func(ctx context.Context, tx *client.Tx) error {
		if _, err := tx.In(ctx, "job"); err != nil {
			return err
		}
		return tx.Out("done")
	}))
	_, err = s.Rd(ctx, "done")
	must(t, err)
	n, err := s.Count(ctx, tuplespace.Any)
	if n != 1 || err != nil {
		t.Fatalf("count = %d, %v; want 1", n, err)
	}
	wantTuples(t, s, `("done")`)
}

func TestVotersGrowToThreeAndDeadOnesAreReplaced(t *testing.T) {
	onBothEngines(t, func(t *testing.T, engine string) {
		c := testcluster.New(t, engine)
		c.Form(1)
		load := startLoad(t, c.Client())
		voters := func(s adminapi.Status) (nodes []*testcluster.Node) {
			for _, n := range s.Nodes {
				if n.Manager {
					nodes = append(nodes, c.At(n.Addr))
				}
			}
			return nodes
		}
		for _, want := range []int{1, 3, 3} {
			c.Join()
			got := voters(c.Settle())
			if len(got) != want {
				t.Fatalf("%d nodes have the voters %v", len(c.Nodes), got)
			}
		}

		// Two of the first three voters die, which only a replacement survives.
		first := c.Leader()
		second := slices.DeleteFunc(voters(c.Settle()), func(n *testcluster.Node) bool { return n == first })[0]
		first.Kill()
		second.Await("three voters that are up", func(s adminapi.Status) bool {
			return len(voters(s)) == 3 && !first.In(s).Manager
		})
		c.Settle()
		second.Kill()
		c.Settle()
		load.finish()
	})
}

func TestANodeWithAnEmptiedDirectoryIsAStranger(t *testing.T) {
	t.Parallel()
	c := testcluster.New(t)
	c.Form(3)
	load := startLoad(t, c.Client())
	victim := c.Leader()
	before := victim.In(c.Settle()).ID
	victim.Kill()
	must(t, os.RemoveAll(victim.Dir))
	victim.Start("--join", testcluster.List(c.Nodes...), "--expect=3")
	s := c.Settle()
	if victim.In(s).ID == before || len(s.Nodes) != 4 {
		t.Fatalf("the node came back as %v, among %v", victim.In(s).ID, s.Nodes)
	}
	load.finish()
	c.Verify()
}
