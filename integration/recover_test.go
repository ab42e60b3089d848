//go:build unix

package integration

import (
	"os"
	"strings"
	"testing"

	"tuplespace.example/tsd/integration/internal/testcluster"
	"tuplespace.example/tsd/internal/protocol/adminapi"
)

func TestRecoverBringsBackAClusterThatLostItsMajority(t *testing.T) {
	onBothEngines(t, func(t *testing.T, engine string) {
		c := testcluster.New(t, engine)
		nodes := c.Form(3)
		load := startLoad(t, c.Client())
		load.finish()
		c.Settle()
		survivor := nodes[2]
		killAll(nodes[:2]...)
		survivor.AwaitLog("tsctl recover")
		status, output := c.TryTsctl("recover")
		wantText(t, output, survivor.Addr, "nothing was changed")
		if status != 3 {
			t.Fatalf("recover without a yes exited with status %d", status)
		}

		c.Tsctl("recover", "--yes")
		s := c.Settle()
		if s.Epoch != 2 {
			t.Fatalf("the epoch is %d", s.Epoch)
		}
		cl := c.Client()
		load.auditThrough(cl)
		must(t, cl.Space("s").Out(bounded(t), "after"))

		// A node from before the recovery stays out, and a new one gets in.
		newcomer := c.Join()
		nodes[0].Start()
		nodes[0].Await("that it is of an old epoch", func(s adminapi.Status) bool { return strings.Contains(s.Trouble, "recover") })
		s = c.Settle(survivor, newcomer)
		if len(s.Nodes) != 2 {
			t.Fatalf("the nodes are %+v", s.Nodes)
		}
		wantTuples(t, cl.Space("s"), `("after")`)
	})
}

func TestNodesThatWereRecoveredApartNeverMerge(t *testing.T) {
	t.Parallel()
	c := testcluster.New(t)
	nodes := c.Form(3)
	abandoned, kept := nodes[0], nodes[1]
	killAll(nodes...)
	// The abandoned node gets further, so that its history would win a comparison.
	for _, n := range only(abandoned, kept) {
		n.Start()
		n.AwaitLog("tsctl recover")
		c.Tsctl("recover", "--yes")
		c.Settle()
		must(t, c.Client().Space("s").Out(bounded(t), n.Addr))
		if n == abandoned {
			c.Join()
			c.Settle()
			killAll(c.Running()...)
		}
	}
	// This one has the abandoned history and no manager, so it asks anyone.
	follower := c.Nodes[len(nodes)]
	follower.Start("--join", kept.Addr)
	follower.AwaitLog("recovered apart")
	follower.Abandon()
	s := c.Settle()
	if len(s.Nodes) != 1 {
		t.Fatalf("the nodes are %+v", s.Nodes)
	}
	wantTuples(t, c.Client().Space("s"), `("`+kept.Addr+`")`)
}

func TestAnOldCopyOfTheFoundersDirectoryUndoesNothing(t *testing.T) {
	onBothEngines(t, func(t *testing.T, engine string) {
		c := testcluster.New(t, engine)
		founder := c.Form(1)[0]
		must(t, c.Client().Space("s").Out(bounded(t), "taken"))
		founder.Stop()
		must(t, os.CopyFS(c.Path("copy"), os.DirFS(founder.Dir)))
		founder.Start()
		c.Settle()
		others := only(c.Join(), c.Join())
		c.Settle()
		s := c.Client(others...).Space("s")
		must(t, failure(s.In(bounded(t), "taken")))
		must(t, s.Out(bounded(t), "kept"))

		founder.Kill()
		founder.Dir = c.Path("copy")
		founder.Start()
		founder.Await("that it has strayed", func(s adminapi.Status) bool { return strings.Contains(s.Trouble, "old copy") })
		c.Settle(others...)
		wantTuples(t, s, `("kept")`)
	})
}
