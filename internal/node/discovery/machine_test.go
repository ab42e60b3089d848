package discovery

import (
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
)

var storms = flag.Int("storms", 25, "the number of seeds for each test of random faults")

func TestFoundingGroupsNeverShareANode(t *testing.T) {
	split := 0
	eachWay(t, *storms, func(s *sim, o Options) {
		o.Expect = 2 + s.rand.IntN(2)
		s.add(4+s.rand.IntN(4), o)
		s.storm(12 * time.Second)
		s.await(30*time.Second, "every node to be in a cluster", func() bool {
			return !slices.ContainsFunc(s.nodes, func(n *simNode) bool { return n.cluster == 0 })
		})
		if len(s.groups) > 1 {
			split++
		}
	})
	if split == 0 {
		t.Error("no storm founded two clusters, so no groups were compared")
	}
}

func TestExpectingAMajorityGivesOneClusterAfterAnyFaults(t *testing.T) {
	eachWay(t, *storms, func(s *sim, o Options) {
		n := 2 + s.rand.IntN(6)
		o.Expect = n - s.rand.IntN((n+1)/2)
		s.add(n, o)
		s.storm(12 * time.Second)
		s.awaitClusters(15*time.Second, 1)
	})
}

func TestNodesThatReachEachOtherFormOneClusterHoweverFewTheyExpect(t *testing.T) {
	eachWay(t, *storms, func(s *sim, o Options) {
		o.Expect = 1 + s.rand.IntN(3)
		s.hostOdds, s.maxDelay = 1+s.rand.IntN(100), 4*simStep
		nodes, gap := s.add(9, o), 1+s.rand.IntN(20)
		for _, i := range s.rand.Perm(len(nodes)) {
			s.start(nodes[i])
			s.run(time.Duration(s.rand.IntN(gap)) * simStep)
		}
		s.awaitClusters(30*time.Second, 1)
	})
}

func TestTwoCutHalvesBecomeOneClusterWhenHealed(t *testing.T) {
	eachWay(t, 10, func(s *sim, o Options) {
		o.Expect, s.loss = 5, 0.1
		nodes := s.add(5, o)
		for _, i := range s.rand.Perm(5)[:2] {
			nodes[i].side = 1
		}
		s.start(nodes...)
		s.run(6 * time.Second)
		s.wantFounded(0)
		clear(s.sent)
		for _, n := range nodes {
			n.side = 0
		}
		s.awaitClusters(6*time.Second, 1)
		if s.groups[0][0] != simAddr(0) || s.sent[kindHandOver] == 0 || s.sent[kindGoodbye] == 0 {
			s.fatalf("%v founded the cluster, after %v", s.groups, s.sent)
		}
	})
}

func TestSeedsFormAClusterWithinAFewRoundTripsOfTheLastStart(t *testing.T) {
	for last := range 3 {
		s := newSim(t, last)
		nodes := s.add(3, Options{Expect: 3, CanFound: true})
		s.start(nodes[(last+1)%3], nodes[(last+2)%3])
		s.run(5 * time.Second)
		s.start(nodes[last])
		s.awaitClusters(12*simStep, 1)
	}
}

func TestNodesMeetThroughASeedThatCannotFound(t *testing.T) {
	s := newSim(t, 0)
	nodes := s.add(4, Options{Expect: 4, CanFound: true, Seeds: []string{simAddr(0)}})
	nodes[0].options.CanFound, nodes[1].options.Expect = false, 0
	s.start(nodes...)
	s.awaitClusters(2*time.Second, 1)
	if s.groups[0][0] != simAddr(2) {
		s.fatalf("%v founded the cluster", s.groups)
	}
}

func TestNodesThatMayNotFoundWaitAndSayWhy(t *testing.T) {
	for want, o := range map[string]Options{
		"give --expect":         {CanFound: true},
		"for a manager":         {Expect: 2},
		"3 of the expected 4 a": {Expect: 4, CanFound: true},
	} {
		s := newSim(t, 0)
		s.start(s.add(3, o)...)
		s.run(10 * time.Second)
		s.wantFounded(0)
		got := s.nodes[0].machine.Waiting()
		if !strings.Contains(got, want) {
			t.Errorf("%+v is %q, want %q", o, got, want)
		}
	}
}

func TestTheLargestExpectationInAGroupHolds(t *testing.T) {
	s := newSim(t, 0)
	nodes := s.add(3, Options{Expect: 2, CanFound: true})
	nodes[1].options.Expect = 3
	s.start(nodes[:2]...)
	s.run(5 * time.Second)
	s.wantFounded(0)
	s.start(nodes[2])
	s.awaitClusters(time.Second, 1)
}

func TestAFormedClusterAbsorbsFreshNodesWithLowerAddresses(t *testing.T) {
	eachWay(t, 10, func(s *sim, o Options) {
		o.Expect, s.loss = 1+s.rand.IntN(3), 0.2
		nodes := s.add(4, o)
		nodes[3].cluster = 77
		s.start(nodes[3])
		s.run(time.Second)
		s.start(nodes[:3]...)
		s.awaitClusters(3*time.Second, 0)
	})
}

func TestAClusterThatIsHeardButNotReachedGetsNoRival(t *testing.T) {
	s := newSim(t, 0)
	nodes := s.add(2, Options{Name: "blue", Expect: 1, CanFound: true})
	nodes[1].cluster = 77
	s.drop = func(_, _ *simNode, msg Message) bool { return !msg.Kind.multicast() }
	s.start(nodes...)
	s.run(time.Minute)
	s.drop = nil
	s.awaitClusters(time.Second, 0)
}

func TestAFailedHandOverLeavesTheNodeLeading(t *testing.T) {
	s := newSim(t, 0)
	nodes := s.add(3, Options{Name: "blue", Expect: 2, CanFound: true})
	s.drop = func(_, to *simNode, _ Message) bool { return to == nodes[0] }
	s.start(nodes...)
	s.await(10*time.Second, "a cluster", func() bool { return nodes[2].cluster != 0 })
	want := []string{simAddr(1), simAddr(2)}
	if !slices.Equal(s.groups[0], want) {
		s.fatalf("%v founded the cluster, want %v", s.groups, want)
	}
}

func TestANodeThatIsNotContactedAfterGoodbyeStartsAgain(t *testing.T) {
	s := newSim(t, 0)
	nodes := s.add(3, Options{Name: "blue", Expect: 9, CanFound: true})
	s.start(nodes[1:]...)
	s.run(time.Second)
	s.drop = func(from, to *simNode, _ Message) bool { return from == nodes[0] && to == nodes[2] }
	s.start(nodes[0])
	m := nodes[2].machine
	s.await(time.Second, "the goodbye", func() bool { return m.leader.Addr == simAddr(0) })
	s.run(silenceTimeout - simStep)
	if m.phase != following {
		s.fatalf("the node did not wait")
	}
	s.await(heartbeat+simStep, "a new start", func() bool { return m.phase == leading })
}

// pledged returns three nodes that expect two. The second has pledged to the
// first, which has not heard so, and the third is not started.
func pledged(t *testing.T) (*sim, []*simNode) {
	s := newSim(t, 0)
	nodes := s.add(3, Options{Expect: 2, CanFound: true})
	s.start(nodes[:2]...)
	s.await(time.Second, "a pledge", func() bool { return nodes[1].options.Pledge.Ballot != 0 })
	return s, nodes
}

func TestAPledgeOutlastsARestartAndAnyWait(t *testing.T) {
	s, nodes := pledged(t)
	s.drop = func(_, _ *simNode, msg Message) bool { return msg.Kind == kindFormed }
	s.await(time.Second, "the founding", func() bool { return nodes[0].cluster != 0 })
	nodes[0].side, s.drop = 1, nil
	s.start(nodes[1:]...)
	s.run(time.Minute)
	why := nodes[1].machine.Waiting()
	if !strings.Contains(why, simAddr(0)+", which may have founded") {
		s.fatalf("the node is %q", why)
	}
	nodes[0].side = 0
	s.awaitClusters(time.Second, 1)
	p := nodes[1].options.Pledge
	if p != (Pledge{}) {
		s.fatalf("%+v is still on disk", p)
	}
}

func TestALeaderThatRestartsFreshReleasesItsPledges(t *testing.T) {
	s, nodes := pledged(t)
	s.start(nodes[0])
	s.awaitClusters(time.Second, 1)
	if s.sent[kindRelease] == 0 {
		s.fatalf("nothing was released")
	}
}

func TestFormedClustersReportAClashAndNeverMerge(t *testing.T) {
	s := newSim(t, 0)
	nodes := s.add(5, Options{Name: "blue", Expect: 2, CanFound: true})
	nodes[2].side, nodes[3].side = 1, 1
	nodes[4].options.Name, nodes[4].cluster = "green", 77
	s.start(nodes...)
	s.awaitClusters(3*time.Second, 2)
	nodes[2].side, nodes[3].side = 0, 0
	s.run(beaconEvery + time.Second)
	for i, n := range nodes[:4] {
		rival := fmt.Sprintf("%016x", nodes[i^2].cluster)
		clash, heard := n.machine.Clash(), n.machine.Heard()
		if !strings.Contains(clash, rival) || !slices.Equal(heard, []string{simAddr(i ^ 1)}) {
			s.fatalf("node %d reports %q, and heard %v", i, clash, heard)
		}
	}
	clash := nodes[4].machine.Clash()
	if clash != "" {
		s.fatalf("a cluster of another name reports %q", clash)
	}
	nodes[1].machine, nodes[2].machine, nodes[3].machine = nil, nil, nil
	s.run(memory + time.Second)
	m := nodes[0].machine
	if m.Clash() != "" || m.Heard() != nil {
		s.fatalf("a lone node reports %q, and heard %v", m.Clash(), m.Heard())
	}
}

func TestAFormedClusterIsSilentButForBeacons(t *testing.T) {
	eachWay(t, 1, func(s *sim, o Options) {
		o.Expect = 20
		s.start(s.add(20, o)...)
		s.awaitClusters(4*time.Second, 1)
		s.run(time.Second)
		clear(s.sent)
		s.run(4 * beaconEvery)
		want := map[kind]int{}
		if o.Name != "" {
			want[kindBeacon] = 4 * 20
		}
		_, busy := s.nodes[0].machine.Due()
		if fmt.Sprint(s.sent) != fmt.Sprint(want) || busy != (o.Name != "") {
			s.fatalf("sent %v, want %v; has a timer: %v", s.sent, want, busy)
		}
	})
}

func TestTheSameSeedGivesTheSameHistory(t *testing.T) {
	eachWay(t, 3, func(s *sim, o Options) {
		o.Expect = 3
		again := newSim(s.t, s.seed)
		for _, s := range []*sim{s, again} {
			s.add(6, o)
			s.storm(10 * time.Second)
		}
		a, b := fmt.Sprint(s.sent, s.groups), fmt.Sprint(again.sent, again.groups)
		if a != b {
			s.fatalf("one run had %s, and the other %s", a, b)
		}
	})
}

func TestAPledgeToAClosedBallotDoesNotCount(t *testing.T) {
	m := NewMachine(Options{Addr: simAddr(0), Expect: 2, CanFound: true})
	m.Seek()
	present := func(ballot uint64) bool {
		m.Step(Message{Kind: kindPresent, From: peer{Addr: simAddr(1)}, Ballot: ballot})
		_, decided := m.Outcome()
		return decided
	}
	present(0)
	closed := m.group.ballot
	m.Tick(silenceTimeout)
	if present(0) || present(closed) || !present(m.group.ballot) {
		t.Errorf("ballot %d is closed, and %d open: got %+v", closed, m.group.ballot, m.outcome)
	}
}
