package replica

import (
	"errors"
	"iter"
	"slices"

	"tuplespace.example/tsd/internal/dataplane/store"
	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// recordKind is part of the disk format. A number never changes its meaning.
type recordKind uint8

const (
	// entryRecord: the entry at At has the effects Data.
	entryRecord recordKind = iota + 1
	// cutRecord: the entries after At are void.
	cutRecord
	// chunkRecord: Data is part of a snapshot at At, which replaces the whole copy
	// if and when its last chunk follows.
	chunkRecord
	// dropRecord: the copy is deleted.
	dropRecord
	// probeRecord: nothing.
	probeRecord
)

// Record is one change to a replica, as it rests on disk.
type Record struct {
	Bucket int

	kind        recordKind
	at          wire.Position
	committed   uint64
	first, last bool
	data        []byte
}

// Fields lists the fields for the codec.
func (rec *Record) Fields(c *codec.Coder) {
	codec.Num(c, &rec.kind)
	codec.Num(c, &rec.Bucket)
	rec.at.Fields(c)
	codec.Num(c, &rec.committed)
	c.Flags(&rec.first, &rec.last)
	c.Bytes(&rec.data)
}

// ProbeRecord returns a record that changes nothing, for timing a disk.
func ProbeRecord() *Record { return &Record{kind: probeRecord} }

// durableLog is the log, and its way to the disk.
type durableLog struct {
	log
	disk durability

	cfg    *Config
	host   Host
	bucket int
	// snapshots counts those sent, so that each has its own number.
	snapshots uint64
	// record is reused, since it is on the hot path.
	record Record
}

func (l *durableLog) persist(rec Record, sync bool) Ticket {
	l.record = rec
	l.record.Bucket = l.bucket
	ticket := l.host.Persist(&l.record, sync)
	l.record.data = nil
	return ticket
}

// persistLast queues the last entry. Those up to the one that starts a view must be
// synced whatever the node's settings: having them on disk is what makes a holder.
func (l *durableLog) persistLast(sync bool) {
	rec := Record{kind: entryRecord, at: l.end(), committed: l.committed, data: l.entries[len(l.entries)-1].Effects}
	l.disk.expect(l.persist(rec, sync), l.last())
}

// seal ends the primary's open entry. It goes to the members while this disk syncs.
func (l *durableLog) seal(v *viewState) {
	l.push(wire.Entry{View: v.Since, Effects: l.open.Take()}, l.cfg.SaveEvery)
	l.persistLast(!v.active)
}

// truncate drops the entries after index, in memory and on disk.
func (l *durableLog) truncate(index uint64) {
	l.cut(index)
	l.disk.cut(index)
	l.persist(Record{kind: cutRecord, at: l.end()}, true)
}

func (l *durableLog) settle() { l.disk.settle(l.host.Durable()) }

// durability tracks how much of the log is on disk.
type durability struct {
	index   uint64
	waiting []write
}

type write struct {
	ticket Ticket
	index  uint64
}

func (d *durability) expect(t Ticket, index uint64) { d.waiting = append(d.waiting, write{t, index}) }

func (d *durability) settle(durable Ticket) {
	n := 0
	for ; n < len(d.waiting) && d.waiting[n].ticket <= durable; n++ {
		d.index = d.waiting[n].index
	}
	d.waiting = slices.Delete(d.waiting, 0, n)
}

// cut notes that what was written after index no longer counts.
func (d *durability) cut(index uint64) {
	d.index = min(d.index, index)
	for i := range d.waiting {
		d.waiting[i].index = min(d.waiting[i].index, index)
	}
}

// Drop deletes the copy. The node must be no member of the bucket.
func (r *Replica) Drop() {
	r.log.reset(wire.Position{}, store.New())
	r.log.disk = durability{}
	r.log.persist(Record{kind: dropRecord}, true)
}

// Replayer rebuilds a new Replica from its records.
type Replayer struct {
	Replica *Replica
	loading *store.State
}

var errOutOfOrder = errors.New("a record does not follow from those before it")

// Replay applies the next record, and does not keep it.
func (p *Replayer) Replay(rec *Record) error {
	r := p.Replica
	l := &r.log
	switch {
	case rec.kind == entryRecord && rec.at.Index == l.last()+1 && rec.at.View >= l.end().View:
		if err := l.apply(wire.Entry{View: rec.at.View, Effects: slices.Clone(rec.data)}, r.cfg.SaveEvery); err != nil {
			return err
		}
		l.commit(min(rec.committed, l.last()))
	case rec.kind == cutRecord && l.has(rec.at) && rec.at.Index >= l.saved.at.Index:
		l.committed = min(l.committed, rec.at.Index)
		l.cut(rec.at.Index)
	case rec.kind == chunkRecord && (rec.first || p.loading != nil):
		if rec.first {
			p.loading = store.New()
		}
		if err := l.applier.Apply(p.loading, rec.data); err != nil {
			return err
		}
		if rec.last {
			l.reset(rec.at, p.loading)
			p.loading = nil
		}
	case rec.kind == dropRecord:
		l.reset(wire.Position{}, store.New())
	case rec.kind == probeRecord:
	default:
		return errOutOfOrder
	}
	l.disk.index = l.last()
	return nil
}

// ImageSize estimates the bytes of an Image. That is the savepoint and the entries
// since, which may be much more than the present state would take.
func (r *Replica) ImageSize() int64 {
	l := &r.log
	return l.saved.snapshot.Size() + l.size(l.saved.at.Index, l.last())
}

// Save moves the savepoint on as soon as it can, which makes an Image small.
func (r *Replica) Save() { r.log.save() }

// Image returns records that stand for all that the replica has persisted so far.
// Any goroutine may read them, while the replica goes on. No snapshot may be
// coming in, since the rest of that would lack its start.
func (r *Replica) Image() iter.Seq[*Record] {
	bucket, size := r.log.bucket, r.cfg.ChunkSize
	saved, committed := r.log.saved, r.log.committed
	entries := slices.Clone(r.log.after(saved.at.Index))
	return func(yield func(*Record) bool) {
		if saved.at.Index > 0 {
			first := true
			for data, last := range saved.snapshot.Chunks(size) {
				if !yield(&Record{Bucket: bucket, kind: chunkRecord, at: saved.at, first: first, last: last, data: data}) {
					return
				}
				first = false
			}
		}
		for i, e := range entries {
			at := wire.Position{View: e.View, Index: saved.at.Index + uint64(i) + 1}
			if !yield(&Record{Bucket: bucket, kind: entryRecord, at: at, committed: committed, data: e.Effects}) {
				return
			}
		}
	}
}

// Loading reports whether a snapshot is coming in. If so, it estimates the bytes that
// have come, and those of the old copy that StopLoading would delete.
func (r *Replica) Loading() (come, old int64, ok bool) {
	if r.view == nil || !r.view.receiver.incoming.loading() {
		return 0, 0, false
	}
	if r.view.role == learner {
		old = r.ImageSize()
	}
	return r.view.receiver.incoming.state.Size(), old, true
}

// StopLoading gives up the snapshot that is coming in, if any, for want of disk. Its
// sender will start again. A learner also deletes its old copy, which nobody counts
// on, so that the disk need not hold both.
func (r *Replica) StopLoading() (stopped bool) {
	if _, _, ok := r.Loading(); !ok {
		return false
	}
	r.host.Mark("snapshot given up for a checkpoint")
	in := &r.view.receiver
	in.incoming = nil
	if r.view.role == learner {
		in.matched = 0
		r.Drop()
		r.startOver()
	}
	return true
}
