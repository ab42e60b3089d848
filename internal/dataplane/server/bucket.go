package server

import (
	"slices"
	"time"

	"tuplespace.example/tsd/internal/dataplane/executor"
	"tuplespace.example/tsd/internal/dataplane/replica"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// bucket is a replica, and the replica.Host that it runs on.
type bucket struct {
	server  *Server
	number  int
	replica *replica.Replica
	// awake is set from a flush until the replica is found asleep.
	awake bool
	// bytes, retained and standing are as they were at the last flush.
	bytes, retained int64
	standing        replica.Standing
	lists           uint8 // a bit for each worklist that it is on
}

func (b *bucket) flush() {
	s, r := b.server, b.replica
	r.Flush()
	b.awake, b.retained = true, r.Retained()
	bytes := r.State().Bytes()
	s.bytes, b.bytes = s.bytes+bytes-b.bytes, bytes
	was, now := b.standing, r.Standing()
	if now.Activated && !was.Activated || now.Parked && !was.Parked {
		s.manager.urgent = true
	}
	b.standing = now
	if r.Syncing() {
		s.syncing.add(b)
	}
	if r.Busy() {
		s.busy.add(b)
	}
}

func (b *bucket) Send(to view.NodeID, m wire.Replication) { b.server.out.Send(to, m) }

func (b *bucket) Reply(to arbiter.Origin, committed uint64, result []byte) {
	s := b.server
	s.reply = wire.Reply{ID: to.ID, Committed: committed, Result: result}
	s.out.Reply(to, &s.reply)
	s.reply.Result = nil
}

func (b *bucket) Persist(r *replica.Record, sync bool) replica.Ticket {
	return b.server.journal.add(r, sync)
}

func (b *bucket) Durable() replica.Ticket    { return b.server.journal.durable }
func (b *bucket) Now() time.Duration         { return b.server.out.Now() }
func (b *bucket) Leased() bool               { return b.server.leased() }
func (b *bucket) Managed() bool              { return b.server.Managed() }
func (b *bucket) Addr(id view.NodeID) string { return b.server.view.Addr(id) }
func (b *bucket) Mark(branch string)         { b.server.out.Mark(branch) }

func (b *bucket) Knows(id view.NodeID, number uint64) bool {
	return b.server.peers.of(id).number >= number
}

// Room counts this node's bytes exactly, and takes the other members' word.
func (b *bucket) Room(bytes int64) bool {
	s := b.server
	if s.bytes-b.bytes+b.replica.State().Bytes()+bytes > s.cfg.MaxBytes {
		return false
	}
	return s.peers.full == 0 ||
		!slices.ContainsFunc(s.view.Buckets[b.number].Members, func(id view.NodeID) bool { return s.peers.of(id).full })
}

// turn lets a donor send one snapshot at a time.
type turn struct {
	taken   bool
	waiting worklist
}

func (b *bucket) ClaimTransfer() bool {
	t := &b.server.transfer
	if t.taken {
		t.waiting.add(b)
		return false
	}
	t.taken = true
	return true
}

func (b *bucket) ReleaseTransfer() {
	s := b.server
	s.transfer.taken = false
	s.transfer.waiting.moveTo(&s.dirty)
}

// worklist is a queue that has each bucket at most once.
type worklist struct {
	bit     uint8
	buckets []*bucket
	head    int
}

func (w *worklist) len() int { return len(w.buckets) - w.head }

func (w *worklist) add(b *bucket) {
	if b.lists&w.bit == 0 {
		b.lists |= w.bit
		w.buckets = append(w.buckets, b)
	}
}

func (w *worklist) pop() *bucket {
	if w.len() == 0 {
		return nil
	}
	b := w.buckets[w.head]
	b.lists &^= w.bit
	if w.head++; w.head >= w.len() {
		w.buckets, w.head = slices.Delete(w.buckets, 0, w.head), 0
	}
	return b
}

func (w *worklist) moveTo(other *worklist) {
	for b := w.pop(); b != nil; b = w.pop() {
		other.add(b)
	}
}

// trim keeps the entries in memory within the node's allowance. Those that a
// learner is about to be sent may exceed it, by more the longer a snapshot takes.
func (s *Server) trim() {
	const learnerAllowance = 8
	var total int64
	for _, b := range s.buckets {
		total += b.retained
	}
	allowed := s.cfg.Tuning.Retain
	if total <= allowed {
		return
	}
	for _, b := range s.buckets {
		// Each bucket gives up its share, so a quiet one keeps its few entries.
		share := float64(b.retained) / float64(total)
		if excess := int64(share * float64(total-allowed)); excess > 0 && share > 0.5/float64(len(s.buckets)) {
			b.replica.Trim(excess, total > learnerAllowance*allowed+s.bytes)
			b.retained = b.replica.Retained()
		}
	}
}
