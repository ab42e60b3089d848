package server

import (
	"cmp"
	"slices"

	"tuplespace.example/tsd/internal/dataplane/budget"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// The node's budget says how much each bucket may hold. This file keeps it up to
// date, turns tuples away at its limits, and gives up what can be done without.

// learnerAllowance is how many times its share the log in memory may take, for
// entries that a learner is about to be sent.
const learnerAllowance = 8

// room is whether a node takes more tuples, as it tells the others.
type room struct {
	// full is set when it has no room at all, and refusing when it had none for the
	// last tuples that it was asked to add. disk says that it is the disk that lacks it.
	full, refusing, disk bool
	// crowded asks for shorter watch histories.
	crowded bool
	// largestPut is as in wire.Gossip.
	largestPut int64
}

func (r room) short() bool { return r.full || r.largestPut != 0 }

func (r room) trouble() string {
	switch {
	case !r.full && !r.refusing:
		return ""
	case r.disk:
		return "its disk is full, so out is refused; take some tuples out, or give it more disk"
	}
	return "it has reached --max-bytes, so out is refused; take some tuples out, or raise that"
}

var (
	errFull     = wire.Errorf(wire.Full, "the cluster is full; take some tuples out, or raise --max-bytes")
	errDiskFull = wire.Errorf(wire.Full, "the cluster is full, for want of disk; take some tuples out, or give the nodes more disk")
	errAnswers  = wire.Errorf(wire.Full, "the cluster is full of taken tuples that it keeps in case their takes are repeated; "+
		"they go within six minutes, and takes with a lease need no such copy")
)

// lacksRoom says why this node cannot add so many bytes of tuples, or returns nil.
func (s *Server) lacksRoom(bytes int64) *wire.Error {
	switch {
	case s.budget.Left(budget.Tuples) < bytes:
		return errFull
	case !s.budget.RoomForTuples(bytes):
		return errAnswers
	case !s.budget.RoomOnDisk(bytes):
		return errDiskFull
	}
	return nil
}

// Budget brings the budget up to date with this bucket, whose replica is running.
func (b *bucket) Budget() *budget.Budget {
	var now budget.Usage
	b.replica.Usage(&now)
	b.server.budget.Replace(&b.usage, &now)
	return b.server.budget
}

// Room counts this node's bytes exactly, and takes the other members' word.
func (b *bucket) Room(bytes int64, forced bool) *wire.Error {
	s := b.server
	b.Budget()
	if forced && s.budget.RoomInReserve(bytes) {
		return nil
	}
	s.refused = 0
	if err := s.lacksRoom(bytes); err != nil {
		s.refused = bytes
		return err
	}
	if s.peers.short == 0 {
		return nil
	}
	for _, id := range s.view.Buckets[b.number].Members {
		r := s.peers.of(id).room
		switch {
		case r.full && r.disk, r.largestPut != 0 && bytes > r.largestPut:
			return errDiskFull
		case r.full:
			return errFull
		}
	}
	return nil
}

// tellRoom gossips at once when the node's room has changed.
func (s *Server) tellRoom() {
	var r room
	if err := s.lacksRoom(max(s.refused, 1)); err != nil {
		r = room{full: s.lacksRoom(1) != nil, refusing: true, disk: err == errDiskFull}
	} else {
		s.refused = 0
	}
	r.crowded = s.budget.Crowded()
	// A primary hears that a member is full only afterwards, and by then one batch may
	// have outgrown a disk that is smaller than its own. The figure is coarse, so that
	// it seldom changes.
	const step = 256 << 10
	largest := s.budget.Overshoot()
	if largest < 2*wire.MaxRequestBytes {
		r.largestPut = (largest/step + 1) * step
	}
	if r != s.room {
		s.room = r
		s.gossip()
	}
}

// shed brings the parts that only save time back within their limits, a step at
// each pulse. Indexes go first, since no caller is promised those.
func (s *Server) shed() {
	s.trimLogs()
	for _, part := range []budget.Part{budget.Indexes, budget.Scans} {
		if s.budget.Left(part) < 0 {
			b := s.largest(part)
			b.replica.Shed(part)
			b.Budget()
			return
		}
	}
	if !s.budget.Crowded() && s.peers.crowded == 0 {
		return
	}
	// Histories are replicated, so each primary shortens its own, the large ones first.
	most := s.largest(budget.CheckpointHistory).usage[budget.CheckpointHistory]
	for _, b := range s.buckets {
		if b.usage[budget.CheckpointHistory] > most*3/4 {
			b.replica.Shed(budget.History)
			s.dirty.add(b)
		}
	}
}

func (s *Server) largest(part budget.Part) *bucket {
	return slices.MaxFunc(s.buckets, func(a, b *bucket) int { return cmp.Compare(a.usage[part], b.usage[part]) })
}

// trimLogs keeps the entries in memory within their share. Those that a learner is
// about to be sent may exceed it, by more the longer a snapshot takes.
func (s *Server) trimLogs() {
	total, allowed := s.budget.Used[budget.Log], s.logAllowance()
	if total <= allowed {
		return
	}
	force := total > learnerAllowance*allowed+s.budget.Used[budget.Tuples]/2
	for _, b := range s.buckets {
		// Each bucket gives up its share, so a quiet one keeps its few entries.
		share := float64(b.usage[budget.Log]) / float64(total)
		excess := int64(share * float64(total-allowed))
		if excess > 0 && share > 0.5/float64(len(s.buckets)) {
			b.replica.Trim(excess, force)
			b.Budget()
		}
	}
}

func (s *Server) logAllowance() int64 { return min(s.cfg.Tuning.Retain, s.budget.Limit(budget.Log)) }
