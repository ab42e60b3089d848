package server

import (
	"time"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// Lengths of time, in ticks.
const (
	beatTicks = 2
	// searchTicks pass without a Pong before Beats go to every possible leader.
	searchTicks = 5
)

// managerLink is the node's end of its pings to the manager.
type managerLink struct {
	leader view.NodeID
	silent int // ticks since a Pong to this incarnation
	ticks  int
	// urgent asks for a Beat at the next Flush.
	urgent   bool
	stopping bool
	refusal  string
	copying  []wire.Progress
	// leaseEnd is when the read lease runs out.
	leaseEnd time.Duration
}

// Managed reports whether the manager has answered within the failure timeout.
func (s *Server) Managed() bool { return s.manager.silent < view.TicksPerTimeout }

func (s *Server) leased() bool { return !s.cfg.OrderedReads && s.out.Now() < s.manager.leaseEnd }

func (s *Server) tickManager() {
	m := &s.manager
	m.silent++
	m.ticks++
	m.urgent = m.urgent || m.ticks%beatTicks == 0 || s.self == nil
}

func (s *Server) onPong(from view.NodeID, p *wire.Pong) {
	m := &s.manager
	if p.Incarnation == 0 {
		m.leader, m.urgent = from, true
		return
	}
	if p.Incarnation != s.cfg.Incarnation {
		return
	}
	m.leader, m.silent, m.copying = from, 0, p.Copying
	if p.Refusal != "" {
		m.refusal = p.Refusal
	}
	// The lease counts from when the Beat left, and vouches only for a node that
	// has the manager's view: an older one may not show that it was dropped.
	if p.Version <= s.view.Version {
		m.leaseEnd = max(m.leaseEnd, p.Sent+s.view.Settings.Lease())
	} else {
		s.out.Mark("lease for an unknown view")
	}
}

func (s *Server) beat() {
	m := &s.manager
	m.urgent = false
	b := s.newBeat()
	for _, n := range s.view.Nodes {
		if n.ID == m.leader || m.silent >= searchTicks && n.Role.Manages() && n.State != view.Killed {
			s.out.Send(n.ID, b)
		}
	}
}

func (s *Server) newBeat() *wire.Beat {
	b := &wire.Beat{
		Addr: s.cfg.Addr, Role: s.cfg.Role, Incarnation: s.cfg.Incarnation, Sent: s.out.Now(),
		Version: s.view.Version, Number: s.view.Number, Stopping: s.manager.stopping,
		Doubted: s.cfg.Doubted, Damaged: s.journal.damage != nil,
		Unheard: s.unheard(), Blockers: s.cutFrom(),
	}
	if s.journal.stuck >= blockerTicks {
		b.Blockers = append(b.Blockers, s.cfg.Self)
	}
	for i, bucket := range s.buckets {
		r := bucket.replica
		if s.self == nil {
			b.Logs = append(b.Logs, r.End().View)
		}
		if !bucket.awake {
			continue
		}
		b.Blockers = view.Union(b.Blockers, r.Blockers())
		b.Copying = r.Progress(b.Copying)
		standing := r.Standing()
		if standing.Activated {
			b.Activated = append(b.Activated, i)
		}
		if standing.Ready {
			b.Ready = append(b.Ready, i)
		}
		if standing.Parked {
			b.Parked = append(b.Parked, i)
		}
	}
	return b
}
