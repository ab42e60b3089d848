package server

import (
	"time"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// On a thin link a message can wait for seconds behind entries and chunks, and all other
// packets queue behind those too. This file tells such a link from a dead or a slow one.

const (
	// loadedRate, in bytes a second, is a little under half of 10 Mbit/s. A node that
	// moves more may be filling its link.
	loadedRate = 512 << 10
	// loadedFrom is how far ahead of that rate a node is before it counts as loaded.
	loadedFrom = 64 << 10
	// maxAhead lets one request of the largest size count for as long as it takes.
	maxAhead = wire.MaxRequestBytes
)

// load estimates whether the node's link may be full. It is a bucket that fills with the
// bytes which the node sends and receives, and leaks at loadedRate.
type load struct{ ahead int }

func (l *load) add(bytes int) { l.ahead = min(l.ahead+bytes, maxAhead) }
func (l *load) loaded() bool  { return l.ahead > loadedFrom }

func (l *load) leak(d time.Duration) { l.ahead = max(l.ahead-int(d.Seconds()*loadedRate), 0) }

// flow says when data last moved between this node and a peer, as counts of peers.ticks.
type flow struct {
	// arrived is the tick in which some came from the peer. moved is the later of that, and
	// the tick in which the peer said that it was getting some. Both are zero for never.
	arrived, moved int
}

// Arriving tells the server that part of a long message from a node has come.
func (s *Server) Arriving(from view.NodeID) {
	p := s.hear(from)
	s.noteArrival(p, 0)
	s.Transferring()
}

// Transferring tells the server that a long message, a caller's or a node's, is part of
// the way across the node's link. Its bytes may not be counted for many seconds yet.
func (s *Server) Transferring() { s.load.ahead = max(s.load.ahead, 4*loadedFrom) }

func (s *Server) noteArrival(p *peer, bytes int) {
	p.flow = flow{arrived: s.peers.ticks, moved: s.peers.ticks}
	s.load.add(bytes)
}

// receiving reports whether data has come from a peer since the gossip before this one.
func (s *Server) receiving(p *peer) bool {
	return p.flow.arrived != 0 && s.peers.ticks-p.flow.arrived <= gossipTicks
}

func (b *bucket) Stalled(id view.NodeID) int {
	ps := &b.server.peers
	return ps.ticks - ps.of(id).flow.moved
}
