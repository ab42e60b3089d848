//go:build unix

package integration

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/integration/internal/testcluster"
	"tuplespace.example/tsd/internal/protocol/adminapi"
)

func TestAMinorityStopsAnsweringSaysWhyAndMergesBack(t *testing.T) {
	onBothEngines(t, func(t *testing.T, engine string) {
		c := testcluster.NewNetworked(t, engine, "--failure-timeout=1s")
		c.Form(3)
		load := startLoad(t, c.Client())
		cutOff(t, c, c.Running(c.Leader())[0], load)
		cutOff(t, c, c.Leader(), load)
		load.finish()
	})
}

func cutOff(t *testing.T, c *testcluster.Cluster, lone *testcluster.Node, load *load) {
	majority := c.Running(lone)
	space, before := c.SpaceLedBy(lone), c.View(lone)
	post(t, lone, space+"/out", fmt.Sprint("put", before.Number), `{"tuples": [["old"]]}`)
	stale := newReader(t, lone, space)
	cl := c.Client(lone)
	updates := make(chan client.Update, 1000)
	defer cl.OnMembership(func(u client.Update) { updates <- u })()
	wantCount(t, cl.Space(space), 1)

	c.Cut(only(lone), majority)
	post(t, majority[0], space+"/inp", fmt.Sprint("take", before.Number), `{"template": ["old"]}`)
	stale.ask()
	c.Settle(majority...)
	after := c.View(majority[0])
	for i, p := range before.Buckets {
		if before.Addr(p.Primary) != lone.Addr && after.Buckets[i].Primary != p.Primary {
			t.Fatalf("bucket %d lost a primary that stayed with the majority", i)
		}
	}
	load.progress()
	wantCount(t, cl.Space(space), 0) // the client has moved to the majority
	lone.Await("why it cannot serve", func(s adminapi.Status) bool { return strings.Contains(s.Trouble, "is cut off from") })
	awaitUpdate(t, updates, client.CutOff, lone)

	c.Heal()
	// The node may have kept the read until now, but not answered it by itself.
	got := stale.answer()
	if got != "retry" && got != "no_match" {
		t.Fatalf("the minority answered %s", got)
	}
	c.Verify()
	awaitUpdate(t, updates, client.NodeAdded, lone)
}

func awaitUpdate(t *testing.T, updates <-chan client.Update, kind client.UpdateKind, about *testcluster.Node) {
	t.Helper()
	for giveUp := time.After(testcluster.Timeout); ; {
		select {
		case u := <-updates:
			if u.Kind == kind && u.Node.Addr == about.Addr {
				return
			}
		case <-giveUp:
			t.Fatalf("the client was not told %q of %s", kind, about)
		}
	}
}

func TestAPartialCutEndsInAWorkingViewThatDoesNotFlap(t *testing.T) {
	long(t)
	onBothEngines(t, func(t *testing.T, engine string) {
		for name, cut := range map[string]func(c *testcluster.Cluster, leader, a, b *testcluster.Node){
			"between two servers": func(c *testcluster.Cluster, _, a, b *testcluster.Node) { c.Cut(only(a), only(b)) },
			"one way":             func(c *testcluster.Cluster, _, a, b *testcluster.Node) { c.Drop(only(a), only(b)) },
			"a deaf leader":       func(c *testcluster.Cluster, leader, a, b *testcluster.Node) { c.Drop(only(a, b), only(leader)) },
		} {
			t.Run(name, func(t *testing.T) {
				const timeout = time.Second
				c := testcluster.NewNetworked(t, engine, "--failure-timeout="+timeout.String())
				c.Form(3)
				leader := c.Leader()
				others := c.Running(leader)
				load := startLoad(t, c.Client(), c.SpaceLedBy(others[0]), c.SpaceLedBy(others[1]))
				cut(c, leader, others[0], others[1])

				out := awaitOneDown(t, c)
				view := c.Settle(c.Running(out)...).View
				// A flap is the lack of a condition, so only time can show it.
				for end := time.Now().Add(3 * timeout); time.Now().Before(end); {
					load.progress()
				}
				s := c.Settle(c.Running(out)...)
				if s.View != view {
					t.Fatalf("view %d did not last: %v", view, s.History)
				}
				c.Heal()
				c.Verify()
				load.finish()
			})
		}
	})
}

// awaitOneDown returns the first node that some other reports to be down.
func awaitOneDown(t *testing.T, c *testcluster.Cluster) (down *testcluster.Node) {
	t.Helper()
	testcluster.Await(t, "a node to be removed", func() error {
		for _, n := range c.Nodes {
			s, _ := n.Status()
			i := slices.IndexFunc(s.Nodes, func(n adminapi.Node) bool { return n.State == "down" })
			if i >= 0 {
				down = c.At(s.Nodes[i].Addr)
				return nil
			}
		}
		return errors.New("all are up")
	})
	return down
}

func TestQuorumSetsTheSmallestViewThatWrites(t *testing.T) {
	long(t)
	t.Parallel()
	for quorum, writes := range map[string][3]bool{
		// With five servers cut to three, then to two, then to one.
		"any":        {true, true, true},
		"two":        {true, true, false},
		"previous":   {true, true, false},
		"configured": {true, false, false},
	} {
		t.Run(quorum, func(t *testing.T) {
			t.Parallel()
			c := testcluster.NewNetworked(t, "--quorum="+quorum, "--managers=1", "--failure-timeout=1s")
			c.Add()
			for range 4 {
				c.Add("--role=server")
			}
			for _, n := range c.Nodes {
				n.Start("--join", testcluster.List(c.Nodes...), "--expect=5")
			}
			c.Settle()
			s, written := c.Client().Space("s"), 0
			for step, left := range []int{3, 2, 1} {
				c.Cut(c.Nodes[:left], c.Nodes[left:])
				status := c.Settle(c.Nodes[:left]...)
				if writes[step] {
					must(t, s.Out(bounded(t), left))
					written++
				} else {
					wantReadOnly(t, c, status)
				}
				wantCount(t, s, written)
			}
			c.Heal()
			must(t, s.Out(bounded(t), "healed"))
			c.Verify()
			wantCount(t, s, written+1)
		})
	}
}

func wantReadOnly(t *testing.T, c *testcluster.Cluster, status adminapi.Status) {
	t.Helper()
	if status.Buckets.ReadOnly != status.Buckets.Total {
		t.Fatalf("the buckets are %+v", status.Buckets)
	}
	testcluster.Await(t, "a write to be refused for the quorum", func() error {
		cl, err := client.Dial(context.Background(), testcluster.Addrs(c.Nodes[0]), client.WithPatience(500*time.Millisecond))
		if err != nil {
			return err
		}
		defer cl.Close()
		err = cl.Space("refused").Out(t.Context(), "x")
		if err == nil {
			t.Fatal("a write was accepted")
		} else if strings.Contains(err.Error(), "the cluster's quorum") {
			return nil
		}
		return err
	})
}
