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
	// unheardTicks of silence keep a node from rejoining. view.BlockerTicks of it get
	// one end of the link removed.
	unheardTicks = view.TicksPerTimeout
)

// peers is what the node has heard from the others.
type peers struct {
	byID  map[view.NodeID]*peer
	ticks int
	// short counts the peers that may lack room for a request, and crowded those that are.
	short, crowded int
}

type peer struct {
	heard    bool
	silent   int // ticks since it was heard, or first listed
	number   uint64
	supports int
	room     room
	paces    paces
	flow     flow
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

func (ps *peers) setRoom(p *peer, now room) {
	count := func(n *int, was, is bool) {
		if is && !was {
			*n++
		} else if was && !is {
			*n--
		}
	}
	count(&ps.short, p.room.short(), now.short())
	count(&ps.crowded, p.room.crowded, now.crowded)
	p.room = now
}

// hear notes that a node can be heard, which any message from it shows.
func (s *Server) hear(from view.NodeID) *peer {
	p := s.peers.of(from)
	if p.unheard() && from != s.cfg.Self {
		s.gossipTo(from)
	}
	p.heard, p.silent = true, 0
	return p
}

func (s *Server) onGossip(from view.NodeID, m *wire.Gossip) {
	p := s.peers.of(from)
	if m.Receiving {
		p.flow.moved = s.peers.ticks
	}
	p.supports = m.Supports
	s.peers.setRoom(p, room{full: m.Full, refusing: m.Refusing, disk: m.DiskFull, crowded: m.Crowded, largestPut: m.LargestPut})
	if m.Ping != 0 {
		echo := s.newGossip()
		echo.Echo = m.Ping
		s.out.Send(from, echo)
	}
	if m.Echo != 0 && m.Echo == s.prober.began {
		s.endProbe()
	}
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

func (s *Server) newGossip() *wire.Gossip {
	return &wire.Gossip{
		Version: s.view.Version, Number: s.view.Number, Supports: s.cfg.Supports,
		Full: s.room.full, Refusing: s.room.refusing, DiskFull: s.room.disk, Crowded: s.room.crowded, LargestPut: s.room.largestPut,
	}
}

func (s *Server) gossipTo(id view.NodeID) {
	g := s.newGossip()
	g.Receiving = s.receiving(s.peers.of(id))
	s.out.Send(id, g)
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

func (s *Server) tickPeers() {
	ps := &s.peers
	ps.ticks++
	for id, p := range ps.byID {
		p.silent++
		if ps.ticks%gossipTicks == 0 {
			p.taught = 0
		}
		if p.silent <= view.BlockerTicks {
			continue
		}
		// A node that is gone must not keep the histories short for ever.
		ps.setRoom(p, room{})
		if s.view.Node(id) == nil {
			delete(ps.byID, id)
		}
	}
	if ps.ticks%gossipTicks == 0 {
		s.gossip()
	}
}

func (s *Server) onView(from view.NodeID, v *view.View) {
	old := s.view
	if v.Cluster != old.Cluster || v.Epoch != old.Epoch || len(v.Buckets) != len(s.buckets) || s.stray != "" {
		return
	}
	if v.Ancestry().Forks(old.Ancestry()) {
		// Either this node's own manager has decided apart from the view that it follows,
		// or it decides alone, and the real history has gone on without it.
		if from == s.cfg.Self || v.Lineage == old.Lineage && v.Outranks(s.cfg.Self) && old.DecidedBy(s.cfg.Self) {
			s.Stray()
		}
		return
	}
	if v.Version <= old.Version || v.ClusterVersion > s.cfg.Supports {
		return
	}
	s.view, s.self = v, nil
	n := v.Node(s.cfg.Self)
	if n != nil && n.Incarnation == s.cfg.Incarnation {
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
		return s.peers.of(id).silent >= view.BlockerTicks && slices.ContainsFunc(s.view.Buckets, func(p view.Placement) bool {
			feeds := func(from, to view.NodeID) bool {
				return p.Primary == from && (slices.Contains(p.Members, to) || slices.Contains(p.Goal, to))
			}
			return feeds(s.cfg.Self, id) || feeds(id, s.cfg.Self)
		})
	})
}
