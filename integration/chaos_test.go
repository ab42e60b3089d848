//go:build unix

package integration

import (
	"cmp"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"tuplespace.example/tsd/integration/internal/testcluster"
	"tuplespace.example/tsd/internal/testkit/lincheck"
)

// CHAOS_TIME is how long each engine suffers faults. CHAOS_SEED picks the shape of
// the cluster, the faults and the requests, though not how they interleave.
func TestHistoriesAreLinearizableUnderRandomFaults(t *testing.T) {
	long(t)
	length, err := time.ParseDuration(cmp.Or(os.Getenv("CHAOS_TIME"), "12s"))
	must(t, err)
	seed, err := strconv.ParseUint(cmp.Or(os.Getenv("CHAOS_SEED"), "0"), 10, 64)
	must(t, err)
	onBothEngines(t, func(t *testing.T, engine string) {
		shape := shapes[seed%uint64(len(shapes))]
		t.Logf("CHAOS_SEED=%d: %d nodes with %q", seed, shape.nodes, shape.flags)
		c := testcluster.NewNetworked(t, append([]string{engine}, shape.flags...)...)
		c.ControlDisks()
		c.Form(shape.nodes)
		r, rounds := startRecording(t, c, seed), startRounds(t, c.Client())
		n := nemesis{t: t, c: c, rand: rand.New(rand.NewPCG(seed, uint64(len(engine))))}
		for end := time.Now().Add(length); time.Now().Before(end); {
			n.strike()
			r.progress()
			rounds.progress()
		}
		n.logf("settle")
		c.Verify()
		rounds.finish()
		ops := r.finish()
		n.logf("check the history")
		must(t, lincheck.Check(ops, 5*time.Minute))
	})
}

// shapes are the clusters on trial. With --replicas, every fault moves buckets.
var shapes = []struct {
	nodes int
	flags []string
}{
	{4, []string{"--replicas=3"}},
	{3, nil},
	{5, []string{"--replicas=2", "--managers=5"}},
	{3, []string{"--reads=ordered", "--quorum=previous"}},
	{4, []string{"--servers=2"}},
}

// nemesis inflicts faults.
type nemesis struct {
	t    *testing.T
	c    *testcluster.Cluster
	rand *rand.Rand
	// deck has the faults that are yet to come before any is repeated.
	deck []int
}

// A fault harms a node, and returns what mends the harm.
var faults = []struct {
	name    string
	inflict func(c *testcluster.Cluster, victim, other *testcluster.Node) (mend func())
}{
	{"kill -9", func(_ *testcluster.Cluster, victim, _ *testcluster.Node) func() {
		victim.Kill()
		return func() { victim.Start() }
	}},
	{"stop", func(_ *testcluster.Cluster, victim, _ *testcluster.Node) func() {
		victim.Disk.Mend() // A node cannot stop cleanly without its disk.
		victim.Stop()
		return func() { victim.Start() }
	}},
	{"pause", func(_ *testcluster.Cluster, victim, _ *testcluster.Node) func() {
		victim.Pause()
		return victim.Resume
	}},
	{"isolate", func(c *testcluster.Cluster, victim, _ *testcluster.Node) func() {
		c.Cut(only(victim), c.Running(victim))
		return c.Heal
	}},
	{"cut off with another", func(c *testcluster.Cluster, victim, other *testcluster.Node) func() {
		c.Cut(only(victim, other), c.Running(victim, other))
		return c.Heal
	}},
	{"cut one link, one way", func(c *testcluster.Cluster, victim, other *testcluster.Node) func() {
		c.Drop(only(victim), only(other))
		return c.Heal
	}},
	{"reject packets", func(c *testcluster.Cluster, victim, _ *testcluster.Node) func() {
		c.Reject(c.Running(victim), only(victim))
		return c.Heal
	}},
	{"slow disk", func(_ *testcluster.Cluster, victim, _ *testcluster.Node) func() {
		victim.Disk.Slow(slowWrite)
		time.Sleep(3 * time.Second) // It takes longer to notice than a death.
		return victim.Disk.Mend
	}},
	{"stuck disk", func(_ *testcluster.Cluster, victim, _ *testcluster.Node) func() {
		victim.Disk.Stick()
		time.Sleep(time.Second)
		return victim.Disk.Mend
	}},
	{"links of 10 Mbit/s", thinLinks(10)},
	{"links of 50 Mbit/s", thinLinks(50)},
	{"kill -9 all", func(c *testcluster.Cluster, _, _ *testcluster.Node) func() {
		nodes := c.Running()
		killAll(nodes...)
		return func() {
			for _, n := range nodes {
				n.Start()
			}
		}
	}},
}

// thinLinks slows every link, and then fills the victim's with an out that takes it most
// of a second, so that the copies and the heartbeats have something to wait behind.
func thinLinks(megabits int) func(c *testcluster.Cluster, victim, other *testcluster.Node) func() {
	return func(c *testcluster.Cluster, victim, _ *testcluster.Node) func() {
		c.ThinLinks(megabits)
		tuples := slices.Repeat([]string{`["` + strings.Repeat("x", 100_000) + `"]`}, megabits)
		body := `{"ttl": "5s", "tuples": [` + strings.Join(tuples, ",") + `]}`
		// Another fault may well make it fail.
		go request(victim, "POST", "/v1/spaces/bulk/out", "", body) //nolint:errcheck
		time.Sleep(2 * time.Second)
		return c.WidenLinks
	}
}

// strike inflicts one or two faults that overlap, sometimes during a join, and
// mends them. It does not always wait for the cluster to get over them.
func (n *nemesis) strike() {
	joins := n.rand.IntN(3) == 0
	if joins {
		newcomer := n.c.Join()
		n.logf("join %s", newcomer)
		newcomer.AwaitLog(" arrived")
	}
	var mends []func()
	for range 1 + n.rand.IntN(2) {
		nodes := n.shuffled()
		if len(nodes) >= 2 {
			fault := faults[n.draw()]
			n.logf("%s: %s (%s)", fault.name, nodes[0], nodes[1])
			mends = append(mends, fault.inflict(n.c, nodes[0], nodes[1]))
			time.Sleep(time.Duration(n.rand.IntN(1200)) * time.Millisecond) // round the failure timeout
		}
	}
	n.logf("mend")
	for _, mend := range mends {
		mend()
	}
	// SIGTERM and tsctl are for a process that has got as far as its port.
	for _, node := range n.c.Running() {
		node.AwaitLog("msg=listening")
	}
	if joins || n.rand.IntN(2) == 0 {
		n.c.Settle()
	}
	if joins {
		victim := n.shuffled()[0]
		n.logf("tsctl kill %s", victim)
		n.c.Retire(victim)
	}
}

func (n *nemesis) draw() (fault int) {
	if len(n.deck) == 0 {
		n.deck = n.rand.Perm(len(faults))
	}
	fault, n.deck = n.deck[0], n.deck[1:]
	return fault
}

func (n *nemesis) shuffled() []*testcluster.Node {
	nodes := n.c.Running()
	n.rand.Shuffle(len(nodes), func(i, j int) { nodes[i], nodes[j] = nodes[j], nodes[i] })
	return nodes
}

func (n *nemesis) logf(format string, args ...any) {
	n.t.Helper()
	n.t.Logf(time.Now().Format("15:04:05.000 ")+format, args...)
}
