//go:build unix

package integration

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/integration/internal/testcluster"
	"tuplespace.example/tsd/internal/protocol/adminapi"
	"tuplespace.example/tsd/internal/protocol/tuplecodec"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc"
)

// These tests are of the moments at which one history of a cluster takes over from another.

// farAway returns an address that leads to a node. A long request, such as the plan of a
// recovery, arrives only after a delay.
func farAway(t *testing.T, n *testcluster.Node, delay time.Duration) string {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	var relays sync.WaitGroup
	t.Cleanup(func() {
		l.Close()
		relays.Wait()
	})
	relay := func(near net.Conn) {
		defer near.Close()
		far, err := net.Dial("tcp", n.Addr)
		if err != nil {
			return
		}
		relays.Go(func() {
			defer far.Close()
			const short = 1 << 10
			if _, err := io.CopyN(far, near, short); err == nil {
				time.Sleep(delay)
				_, _ = io.Copy(far, near) // either end may hang up
			}
		})
		_, _ = io.Copy(near, far)
	}
	relays.Go(func() {
		for near, err := l.Accept(); err == nil; near, err = l.Accept() {
			relays.Go(func() { relay(near) })
		}
	})
	return l.Addr().String()
}

func TestARecoveryBesideAWorkingManagerLosesNoAcknowledgedWrite(t *testing.T) {
	long(t)
	t.Parallel()
	c := testcluster.New(t, "--replicas=2", "--failure-timeout=1500ms")
	nodes := c.Launch(c.Add(), c.Add(), c.Add(), c.Add("--role=server"), c.Add("--role=server"))
	killAll(nodes[3:]...)
	var v *view.View
	testcluster.Await(t, "the buckets that are left to settle", func() error {
		v = c.View(nodes[0])
		up := func(id view.NodeID) bool { return v.Node(id).Up() }
		moving := func(p view.Placement) bool { return !p.Settled() && slices.ContainsFunc(p.Members, up) }
		if v.Find(nodes[3].Addr).Up() || v.Find(nodes[4].Addr).Up() || slices.ContainsFunc(v.Buckets, moving) {
			return fmt.Errorf("the view is %d", v.Number)
		}
		return nil
	})

	// Of equal copies, that of the node with the highest ID is kept. That node is told first.
	survivors := slices.SortedFunc(slices.Values(nodes[:3]), func(a, b *testcluster.Node) int {
		return cmp.Compare(v.Find(b.Addr).ID, v.Find(a.Addr).ID)
	})
	near, far := survivors[0], survivors[1:]

	// From then on each writer tries the far nodes, until one has acknowledged its tuple.
	var writers sync.WaitGroup
	defer writers.Wait()
	writing, stop := context.WithTimeout(t.Context(), testcluster.Timeout)
	defer stop()
	acknowledged := make([]bool, 40)
	for i := range acknowledged {
		out := wire.Request{
			Op: wire.OpOut, Space: fmt.Sprint("s", i), Tuples: []wire.Put{{Tuple: tuplecodec.AppendInt(nil, 1)}},
			Keyed: true, Session: wire.Session{Client: uint64(i)}, Sequence: 1,
		}
		writers.Go(func() {
			for try := 0; writing.Err() == nil && !acknowledged[i]; try++ {
				time.Sleep(2 * pace)
				if strings.Contains(near.Log(), "starting a new epoch") {
					acknowledged[i] = rpc.Ask(writing, rpc.Config{}, far[try%2].Addr, &out, nil) == nil
				}
			}
		})
	}
	const delay = 3500 * time.Millisecond // the old manager needs a failure timeout to go on without near
	c.Tsctl("recover", "--yes", "--server", strings.Join([]string{near.Addr, farAway(t, far[0], delay), farAway(t, far[1], delay)}, ","))
	c.Settle()
	stop()
	writers.Wait()

	if !slices.Contains(acknowledged, true) {
		t.Fatal("nothing was written")
	}
	cl := c.Client()
	for i, ok := range acknowledged {
		if ok {
			wantTuples(t, cl.Space(fmt.Sprint("s", i)), "(1)")
		}
	}
}

func TestNodesThatARecoveryLeftOutStopServingForGood(t *testing.T) {
	t.Parallel()
	c := testcluster.New(t)
	nodes := c.Form(3)
	leftOut, survivor := nodes[:2], nodes[2]
	killAll(leftOut...)
	survivor.AwaitLog("tsctl recover")
	c.Tsctl("recover", "--yes")
	wantNoService := func() {
		t.Helper()
		for _, n := range leftOut {
			n.Start()
		}
		for _, n := range leftOut {
			n.Await("that it was left out", func(s adminapi.Status) bool { return strings.Contains(s.Trouble, "recovered without it") })
		}
		for _, n := range leftOut {
			status, _, err := request(n, "GET", "/readyz", "", "")
			if err != nil || status == 200 {
				t.Fatalf("%s answers readyz with %d, %v", n, status, err)
			}
		}
	}
	wantNoService()

	// They remember it when nobody is there to tell them.
	for _, n := range nodes {
		n.Stop()
	}
	wantNoService()
	cl, err := client.Dial(bounded(t), testcluster.Addrs(leftOut...), client.WithPatience(2*time.Second))
	must(t, err)
	defer cl.Close()
	wantText(t, fmt.Sprint(cl.Space("s").Out(bounded(t), "x")), "recovered without it")
}

func TestAFounderWithAnEmptyDirectoryFoundsNoSecondCluster(t *testing.T) {
	t.Parallel()
	c := testcluster.New(t)
	founder := c.Form(1)[0]
	others := only(c.Join(), c.Join())
	c.Settle()
	founder.Kill()
	c.Settle()
	must(t, os.RemoveAll(founder.Dir))
	wantRefusal(t, founder, nil, "second cluster", "--join")

	// If its old peers are out of reach at first, it stops when they dial.
	must(t, os.RemoveAll(founder.Dir))
	for _, n := range others {
		n.Pause()
	}
	founder.Start()
	c.Settle(founder)
	for _, n := range others {
		n.Resume()
	}
	status, output := founder.Wait()
	if status != 1 {
		t.Fatalf("it exited with status %d", status)
	}
	wantText(t, output, "second cluster")

	must(t, os.RemoveAll(founder.Dir))
	founder.Start("--join", others[0].Addr)
	c.Settle()
}

// fencingToken takes and frees a lock, and returns its token.
func fencingToken(t *testing.T, c *testcluster.Cluster) uint64 {
	t.Helper()
	lock, err := c.Client().Space("locks").Lock(bounded(t), "nightly")
	must(t, err)
	must(t, lock.Unlock())
	return lock.Token()
}

func TestFencingTokensGrowAcrossRestoresAndRecoveries(t *testing.T) {
	t.Parallel()
	var highest uint64
	wantGrowth := func(c *testcluster.Cluster, when string) {
		t.Helper()
		token := fencingToken(t, c)
		if token <= highest {
			t.Fatalf("%s the token is %d, after %d", when, token, highest)
		}
		highest = token
	}
	first := testcluster.New(t)
	first.Form(1)
	backup := first.Path("backup")
	first.Tsctl("out", "kept")
	first.Tsctl("backup", backup)
	wantGrowth(first, "after the backup")
	for range 2 {
		c := testcluster.New(t)
		c.Form(1)
		c.Tsctl("restore", backup)
		wantGrowth(c, "after a restore")
	}

	// The survivor has missed the latest tokens.
	c := testcluster.New(t)
	nodes := c.Form(3)
	highest = 0
	nodes[2].Stop()
	wantGrowth(c, "at first")
	killAll(nodes[:2]...)
	nodes[2].Start()
	nodes[2].AwaitLog("tsctl recover")
	c.Tsctl("recover", "--yes")
	wantGrowth(c, "after a recovery")
}

func TestAFounderWithAnEmptyDirectoryThatStartsFirstKeepsNobodyOut(t *testing.T) {
	t.Parallel()
	c := testcluster.New(t)
	founder := c.Form(1)[0]
	others := only(c.Join(), c.Join())
	c.Settle()
	c.Tsctl("out", "kept")
	killAll(c.Nodes...)
	must(t, os.RemoveAll(founder.Dir))
	founder.Start()
	c.Settle(founder)
	for _, n := range others {
		n.Start("--join", founder.Addr)
	}
	_, output := founder.Wait()
	wantText(t, output, "second cluster")
	c.Settle(others...)
	wantTuples(t, c.Client().Space("default"), `("kept")`)
}
