package multipaxos

import (
	"flag"
	"maps"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
)

var (
	firstSeed = flag.Uint64("seed", 0, "the first seed of the random test")
	seedCount = flag.Uint64("seeds", 150, "how many seeds the random test runs")
)

// storm does random things to a world.
type storm struct {
	*world
	rand    *rand.Rand
	cut     map[[2]uint64]bool // one-way links
	writing map[uint64]Ready   // taken from a node, and not yet on its disk
	late    []Message          // copies that turn up much later

	loss, crashes, partitions, changes, coups int // in a thousand, and different for each seed
}

func runStorm(t testing.TB, seed uint64) *world {
	r := rand.New(rand.NewPCG(seed, 0))
	s := &storm{
		world: newWorld(t, 3+r.IntN(4), Config{Seed: seed, SnapshotEvery: 4 << r.IntN(6)}),
		rand:  r, cut: map[[2]uint64]bool{}, writing: map[uint64]Ready{},
		loss: r.IntN(250), crashes: r.IntN(10), partitions: r.IntN(10), changes: r.IntN(20), coups: r.IntN(2) * r.IntN(150),
	}
	s.finish("the first voters", s.host(1).setVoters(1, 2, 3))
	for range 4000 {
		s.step()
	}
	s.calm()
	return s.world
}

func (s *storm) chance(inThousand int) bool { return s.rand.IntN(1000) < inThousand }

func (s *storm) step() {
	if s.chance(s.partitions) {
		s.partition()
	}
	if len(s.flight) > 0 && s.chance(500+10*len(s.flight)) {
		s.deliverOne()
		return
	}
	h := s.hosts[s.rand.IntN(len(s.hosts))]
	switch {
	case h.Node == nil:
		if s.chance(200) {
			h.restart()
		}
		return
	case s.chance(2 * s.crashes):
		s.crash(h)
		return
	case h.votes() && s.chance(s.coups):
		h.campaign() // timeouts are for progress alone, so this must be safe at any time
	case s.chance(s.coups):
		h.Suspect(h.Status().Leader)
	case h.leading() && s.chance(400):
		s.call(h)
	default:
		h.Tick()
	}
	s.advance(h)
}

// advance finishes the write that is under way, and begins the next. Either
// may take a while, during which the node goes on.
func (s *storm) advance(h *host) {
	for !s.chance(100) {
		if rd, ok := s.writing[h.id]; ok {
			delete(s.writing, h.id)
			h.finish(rd)
			continue
		}
		rd := h.Ready()
		if rd.Empty() {
			return
		}
		s.writing[h.id] = rd
	}
}

func (s *storm) crash(h *host) {
	if s.chance(500) {
		h.save(s.writing[h.id].Write)
	}
	delete(s.writing, h.id)
	h.Node = nil
}

func (s *storm) deliverOne() {
	i := 0
	if s.chance(300) {
		i = s.rand.IntN(len(s.flight))
	}
	m := s.flight[i]
	s.flight = slices.Delete(s.flight, i, i+1)
	if s.chance(50) {
		s.late = append(s.late, m)
	}
	if len(s.late) > 0 && s.chance(50) {
		s.flight = append(s.flight, s.late[s.rand.IntN(len(s.late))])
	}
	h := s.host(m.To)
	if h.Node != nil && !s.cut[[2]uint64{m.From, m.To}] && !s.chance(s.loss) {
		h.Step(m)
		s.advance(h)
	}
}

// partition heals the network, splits it in two, or cuts random links one way.
func (s *storm) partition() {
	kind, side := s.rand.IntN(4), s.rand.Uint64()
	for _, from := range s.hosts {
		for _, to := range s.hosts {
			apart := side>>from.id&1 != side>>to.id&1
			s.cut[[2]uint64{from.id, to.id}] = (kind >= 2 && apart) || (kind == 1 && s.chance(300))
		}
	}
}

func (s *storm) call(h *host) {
	switch {
	case s.chance(10 * s.changes):
		var ids []uint64
		for range 1 + s.rand.IntN(7) {
			ids = append(ids, uint64(1+s.rand.IntN(len(s.hosts))))
		}
		h.setVoters(ids...)
	case s.chance(30):
		h.transfer()
	case s.chance(50):
		h.Abandon(h.lastCall - Call(s.rand.IntN(4)))
	case s.chance(300):
		h.confirm()
	default:
		for range 1 + s.rand.IntN(3) {
			h.append(0)
		}
	}
}

// calm ends the faults, and requires that everything works again.
func (s *storm) calm() {
	for _, h := range s.hosts {
		if rd, ok := s.writing[h.id]; ok {
			h.finish(rd)
		} else if h.Node == nil {
			h.restart()
		}
	}
	ticks := 0
	s.runUntil("old changes to end", func() bool { ticks++; return ticks > 6*TicksPerTimeout })
	leader := s.leader()
	var all []uint64
	for _, h := range s.hosts {
		all = append(all, h.id)
	}
	// A node that returns with a higher ballot deposes the leader, but only once.
	for slices.ContainsFunc(s.hosts, func(h *host) bool { return leader.promised.less(h.promised) }) {
		ballot, o := leader.promised, leader.setVoters(all...)
		s.runUntil("a higher ballot to surface", func() bool { return o.done })
		leader = s.leader()
		if !ballot.less(leader.promised) {
			s.failf("ballot %v outlived a higher one", ballot)
		}
	}
	s.finish("every node to vote", leader.setVoters(all...))
	s.finish("a last command", leader.append(0))
	s.runUntil("every machine to catch up", func() bool {
		return !slices.ContainsFunc(s.hosts, func(h *host) bool { return len(h.applied) < len(s.applied) })
	})
}

func TestStaysSafeUnderRandomFaultsAndThenMakesProgress(t *testing.T) {
	reached, commands := map[string]int{}, 0
	for seed := *firstSeed; seed < *firstSeed+*seedCount; seed++ {
		w := runStorm(t, seed)
		commands += len(w.applied)
		for branch, count := range w.reached {
			reached[branch] += count
		}
	}
	t.Log(commands, "commands;", reached)
	if *seedCount < 100 {
		return // too few to reach every branch
	}
	for _, branch := range []string{
		"refused a lower ballot", "lost the majority", "a candidate was taught", "took over",
		"recovered a value", "recovered a change of voters", "recovered its own removal", "filled a gap",
		"skipped a value from before a barrier", "sent lost slots again", "installed a snapshot",
	} {
		if reached[branch] == 0 {
			t.Errorf("no seed reached %q", branch)
		}
	}
}

func TestASeedReplaysExactly(t *testing.T) {
	a, b := runStorm(t, 7), runStorm(t, 7)
	for i, h := range a.hosts {
		if !reflect.DeepEqual(h.disk, b.hosts[i].disk) || !maps.Equal(a.reached, b.reached) {
			t.Fatalf("node %d ended differently in two runs", h.id)
		}
	}
}
