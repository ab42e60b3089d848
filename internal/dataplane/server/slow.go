package server

import (
	"cmp"
	"slices"
	"time"

	"tuplespace.example/tsd/internal/dataplane/replica"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// A member that answers, but much later than the others, holds every write up. Its
// primaries notice, and the manager removes it. Nothing is then sent to it, so it
// times itself, and the manager lets it back when those times are good. Its peers time
// themselves too meanwhile, since what is good may have changed since the removal.

const (
	// keptPaces is how many of a member's latest times are judged, and slowPaces how
	// many of them must be slow.
	keptPaces, slowPaces = 8, 6
	// maxWeight is how many of those one time may stand for, so that a single stall
	// names nobody.
	maxWeight = slowPaces / 2
	// staleTicks after a member was last timed, nothing is known of its pace.
	staleTicks = 2 * view.TicksPerTimeout
	// probeTicks pass between the probes of a node that is out, and peerProbeTicks
	// between those of the others.
	probeTicks, peerProbeTicks = 2, view.TicksPerTimeout
)

// paces are the latest times of one member.
type paces struct {
	latest [keptPaces]wire.Pace
	count  int
	// at is the last tick in which the member was being timed.
	at int
	// ended is when the last time did.
	ended time.Duration
}

// ClaimTiming allows the node one a tick, since reading the clock is a system call.
func (b *bucket) ClaimTiming() bool {
	s := b.server
	due := s.timedAt != s.peers.ticks
	s.timedAt = s.peers.ticks
	return due
}

func (b *bucket) Timed(t wire.Pace) {
	s := b.server
	ps, now := s.pacesOf(t.Node), s.out.Now()
	if now-t.Took < ps.ended {
		return // several buckets have timed one stall
	}
	ps.ended = now
	// A very long time counts for more, or the slower a member was, the longer it would
	// take to be named.
	for range min(1+2*t.Took/s.view.Settings.FailureTimeout, maxWeight) {
		ps.latest[ps.count%keptPaces] = t
		ps.count++
	}
}

// Timing keeps a member's times from going stale while the next is under way.
func (b *bucket) Timing(id view.NodeID) { b.server.pacesOf(id) }

// pacesOf returns the times of a member that is being timed now.
func (s *Server) pacesOf(id view.NodeID) *paces {
	ps := &s.peers.of(id).paces
	if s.peers.ticks-ps.at > staleTicks {
		*ps = paces{}
	}
	ps.at = s.peers.ticks
	return ps
}

// slow returns the members, this node included, that have lately been slow, each
// with its median time.
func (s *Server) slow() (all []wire.Pace) {
	for _, n := range s.view.Nodes {
		ps := &s.peers.of(n.ID).paces
		if !n.Up() || s.peers.ticks-ps.at > staleTicks {
			*ps = paces{}
			continue
		}
		var slow []wire.Pace
		for _, t := range ps.latest {
			if s.view.Settings.Slow(t.Took, t.Others) {
				slow = append(slow, t)
			}
		}
		if len(slow) >= slowPaces {
			slices.SortFunc(slow, func(a, b wire.Pace) int { return cmp.Compare(a.Took, b.Took) })
			all = append(all, slow[len(slow)/2])
		}
	}
	return all
}

// holdsUp returns the pace of a member that the manager has found slow but cannot spare.
func (s *Server) holdsUp(id view.NodeID) (_ view.Slowness, ok bool) {
	i := slices.IndexFunc(s.manager.slow, func(t wire.Pace) bool { return t.Node == id })
	if i < 0 || !s.Managed() {
		return view.Slowness{}, false
	}
	return view.Slowness{Took: s.manager.slow[i].Took, Others: s.manager.slow[i].Others}, true
}

// prober times what an entry would take on this node: a write to its disk, and then
// a round trip to whichever other node answers first.
type prober struct {
	// began is when the probe in progress did, or zero. It waits for the ticket, and
	// then for an echo.
	began   time.Duration
	ticket  replica.Ticket
	written bool
	ticks   int

	latest [keptPaces]time.Duration
	count  int
}

// median returns zero until there are enough probes to say.
func (p *prober) median() time.Duration {
	if p.count < keptPaces {
		return 0
	}
	sorted := p.latest
	slices.Sort(sorted[:])
	return max(sorted[keptPaces/2], 1)
}

// probeInterval returns the ticks between probes, or zero if nobody needs them.
func (s *Server) probeInterval() int {
	waiting := func(n view.Node) bool { return n.Slow != (view.Slowness{}) && !s.peers.of(n.ID).unheard() }
	switch {
	case s.self == nil:
	case s.self.Slow != (view.Slowness{}):
		return probeTicks
	case s.self.State == view.Live && s.self.Role.Serves() && slices.ContainsFunc(s.view.Nodes, waiting):
		return peerProbeTicks
	}
	return 0
}

func (s *Server) tickProber() {
	p, interval := &s.prober, s.probeInterval()
	if interval == 0 {
		*p = prober{}
		return
	}
	p.ticks++
	switch {
	case p.written && p.ticks >= view.TicksPerTimeout:
		s.endProbe() // the echo was lost, or takes longer than matters
	case p.began == 0 && p.ticks >= interval:
		p.began, p.ticks = max(s.out.Now(), 1), 0
		p.ticket = s.journal.add(replica.ProbeRecord(), true)
	}
}

// probeWritten goes on with a probe whose write has reached the disk.
func (s *Server) probeWritten() {
	p := &s.prober
	if p.began == 0 || p.written || s.journal.durable < p.ticket {
		return
	}
	p.written = true
	ping := s.newGossip()
	ping.Ping = p.began
	for _, n := range s.view.Nodes {
		if n.Up() && n.ID != s.cfg.Self {
			s.out.Send(n.ID, ping)
		}
	}
}

func (s *Server) endProbe() {
	p := &s.prober
	p.latest[p.count%keptPaces] = s.out.Now() - p.began
	p.count++
	p.began, p.written = 0, false
}
