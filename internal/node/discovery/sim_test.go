package discovery

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"
)

const simStep = 10 * time.Millisecond

// A simNode is a machine with the host and the disk around it.
type simNode struct {
	options Options // its Pledge is on disk
	cluster uint64  // on disk; 0 while the node is fresh
	machine *Machine
	started time.Duration
	side    int // nodes on different sides are cut off
}

type packet struct {
	at       time.Duration
	from, to *simNode
	deliver  func(*Machine)
}

// A sim is a network that loses, repeats and reorders, all from one seed.
type sim struct {
	t       *testing.T
	seed    int
	rand    *rand.Rand
	now     time.Duration
	nodes   []*simNode
	packets []packet

	loss     float64
	maxDelay time.Duration
	hostOdds int                                       // a host acts on its outcome in one step of so many
	drop     func(from, to *simNode, msg Message) bool // may be nil

	groups [][]string // that founded a cluster, each with its founder first
	sent   map[kind]int
}

func newSim(t *testing.T, seed int) *sim {
	return &sim{t: t, seed: seed, rand: rand.New(rand.NewPCG(uint64(seed), 1)), maxDelay: simStep, hostOdds: 1, sent: map[kind]int{}}
}

func simAddr(i int) string { return fmt.Sprintf("10.0.0.%d:7654", i+8) }

// alias is another spelling of a node's address.
func alias(addr string) string { return "host-" + addr }

// add makes n nodes that are not yet started. Without a name or seeds in o, each
// has all of them as seeds.
func (s *sim) add(n int, o Options) []*simNode {
	first := len(s.nodes)
	if o.Name == "" && o.Seeds == nil {
		for i := range n {
			o.Seeds = append(o.Seeds, alias(simAddr(first+i)))
		}
	}
	for i := range n {
		o.Addr = simAddr(first + i)
		s.nodes = append(s.nodes, &simNode{options: o})
	}
	return s.nodes[first:]
}

func (s *sim) start(nodes ...*simNode) {
	for _, n := range nodes {
		n.options.Nonce = s.rand.Uint64()
		n.machine, n.started = NewMachine(n.options), s.now
		if n.cluster != 0 {
			n.machine.Formed(n.cluster)
		} else {
			n.machine.Seek()
		}
	}
}

func (s *sim) fatalf(format string, args ...any) {
	s.t.Helper()
	var states strings.Builder
	for _, n := range s.nodes {
		fmt.Fprintf(&states, "\n%s: cluster %d", n.options.Addr, n.cluster)
		if n.machine != nil {
			fmt.Fprintf(&states, ", %s", n.machine.Waiting())
		}
	}
	s.t.Fatalf("seed %d at %v: %s%s", s.seed, s.now, fmt.Sprintf(format, args...), &states)
}

func (s *sim) step() {
	s.now += simStep
	for _, n := range s.nodes {
		if n.machine != nil {
			n.machine.Tick(s.now - n.started)
			s.host(n)
			s.flush(n)
		}
	}
	packets := s.packets
	s.packets = nil
	for _, p := range packets {
		if p.at > s.now {
			s.packets = append(s.packets, p)
		} else if p.to.machine != nil && p.to.side == p.from.side {
			p.deliver(p.to.machine)
			s.flush(p.to)
		}
	}
}

// host acts on a node's outcome, and checks that founding groups are disjoint.
func (s *sim) host(n *simNode) {
	o, ok := n.machine.Outcome()
	if !ok || n.cluster != 0 || s.rand.IntN(s.hostOdds) != 0 {
		return
	}
	n.cluster = o.Cluster
	if o.Found {
		group := append([]string{n.options.Addr}, o.Addrs...)
		if !n.options.CanFound || n.options.Expect == 0 || len(group) < n.options.Expect {
			s.fatalf("%+v founded a cluster with %v", n.options, group)
		}
		for _, addr := range slices.Concat(s.groups...) {
			if slices.Contains(group, addr) {
				s.fatalf("%s is in the founding group %v, and in one of %v", addr, group, s.groups)
			}
		}
		s.groups = append(s.groups, group)
		n.cluster = uint64(len(s.groups))
	}
	n.machine.Formed(n.cluster)
}

func (s *sim) flush(from *simNode) {
	out := from.machine.Drain()
	if out.Save != nil {
		from.options.Pledge = *out.Save
	}
	for _, e := range out.Send {
		if !e.Message.valid() {
			s.fatalf("sent the malformed %+v", e)
		}
		s.sent[e.Message.Kind]++
		for _, to := range s.nodes {
			if e.To == "" && to.options.Name != "" || strings.TrimPrefix(e.To, "host-") == to.options.Addr {
				s.transmit(from, to, e)
			}
		}
	}
}

func (s *sim) transmit(from, to *simNode, e Envelope) {
	later := func() time.Duration { return s.now + time.Duration(s.rand.Int64N(int64(s.maxDelay))) }
	switch {
	case from.side != to.side || s.rand.Float64() < s.loss || s.drop != nil && s.drop(from, to, e.Message):
	case to.machine == nil && e.To != "":
		s.packets = append(s.packets, packet{s.now, from, from, func(m *Machine) { m.Unreachable(e.To) }})
	default:
		for again := true; again; again = s.rand.Float64() < s.loss/4 {
			s.packets = append(s.packets, packet{later(), from, to, func(m *Machine) { m.Step(e.Message) }})
		}
	}
}

func (s *sim) run(d time.Duration) {
	for end := s.now + d; s.now < end; {
		s.step()
	}
}

func (s *sim) await(limit time.Duration, what string, done func() bool) {
	s.t.Helper()
	for end := s.now + limit; !done(); s.step() {
		if s.now >= end {
			s.fatalf("waited %v for %s", limit, what)
		}
	}
}

// awaitClusters requires that every running node gets into one of n clusters.
func (s *sim) awaitClusters(limit time.Duration, n int) {
	s.t.Helper()
	s.await(limit, "every node to be in a cluster", func() bool {
		return !slices.ContainsFunc(s.nodes, func(n *simNode) bool { return n.machine != nil && n.cluster == 0 })
	})
	s.wantFounded(n)
}

func (s *sim) wantFounded(n int) {
	s.t.Helper()
	if len(s.groups) != n {
		s.fatalf("clusters were founded by %v, want %d", s.groups, n)
	}
}

// storm cuts, crashes and restarts at random, and then mends everything.
func (s *sim) storm(d time.Duration) {
	s.loss, s.hostOdds = s.rand.Float64()/2, 1+s.rand.IntN(50)
	s.maxDelay = simStep << s.rand.IntN(8)
	odds := 20 << s.rand.IntN(4)
	for end := s.now + d; s.now < end; s.step() {
		n := s.nodes[s.rand.IntN(len(s.nodes))]
		// Faults matter most while a ballot is open.
		pledged := n.options.Pledge.Ballot != 0
		roll := s.rand.IntN(odds)
		switch {
		case n.machine == nil && roll < odds/8:
			s.start(n)
		case roll == 0 || pledged && roll == 1:
			n.machine = nil
		case roll < 4 || pledged && roll < 8:
			n.side = s.rand.IntN(2)
		}
	}
	s.loss, s.maxDelay, s.hostOdds = 0, simStep, 1
	for _, n := range s.nodes {
		n.side = 0
		if n.machine == nil {
			s.start(n)
		}
	}
}

// eachWay runs a scenario from many seeds, by --join and by --discover.
func eachWay(t *testing.T, seeds int, scenario func(s *sim, o Options)) {
	for _, way := range [][2]string{{"seeds", ""}, {"multicast", "blue"}} {
		t.Run(way[0], func(t *testing.T) {
			for seed := range seeds {
				scenario(newSim(t, seed), Options{Name: way[1], CanFound: true})
			}
		})
	}
}
