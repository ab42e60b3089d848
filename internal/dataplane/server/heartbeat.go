package server

import (
	"time"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// Lengths of time, in ticks.
const (
	heartbeatTicks = 2
	// searchTicks pass without a HeartbeatAck before Heartbeats go to every possible leader.
	searchTicks = 5
)

// managerLink is the node's end of its heartbeats to the manager.
type managerLink struct {
	leader view.NodeID
	silent int // ticks since a HeartbeatAck to this incarnation
	ticks  int
	// urgent asks for a Heartbeat at the next Flush.
	urgent   bool
	stopping bool
	refusal  string
	copying  []wire.Progress
	slow     []wire.Pace
	// readLeaseEnd is when the read lease runs out. reading counts down the ticks for
	// which the node goes on asking for one, after its last read.
	readLeaseEnd time.Duration
	reading      int
}

// Managed reports whether the manager has answered within the failure timeout.
func (s *Server) Managed() bool { return s.manager.silent < view.TicksPerTimeout && !s.halted }

// readLeased reports whether the node has a read lease, and asks for one. A node
// with no reads has none, so that nobody need wait for it if it dies.
func (s *Server) readLeased() bool {
	if s.cfg.OrderedReads {
		return false
	}
	m := &s.manager
	m.urgent = m.urgent || m.reading == 0
	m.reading = view.TicksPerTimeout
	return s.out.Now() < m.readLeaseEnd
}

func (s *Server) tickManager() {
	m := &s.manager
	m.silent++
	m.ticks++
	m.reading = max(m.reading-1, 0)
	m.urgent = m.urgent || m.ticks%heartbeatTicks == 0 || s.self == nil || m.reading > 0
}

func (s *Server) onHeartbeatAck(from view.NodeID, p *wire.HeartbeatAck) {
	m := &s.manager
	if p.Incarnation == 0 {
		m.leader, m.urgent = from, true
		return
	}
	if p.Incarnation != s.cfg.Incarnation {
		return
	}
	m.leader, m.silent = from, 0
	m.copying, m.slow = p.Copying, p.Slow
	if p.Refusal != "" {
		m.refusal = p.Refusal
	}
	// The read lease counts from when the Heartbeat left, and vouches only for a node that
	// has the manager's view. An older one may not show that the node was dropped, and a
	// later one may have a longer lease than the manager will wait out.
	switch {
	case p.Version != s.view.Version:
		s.out.Mark("lease for an unknown view")
	case p.Grant == wire.ReadLease:
		m.readLeaseEnd = max(m.readLeaseEnd, p.Sent+s.view.Settings.ReadLease())
	}
}

func (s *Server) heartbeat() {
	m := &s.manager
	m.urgent = false
	if s.stray != "" {
		return
	}
	b := s.newHeartbeat()
	for _, n := range s.view.Nodes {
		if n.ID == m.leader || m.silent >= searchTicks && n.Role.Manages() && n.State != view.Killed {
			s.out.Send(n.ID, b)
		}
	}
}

func (s *Server) newHeartbeat() *wire.Heartbeat {
	b := &wire.Heartbeat{
		Addr: s.cfg.Addr, Role: s.cfg.Role, Incarnation: s.cfg.Incarnation, Sent: s.out.Now(),
		Version: s.view.Version, Number: s.view.Number, Stopping: s.manager.stopping,
		Doubted: s.cfg.Doubted, Damaged: s.journal.damage != nil,
		Unheard: s.unheard(), Blockers: s.cutFrom(),
		Supports: s.cfg.Supports, WantsReadLease: s.manager.reading > 0, Slow: s.slow(), Probed: s.prober.median(),
		Loaded: s.load.loaded(), Synced: s.journal.synced,
	}
	if s.journal.stuck >= view.BlockerTicks {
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
		lagging := r.Lagging()
		b.Lagging = view.Union(b.Lagging, lagging)
		if len(lagging) > 0 && s.view.ClusterVersion < 3 {
			continue // the leader may not hear who lags, and would let all of them in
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
