package server

import (
	"slices"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// Nodes gossip, so that a view which one of them heard completes without the
// manager, and so that each knows whom it can reach.

// Lengths of time, in ticks.
const (
	gossipTicks = 3
	// unheardTicks of silence keep a node from rejoining, and blockerTicks get
	// one end of the link removed.
	unheardTicks = view.TicksPerTimeout
	blockerTicks = 2 * view.TicksPerTimeout
)

// peers is what the node has heard from the others.
type peers struct {
	byID  map[view.NodeID]*peer
	ticks int
	// full counts the peers that are, and toldFull is what they know of this node.
	full     int
	toldFull bool
}

type peer struct {
	heard  bool
	silent int // ticks since it was heard, or first listed
	number uint64
	full   bool
	// taught is the version of the last view sent to it, until the next gossip.
	taught uint64
}

func (ps *peers) of(id view.NodeID) *peer {
	p := ps.byID[id]
	if p == nil {
		if ps.byID == nil {
			ps.byID = map[view.NodeID]*peer{}
		}
		p = new(peer)
		ps.byID[id] = p
	}
	return p
}

func (p *peer) unheard() bool { return !p.heard || p.silent >= unheardTicks }

func (ps *peers) setFull(p *peer, full bool) {
	if full && !p.full {
		ps.full++
	} else if p.full && !full {
		ps.full--
	}
	p.full = full
}

func (s *Server) onGossip(from view.NodeID, m *wire.Gossip) {
	p := s.peers.of(from)
	if p.unheard() {
		s.gossipTo(from)
	}
	p.heard, p.silent = true, 0
	s.peers.setFull(p, m.Full)
	if m.Number > p.number {
		p.number = m.Number
		for _, b := range s.buckets {
			if b.replica.Fenced() {
				s.dirty.add(b)
			}
		}
	}
	if m.Version < s.view.Version && p.taught != s.view.Version {
		p.taught = s.view.Version
		s.out.Send(from, &wire.NewView{View: s.view})
	}
}

func (s *Server) gossipTo(id view.NodeID) {
	s.out.Send(id, &wire.Gossip{Version: s.view.Version, Number: s.view.Number, Full: s.peers.toldFull})
}

// Meet tells the server of a node that it can now reach. Its own view may be too
// old to list any other that still runs.
func (s *Server) Meet(id view.NodeID) { s.gossipTo(id) }

// gossip seldom tries the nodes that are down, unless they have spoken, or this
// node is lost enough to need anyone.
func (s *Server) gossip() {
	anyone := !s.Managed() || s.peers.ticks%(10*gossipTicks) == 0
	for _, n := range s.view.Nodes {
		if n.ID != s.cfg.Self && n.State != view.Killed && (anyone || n.Up() || !s.peers.of(n.ID).unheard()) {
			s.gossipTo(n.ID)
		}
	}
}

func (s *Server) tellIfFull() {
	if full := s.bytes >= s.cfg.MaxBytes; full != s.peers.toldFull {
		s.peers.toldFull = full
		s.gossip()
	}
}

func (s *Server) tickPeers() {
	ps := &s.peers
	ps.ticks++
	for id, p := range ps.byID {
		p.silent++
		if ps.ticks%gossipTicks == 0 {
			p.taught = 0
		}
		if p.silent > blockerTicks && s.view.Node(id) == nil {
			ps.setFull(p, false)
			delete(ps.byID, id)
		}
	}
	if ps.ticks%gossipTicks == 0 {
		s.gossip()
	}
}

func (s *Server) onView(v *view.View) {
	old := s.view
	if v.Cluster != old.Cluster || v.Epoch != old.Epoch || v.Version <= old.Version || len(v.Buckets) != len(s.buckets) {
		return
	}
	s.view, s.self = v, nil
	if n := v.Node(s.cfg.Self); n != nil && n.Incarnation == s.cfg.Incarnation {
		s.self = n
	}
	// Clients hear of the view before the refusals that follow from it.
	s.out.Adopt(v)
	for _, b := range s.buckets {
		s.place(b, &v.Buckets[b.number])
	}
	// The gossip acknowledges the view, and so comes after the replicas have it.
	if v.Number != old.Number {
		s.gossip()
	}
	s.manager.urgent = true
	s.routeEarly()
}

func (s *Server) place(b *bucket, p *view.Placement) {
	s.dirty.add(b)
	// An incarnation knows nothing of what the last one promised, so it sits out
	// the placements that were made for that one. A learner promises nothing.
	if s.self == nil || s.self.State == view.Killed || p.Since < s.self.Admitted && slices.Contains(p.Members, s.cfg.Self) {
		b.replica.Place(nil)
		return
	}
	b.replica.Place(p)
	if s.self.Up() && p.Settled() && !slices.Contains(p.Members, s.cfg.Self) && b.replica.End().Index > 0 {
		s.out.Mark("old copy dropped")
		b.replica.Drop()
		s.journal.shrunk = true
	}
}

// unheard returns the servers that this node has not heard from lately.
func (s *Server) unheard() (ids []view.NodeID) {
	for _, n := range s.view.Nodes {
		if n.ID != s.cfg.Self && n.Role.Serves() && n.State != view.Killed && s.peers.of(n.ID).unheard() {
			ids = append(ids, n.ID)
		}
	}
	return ids
}

// cutFrom returns the nodes that one of this node's buckets needs it to reach,
// and that have long been silent.
func (s *Server) cutFrom() []view.NodeID {
	return view.Filter(s.unheard(), func(id view.NodeID) bool {
		return s.peers.of(id).silent >= blockerTicks && slices.ContainsFunc(s.view.Buckets, func(p view.Placement) bool {
			feeds := func(from, to view.NodeID) bool {
				return p.Primary == from && (slices.Contains(p.Members, to) || slices.Contains(p.Goal, to))
			}
			return feeds(s.cfg.Self, id) || feeds(id, s.cfg.Self)
		})
	})
}
