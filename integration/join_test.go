//go:build unix

package integration

import (
	"slices"
	"strings"
	"testing"
	"time"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/integration/internal/testcluster"
	"tuplespace.example/tsd/internal/protocol/adminapi"
	"tuplespace.example/tsd/tuplespace"
)

// fill puts n tuples of about a kilobyte.
func fill(t *testing.T, s *client.Space, n int) {
	t.Helper()
	var tuples []tuplespace.Tuple
	for i := range n {
		tuples = append(tuples, tuplespace.Tuple{i, strings.Repeat("x", 1000)})
	}
	_, err := s.PutAll(bounded(t), tuples)
	must(t, err)
}

func wantCount(t *testing.T, s *client.Space, want int) {
	t.Helper()
	n, err := s.Count(bounded(t), tuplespace.Rest)
	if n != want || err != nil {
		t.Fatalf("%s has %d tuples, %v; want %d", s.Name(), n, err, want)
	}
}

// park is a join that is held at its park, for a failure timeout, by a newcomer
// that is paused.
type park struct {
	newcomer, donor *testcluster.Node
	view            uint64
}

// holds reports whether the donor is still in the same park.
func (p *park) holds() bool {
	s, err := p.donor.Status()
	return err == nil && s.View == p.view && p.donor.In(s).State == "parked"
}

// catchPark joins a server, and lets it run only in short bursts. Under load a
// park then waits for its next burst. If the park slips by, or during reports
// that it ended too soon, the server is killed and another one tries.
func catchPark(t *testing.T, c *testcluster.Cluster, donor *testcluster.Node, during func(*park) bool) *park {
	t.Helper()
	for range 10 {
		p := &park{donor: donor, newcomer: c.Join("--role=server")}
		p.newcomer.AwaitLog("msg=listening")
		if p.stutter(t) && during(p) {
			return p
		}
		p.newcomer.Resume()
		c.Settle()
		c.Retire(p.newcomer)
		c.Settle()
	}
	t.Fatal("no join was caught while it was parked")
	return nil
}

func (p *park) stutter(t *testing.T) bool {
	t.Helper()
	burst, down := 5*time.Millisecond, false
	for deadline := time.Now().Add(testcluster.Timeout); time.Now().Before(deadline); {
		p.newcomer.Pause()
		s, err := p.donor.Status()
		must(t, err)
		if p.newcomer.In(s).State != "" {
			time.Sleep(2 * pace) // the load gets ahead of it
			s, err = p.donor.Status()
			must(t, err)
		}
		p.view = s.View
		if p.newcomer.In(s).Copies > 0 {
			return false
		}
		if p.donor.In(s).State == "parked" {
			return true
		}
		// On a busy machine a burst may be too short for its heartbeats. It is then removed,
		// and for longer each time.
		wasDown := down
		down = p.newcomer.In(s).State == "down"
		if down && !wasDown {
			burst = min(3*burst, 135*time.Millisecond)
		}
		p.newcomer.Resume()
		time.Sleep(burst)
	}
	t.Fatalf("%s does not join", p.newcomer)
	return false
}

func TestAJoinParksWritesButNotReadsAndCopiesEverything(t *testing.T) {
	onBothEngines(t, func(t *testing.T, engine string) {
		c := testcluster.New(t, engine, "--failure-timeout=1s")
		manager, donor := c.Add("--role=manager"), c.Add("--role=server")
		for _, n := range c.Nodes {
			n.Start("--join", testcluster.List(c.Nodes...), "--expect=2")
		}
		c.Settle()
		cl := c.Client()
		fill(t, cl.Space("bulk"), 2000)
		load := startLoad(t, cl)

		var writes []<-chan error
		p := catchPark(t, c, donor, func(p *park) bool {
			write := background(func() error { return cl.Space("late").Out(t.Context(), "x") })
			writes = append(writes, write)
			for range 5 {
				wantCount(t, cl.Space("bulk"), 2000)
			}
			written := len(write) > 0
			held := p.holds()
			if held && written {
				t.Fatal("a write went through while its bucket was parked")
			}
			return held
		})
		p.newcomer.Resume()
		for _, write := range writes {
			must(t, <-write)
		}
		c.Settle()
		load.finish()

		donor.Kill()
		c.Settle(manager, p.newcomer)
		load.auditThrough(cl)
		wantCount(t, cl.Space("bulk"), 2000)
		wantCount(t, cl.Space("late"), len(writes))
	})
}

func TestAJoinSurvivesADeathWhileParked(t *testing.T) {
	long(t)
	onBothEngines(t, func(t *testing.T, engine string) {
		c := testcluster.New(t, engine, "--failure-timeout=1s")
		c.Form(3)
		fill(t, c.Client().Space("bulk"), 500)
		load := startLoad(t, c.Client())
		for _, role := range []string{"newcomer", "donor", "leader"} {
			leader := c.Leader()
			donor := c.Running(leader)[0]
			p := catchPark(t, c, donor, (*park).holds)
			victim := map[string]*testcluster.Node{"newcomer": p.newcomer, "donor": donor, "leader": leader}[role]
			victim.Kill()
			if victim != p.newcomer {
				p.newcomer.Resume()
			}
			c.Settle()
			load.progress()
			victim.Start()
			c.Verify()
			c.Retire(p.newcomer)
		}
		load.finish()
		wantCount(t, c.Client().Space("bulk"), 500)
	})
}

func TestKillFinishesWhatIsInFlightAndTheNodeStaysOut(t *testing.T) {
	onBothEngines(t, func(t *testing.T, engine string) {
		c := testcluster.New(t, engine)
		c.Form(3)
		victim := c.Leader()
		id, space := victim.In(c.Settle()).ID, c.SpaceLedBy(victim)
		cl := c.Client(victim)
		waiter := background(func() error { _, err := cl.Space(space).In(bounded(t), "wake"); return err })
		awaitWaiters(t, victim, space, 1)
		load := startLoad(t, cl)

		c.Retire(victim)
		must(t, cl.Space(space).Out(bounded(t), "wake"))
		must(t, <-waiter)
		rest := c.Running()
		victim.Start("--join", testcluster.List(rest...))
		victim.AwaitLog("it was killed, and stays out")
		state := victim.In(c.Settle(rest...)).State
		if state != "killed" {
			t.Fatalf("the node is %s", state)
		}
		c.Tsctl("join", victim.Addr, "--server", testcluster.List(rest...))
		if victim.In(c.Settle()).ID == id {
			t.Fatal("the killed node came back under its old ID")
		}

		for _, n := range rest {
			c.Retire(n)
			c.Settle()
		}
		status, output := c.TryTsctl("kill", victim.Addr)
		wantText(t, output, "last copy")
		if status != 3 {
			t.Fatalf("killing the last copy exited with status %d", status)
		}
		load.finish()
	})
}

func TestAClusterGrowsFromFiveToThirteenAndLosesTwo(t *testing.T) {
	long(t)
	c := testcluster.New(t, "--replicas=3", "--failure-timeout=2s") // it runs alone, as it needs the whole machine
	first := c.Form(5)
	load := startLoad(t, c.Client())
	for range 8 {
		c.Add().Start("--join", testcluster.List(first...))
	}
	wantEvenTable(t, c.Settle(), 13)
	load.progress()

	// Three copies survive any two deaths, but three voters only one.
	leader, s := c.Leader(), c.Settle()
	plain := slices.DeleteFunc(c.Running(), func(n *testcluster.Node) bool { return n.In(s).Manager })
	leader.Kill()
	plain[0].Kill()
	wantEvenTable(t, c.Settle(), 11)
	load.finish()
	c.Verify()
}

func wantEvenTable(t *testing.T, s adminapi.Status, servers int) {
	t.Helper()
	within := func(n, total int) bool { return total/servers <= n && n <= (total+servers-1)/servers }
	for _, n := range s.Nodes {
		if n.State == "live" && (!within(n.Copies, 3*s.Buckets.Total) || !within(n.Primaries, s.Buckets.Total)) {
			t.Errorf("of %d servers, %s has %d copies and %d primaries", servers, n.Addr, n.Copies, n.Primaries)
		}
	}
	if s.Buckets.Short > 0 {
		t.Errorf("%d buckets are short of copies", s.Buckets.Short)
	}
}

func TestASpareTakesThePlaceOfALostServer(t *testing.T) {
	t.Parallel()
	c := testcluster.New(t, "--servers=2")
	c.Form(3)
	load := startLoad(t, c.Client())
	for range 2 {
		s := c.Settle()
		nodes := slices.SortedFunc(slices.Values(c.Nodes), func(a, b *testcluster.Node) int { return a.In(s).Copies - b.In(s).Copies })
		spare, victim := nodes[0], nodes[1]
		if spare.In(s).State != "spare" || spare.In(s).Copies != 0 || victim.In(s).Copies != s.Buckets.Total {
			t.Fatalf("the nodes are %+v", s.Nodes)
		}
		victim.Kill()
		s = c.Settle()
		if spare.In(s).Copies != s.Buckets.Total || s.Buckets.Short != 0 {
			t.Fatalf("after a death the nodes are %+v", s.Nodes)
		}
		load.progress()
		victim.Start()
		state := victim.In(c.Settle()).State
		if state != "spare" {
			t.Fatalf("the server came back %s", state)
		}
	}
	load.finish()
	c.Verify()
}

func TestPrimaryAndBackupWorkDownToOneServerAndBack(t *testing.T) {
	t.Parallel()
	c := testcluster.New(t, "--servers=2")
	servers := only(c.Add(), c.Add())
	c.Add("--role=manager")
	for _, n := range c.Nodes {
		n.Start("--join", testcluster.List(c.Nodes...), "--expect=3")
	}
	c.Settle()
	load := startLoad(t, c.Client())
	for _, n := range servers {
		n.Kill()
		c.Settle()
		load.progress()
		n.Start()
		c.Settle()
	}
	load.finish()
	c.Verify()
}
