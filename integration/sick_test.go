//go:build unix

package integration

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/integration/internal/testcluster"
	"tuplespace.example/tsd/internal/protocol/adminapi"
	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// slowWrite is how long a sick disk takes.
const slowWrite = 50 * time.Millisecond

// formOnFastDisks forms a cluster of three whose disks the test can make sick.
func formOnFastDisks(t testing.TB, flags ...string) *testcluster.Cluster {
	t.Helper()
	c := testcluster.New(t, flags...)
	c.ControlDisks()
	c.Form(3)
	return c
}

func TestARejectingFirewallCausesNoStaleRead(t *testing.T) {
	onBothEngines(t, func(t *testing.T, engine string) {
		c := testcluster.NewNetworked(t, engine, "--failure-timeout=2s")
		c.Form(3)
		leader := c.Leader()
		lone := c.Running(leader)[0]
		spaces := []string{c.SpaceLedBy(lone), c.SpaceLedBy(leader)}
		var pollers []*poller
		for _, space := range spaces {
			post(t, leader, space+"/out", "put", `{"tuples": [["old"]]}`)
			pollers = append(pollers, startPoller(t, lone, space))
		}

		// The others take it for dead at once, while it lives and has its lease.
		c.Reject(c.Running(lone), only(lone))
		var takes sync.WaitGroup
		cl := c.Client(leader)
		for i, space := range spaces {
			takes.Go(func() {
				if _, err := cl.Space(space).In(bounded(t), "old"); err != nil {
					t.Error(err)
				}
				pollers[i].lastInTime.Store(pollers[i].asked.Load())
			})
		}
		takes.Wait()
		c.Settle(c.Running(lone)...)
		c.Heal()
		c.Verify()
		for _, p := range pollers {
			if p.found.Load() > p.lastInTime.Load() {
				t.Errorf("read %d found a tuple that was taken before read %d", p.found.Load(), p.lastInTime.Load()+1)
			}
		}
	})
}

// poller sends one node a read every few milliseconds, whether or not it answers,
// and so keeps it in need of a lease.
type poller struct {
	// asked numbers the latest read, and found the latest that had a match.
	// lastInTime is the last that was sent before the match had surely gone.
	asked, found, lastInTime atomic.Uint64
}

func startPoller(t *testing.T, n *testcluster.Node, space string) *poller {
	t.Helper()
	p, r := new(poller), newReader(t, n, space)
	// Both goroutines end when the connection is closed, with the test.
	go func() {
		for err := error(nil); err == nil; time.Sleep(3 * time.Millisecond) {
			r.request.ID = p.asked.Add(1)
			_, err = r.conn.Write(wire.Frame(&r.request))
		}
	}()
	go func() {
		for m, err := r.frames.Read(); err == nil; m, err = r.frames.Read() {
			var result wire.Result
			if reply, ok := m.(*wire.Reply); ok && codec.Decode(reply.Result, &result) == nil && len(result.Matches) > 0 {
				p.found.Store(max(p.found.Load(), reply.ID))
			}
		}
	}()
	testcluster.Await(t, "reads at "+n.Addr, func() error {
		if p.found.Load() < 50 {
			return fmt.Errorf("read %d was the last to find the tuple", p.found.Load())
		}
		return nil
	})
	return p
}

func TestASlowMemberIsKeptOutUntilItKeepsUp(t *testing.T) {
	t.Parallel()
	for _, leads := range []bool{false, true} {
		t.Run(fmt.Sprint("it leads the manager: ", leads), func(t *testing.T) {
			if leads {
				long(t)
			}
			t.Parallel()
			c := formOnFastDisks(t)
			slow := c.Leader()
			if !leads {
				slow = c.Running(slow)[0]
			}
			witness, load := c.Running(slow)[0], startLoad(t, c.Client())
			slow.Disk.Slow(slowWrite)
			out := witness.Await("that a member is slow", func(s adminapi.Status) bool {
				return slow.In(s).Copies == 0 && strings.Contains(slow.In(s).Trouble, "slow")
			})
			wantText(t, c.Tsctl("status"), "slow")
			wantLasting(t, load, 6*time.Second, witness, func(s adminapi.Status) bool {
				return slow.In(s).Copies == 0 && !changedMembers(s, out.View)
			})

			slow.Disk.Mend()
			c.Verify()
			load.finish()
		})
	}
}

func TestTheSlowerOfTheLastTwoMembersIsNamedAndKept(t *testing.T) {
	long(t)
	t.Parallel()
	c := formOnFastDisks(t)
	witness, slow := c.Nodes[0], c.Nodes[1]
	c.Nodes[2].Kill()
	c.Settle(witness, slow)
	load := startLoad(t, c.Client())
	slow.Disk.Slow(slowWrite)
	witness.Await("that a member holds writes up", func(s adminapi.Status) bool {
		return slow.In(s).Copies > 0 && strings.Contains(slow.In(s).Trouble, "holds writes up")
	})
	wantText(t, c.Tsctl("status"), "cannot spare it")
	slow.Disk.Mend()
	witness.Await("that it keeps up", func(s adminapi.Status) bool { return slow.In(s).Trouble == "" })
	load.finish()
}

// changedMembers reports whether any node joined or was removed after a view.
func changedMembers(s adminapi.Status, after uint64) bool {
	return slices.ContainsFunc(s.History, func(c adminapi.Change) bool { return c.View > after && c.Reason != "rebalanced" })
}

// wantLasting requires the load to make progress and a node's status to stay as it
// should. That nothing happens is no condition to wait for, so only time can show it.
func wantLasting(t *testing.T, load *load, length time.Duration, n *testcluster.Node, ok func(adminapi.Status) bool) {
	t.Helper()
	for end := time.Now().Add(length); time.Now().Before(end); {
		load.progress()
		s, err := n.Status()
		must(t, err)
		if !ok(s) {
			t.Fatalf("the nodes are %+v, after %+v", s.Nodes, s.History)
		}
	}
}

func TestNobodyIsRemovedWhenAllDisksAreSlow(t *testing.T) {
	long(t)
	t.Parallel()
	c := formOnFastDisks(t)
	load, before := startLoad(t, c.Client()), c.Settle()
	for _, n := range c.Nodes {
		n.Disk.Slow(slowWrite)
	}
	wantLasting(t, load, 8*time.Second, c.Nodes[0], func(s adminapi.Status) bool { return !changedMembers(s, before.View) })
	load.finish()
}

func TestWritesGoOnWhenTheLeadersDiskIsStuck(t *testing.T) {
	onBothEngines(t, func(t *testing.T, engine string) {
		c := formOnFastDisks(t, engine)
		leader := c.Leader()
		load := startLoad(t, c.Client(), c.SpaceLedBy(leader))
		leader.Disk.Stick()
		c.Settle(c.Running(leader)...)
		load.progress()
		leader.Disk.Mend()
		c.Verify()
		load.finish()
	})
}

func TestALeaseCountsOnlyTheTimeInWhichTheClusterWorks(t *testing.T) {
	t.Parallel()
	c := testcluster.New(t, "--failure-timeout=3s")
	c.Form(3)
	primary := c.Leader()
	space := c.SpaceLedBy(primary)
	post(t, primary, space+"/out", "put", `{"tuples": [["before"], ["during"], ["abandoned"]]}`)
	take := func(name string) string {
		var taken struct{ Tx string }
		must(t, json.Unmarshal([]byte(post(t, primary, space+"/inp", name, `{"template": ["`+name+`"], "lease": "2s"}`)), &taken))
		return taken.Tx
	}
	take("abandoned")
	before := take("before")
	c.Running(primary)[0].Pause()
	during := take("during") // This waits for the follower to be removed.
	for _, tx := range []string{before, during} {
		post(t, primary, space+"/tx/"+tx+"/commit", tx, `{}`)
	}
	s := c.Client(primary).Space(space)
	must(t, failure(s.Rd(bounded(t), "abandoned")))
	wantTuples(t, s, `("abandoned")`)
}

// BenchmarkSlowMember reports the rate of writes from 5 s after one disk became
// slow, as a ratio to the rate before.
func BenchmarkSlowMember(b *testing.B) {
	for _, leads := range []bool{false, true} {
		b.Run(fmt.Sprint("leads=", leads), func(b *testing.B) {
			c := formOnFastDisks(b)
			slow := c.Leader()
			if !leads {
				slow = c.Running(slow)[0]
			}
			rate := startPairs(b, c.Client())
			healthy := rate(3 * time.Second)
			slow.Disk.Slow(slowWrite)
			rate(5 * time.Second)
			b.ReportMetric(rate(10*time.Second)/healthy, "×healthy")
			b.ReportMetric(0, "ns/op")
		})
	}
}

// BenchmarkStuckLeader reports how long a write takes when the disk of the
// manager's leader has just stopped.
func BenchmarkStuckLeader(b *testing.B) {
	for _, engine := range []string{"raft", "multipaxos"} {
		b.Run(engine, func(b *testing.B) {
			c := formOnFastDisks(b, "--consensus="+engine)
			leader := c.Leader()
			s := c.Client().Space(c.SpaceLedBy(leader))
			leader.Disk.Stick()
			began := time.Now()
			must(b, s.Out(bounded(b), 1))
			b.ReportMetric(time.Since(began).Seconds(), "s/write")
			b.ReportMetric(0, "ns/op")
		})
	}
}

// startPairs makes 16 callers put and take until the benchmark ends. It returns a
// function that waits, and gives the pairs a second meanwhile.
func startPairs(b *testing.B, cl *client.Client) (rate func(time.Duration) float64) {
	var pairs atomic.Int64
	var callers sync.WaitGroup
	b.Cleanup(callers.Wait)
	pair := func(ctx context.Context, s *client.Space) error {
		if err := s.Out(ctx, 1); err != nil {
			return err
		}
		return failure(s.In(ctx, 1))
	}
	for i := range 16 {
		callers.Go(func() {
			for ctx := b.Context(); ctx.Err() == nil; pairs.Add(1) {
				if err := pair(ctx, cl.Space(fmt.Sprint("pairs-", i))); err != nil && ctx.Err() == nil {
					b.Error(err)
					return
				}
			}
		})
	}
	return func(length time.Duration) float64 {
		before := pairs.Load()
		time.Sleep(length)
		return float64(pairs.Load()-before) / length.Seconds()
	}
}
