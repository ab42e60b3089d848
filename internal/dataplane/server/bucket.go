package server

import (
	"slices"
	"time"

	"tuplespace.example/tsd/internal/dataplane/budget"
	"tuplespace.example/tsd/internal/dataplane/executor"
	"tuplespace.example/tsd/internal/dataplane/replica"
	"tuplespace.example/tsd/internal/dataplane/store"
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
	// usage and standing are as they were at the last flush, or later.
	usage    budget.Usage
	image    int64
	standing replica.Standing
	lists    uint8 // a bit for each worklist that it is on
}

func (b *bucket) flush() {
	s, r := b.server, b.replica
	r.Flush()
	b.awake = true
	b.Budget()
	b.measureImage()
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

func (b *bucket) Send(to view.NodeID, m wire.Replication) {
	b.server.load.add(wire.Payload(m))
	b.server.out.Send(to, m)
}

func (b *bucket) Reply(to executor.Origin, committed uint64, result []byte) {
	s := b.server
	s.reply = wire.Reply{ID: to.ID, Committed: committed, Result: result}
	s.load.add(len(result))
	s.out.Reply(to, &s.reply)
	s.reply.Result = nil
}

func (b *bucket) Persist(r *replica.Record, sync bool) replica.Ticket {
	return b.server.journal.add(r, sync)
}

func (b *bucket) Durable() replica.Ticket    { return b.server.journal.durable }
func (b *bucket) Now() time.Duration         { return b.server.out.Now() }
func (b *bucket) WallClock() store.Millis    { return b.server.wallClock }
func (b *bucket) Floor() uint64              { return b.server.view.Floor }
func (b *bucket) ReadLeased() bool           { return b.server.readLeased() }
func (b *bucket) Managed() bool              { return b.server.Managed() }
func (b *bucket) Addr(id view.NodeID) string { return b.server.view.Addr(id) }
func (b *bucket) Mark(branch string)         { b.server.out.Mark(branch) }

func (b *bucket) Knows(id view.NodeID, number uint64) bool {
	return b.server.peers.of(id).number >= number
}

// turns let a donor send each learner one snapshot at a time.
type turns struct {
	taken   []view.NodeID
	waiting worklist
}

func (b *bucket) ClaimTransfer(learner view.NodeID) bool {
	t := &b.server.transfers
	if slices.Contains(t.taken, learner) {
		t.waiting.add(b)
		return false
	}
	t.taken = append(t.taken, learner)
	return true
}

func (b *bucket) ReleaseTransfer(learner view.NodeID) {
	t := &b.server.transfers
	t.taken = view.Without(t.taken, []view.NodeID{learner})
	t.waiting.moveTo(&b.server.dirty)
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
	w.head++
	if w.head >= w.len() {
		w.buckets, w.head = slices.Delete(w.buckets, 0, w.head), 0
	}
	return b
}

func (w *worklist) moveTo(other *worklist) {
	for b := w.pop(); b != nil; b = w.pop() {
		other.add(b)
	}
}
