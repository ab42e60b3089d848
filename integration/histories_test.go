//go:build unix

package integration

import (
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
)

// These tests are of the moments at which one history of a cluster takes over from another.

// farAway returns an address that leads to a node, but only after a delay.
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
		time.Sleep(delay)
		far, err := net.Dial("tcp", n.Addr)
		if err != nil {
			return
		}
		relays.Go(func() {
			defer far.Close()
			_, _ = io.Copy(far, near) // either end may hang up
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
	c := testcluster.New(t, "--replicas=2", "--failure-timeout=1s")
	nodes := c.Launch(c.Add(), c.Add(), c.Add(), c.Add("--role=server"), c.Add("--role=server"))
	killAll(nodes[3:]...)
	nodes[0].Await("that only the lost buckets are short", func(s adminapi.Status) bool {
		return s.Buckets.Unavailable > 0 && s.Buckets.Short == s.Buckets.Unavailable && nodes[3].In(s).State == "down" && nodes[4].In(s).State == "down"
	})

	// Each writer counts the outs that were acknowledged in its space.
	v, cl := c.View(nodes[0]), c.Client()
	acknowledged := make([][]int64, 40)
	writing, stop := context.WithCancel(t.Context())
	var writers sync.WaitGroup
	defer writers.Wait()
	defer stop()
	for i := range acknowledged {
		space := cl.Space(fmt.Sprint("s", i))
		if !v.Node(v.Buckets[v.BucketOf(space.Name())].Primary).Up() {
			continue
		}
		writers.Go(func() {
			for n := int64(0); writing.Err() == nil; n++ {
				if space.Out(writing, n) == nil {
					acknowledged[i] = append(acknowledged[i], n)
				}
				time.Sleep(pace)
			}
		})
	}
	const delay = 700 * time.Millisecond
	c.Tsctl("recover", "--yes", "--server", strings.Join([]string{nodes[0].Addr, farAway(t, nodes[1], delay), farAway(t, nodes[2], delay)}, ","))
	stop()
	writers.Wait()

	total := 0
	for i, outs := range acknowledged {
		var n int64
		var kept []int64
		for _, err := range cl.Space(fmt.Sprint("s", i)).All(bounded(t), &n) {
			must(t, err)
			kept = append(kept, n)
		}
		total += len(outs)
		if lost := slices.DeleteFunc(outs, func(n int64) bool { return slices.Contains(kept, n) }); len(lost) > 0 {
			t.Errorf("space s%d lost %d acknowledged tuples", i, len(lost))
		}
	}
	if total == 0 {
		t.Error("nothing was written")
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
