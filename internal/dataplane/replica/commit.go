package replica

import (
	"time"

	"tuplespace.example/tsd/internal/dataplane/executor"
	"tuplespace.example/tsd/internal/dataplane/store"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

const (
	// pipeline is how many entries may be in flight. While it is full, effects
	// gather in the next one, so batches grow with the load.
	pipeline = 2
	// entrySize is the size past which an entry ends at the next break.
	entrySize = 256 << 10
	// maxUncommitted is the size in flight past which writes wait.
	maxUncommitted = 8 << 20
)

// arbiterLog is the replica as its arbiter sees it.
type arbiterLog Replica

func (r *arbiterLog) State() *store.State   { return r.log.state }
func (r *arbiterLog) Now() time.Duration    { return r.host.Now() }
func (r *arbiterLog) Room(bytes int64) bool { return r.host.Room(bytes) }
func (r *arbiterLog) NextIndex() uint64     { return r.log.last() + 1 }

func (r *arbiterLog) Readable() bool {
	return r.term != nil && r.term.active && r.answers.bytes < maxHeldBytes
}

func (r *arbiterLog) Writable() bool {
	t := r.term
	return t != nil && t.role == primary && t.active && !(*Replica)(r).parked() &&
		r.log.size(r.log.committed, r.log.last()) < maxUncommitted
}

func (r *arbiterLog) ReadOnly() string {
	if r.term.ReadOnly {
		return "too few servers are up for the cluster's --quorum; start one that is down, or remove it with tsctl kill"
	}
	return ""
}

func (r *arbiterLog) Do(e *store.Effect) {
	r.log.open.Add(e)
	if err := r.log.state.Apply(e); err != nil {
		panic("replica: the primary's own effect was refused: " + err.Error())
	}
}

func (r *arbiterLog) Break() {
	if r.log.open.Len() >= entrySize {
		(*Replica)(r).seal()
	}
}

func (r *arbiterLog) Answer(to arbiter.Origin, result []byte, read bool) {
	(*Replica)(r).hold(to, result, read)
}

func (r *arbiterLog) Refuse(to arbiter.Origin, reason string) { (*Replica)(r).refuse(to, reason) }

// order makes an entry of the open effects, unless they had better wait. An entry
// costs the same system calls whatever its size, so one follows another that is
// in flight only when it is as large.
func (r *Replica) order() {
	r.countAcks()
	l := &r.log
	if open := int64(l.open.Len()); open > 0 && l.last()-l.committed < pipeline && open+entryOverhead >= l.size(l.committed, l.last()) {
		r.seal()
		r.disk.settle(r.host.Durable())
		r.countAcks()
	}
}

// seal ends the open entry. It goes to the members while this disk syncs.
func (r *Replica) seal() {
	r.log.push(wire.Entry{View: r.term.Since, Effects: r.log.open.Take()}, r.cfg.SaveEvery)
	r.persistLast()
}

// countAcks commits what every member has on disk.
func (r *Replica) countAcks() {
	t := r.term
	index, round := r.disk.index, r.answers.round
	for _, f := range t.feeders {
		if f.member {
			index, round = min(index, f.acked), min(round, f.round)
		}
	}
	// Entries of earlier views commit only with the one that starts this view.
	if t.start == 0 || index < t.start {
		return
	}
	r.log.commit(index)
	r.answers.confirmed = round
	if !t.active {
		r.activate()
	}
}

// inbox is the receiving end of a feed, in one view.
type inbox struct {
	// source is the one node whose entries are accepted, if any.
	source view.NodeID
	// matched is the index up to which the log is known to be the source's.
	matched uint64
	round   uint64
	// heard is set once the source has sent anything, and quiet counts the ticks
	// since it last did.
	heard bool
	quiet int
	// reported is set from a Report until the next tick, to send no more.
	reported bool
	// told is what the last Ack said, and ackDue asks for one regardless.
	told     wire.Ack
	ackDue   bool
	incoming *incoming
}

// accept reports whether a node may feed this one, and notes that it has begun.
func (r *Replica) accept(from view.NodeID) bool {
	t := r.term
	if from != t.inbox.source {
		return false
	}
	t.inbox.heard, t.inbox.quiet = true, 0
	if t.role != primary {
		r.stopFeeding() // the primary has finished adopting
	}
	return true
}

func (r *Replica) onAppend(from view.NodeID, m *wire.Append) {
	if !r.accept(from) {
		return
	}
	in := &r.term.inbox
	in.round = max(in.round, m.Round)
	if !r.log.has(m.Prev) || !r.extend(m.Prev.Index, m.Entries) {
		r.host.Mark("append does not fit")
		r.sendReport()
		return
	}
	in.matched = max(in.matched, m.Prev.Index+uint64(len(m.Entries)))
	in.ackDue = in.ackDue || m.Probe
	r.log.commit(min(m.Committed, in.matched))
	if t := r.term; t.role == follower && !t.active && r.log.position(r.log.committed).View == t.Since {
		t.active = true
	}
	if m.Verify && m.Prev.Index == r.log.last() {
		r.startHash()
	}
}

// extend adds the entries that follow index, in place of any that differ.
func (r *Replica) extend(index uint64, entries []wire.Entry) bool {
	l := &r.log
	for _, e := range entries {
		index++
		if l.has(wire.Position{View: e.View, Index: index}) {
			continue
		}
		if index <= l.committed || e.View < l.position(index-1).View || e.View > r.term.Since {
			return false
		}
		if index <= l.last() {
			r.cut(index - 1)
		} else if r.term.role == primary {
			r.startOver()
		}
		if l.apply(e, r.cfg.SaveEvery) != nil {
			r.startOver()
			return false
		}
		r.persistLast()
	}
	return true
}

// cut drops entries that never committed, as a node that was removed may have.
func (r *Replica) cut(index uint64) {
	r.host.Mark("uncommitted tail cut")
	r.startOver()
	r.log.cut(index)
	r.disk.cut(index)
	r.persist(Record{kind: cutRecord, at: r.log.end()}, true)
}

// acknowledge tells the source how much of its log is on this disk.
func (r *Replica) acknowledge() {
	in := &r.term.inbox
	if in.source == 0 || !in.heard {
		return
	}
	r.acknowledgeChunks()
	r.ack = wire.Ack{Header: r.header(), Index: min(in.matched, r.disk.index), Round: in.round, Warming: len(r.term.hints) > 0}
	if in.ackDue && r.log.committed < in.matched && r.term.role == follower {
		r.ack.Wanted = r.log.committed + 1
	}
	r.ack.Wanted = max(r.ack.Wanted, r.answers.wanted())
	news := r.ack.Index > in.told.Index || r.ack.Round > in.told.Round || r.ack.Wanted > in.told.Wanted
	if news || in.ackDue || r.ack.Warming != in.told.Warming {
		in.told, in.ackDue = r.ack, false
		r.host.Send(in.source, &r.ack)
	}
}

func (r *Replica) header() wire.Header { return wire.Header{Bucket: r.bucket, View: r.term.Since} }

// tickInbox repeats what may have been lost, and reports whether Flush is needed.
func (r *Replica) tickInbox() bool {
	t := r.term
	in := &t.inbox
	in.reported = false
	if in.source == 0 {
		return false
	}
	in.quiet++
	switch {
	case t.role == learner:
		// Its primary may have started over without it.
		if in.quiet%(view.TicksPerTimeout/2) == 0 || !in.heard && in.quiet == 1 {
			r.sendReport()
		}
	case !in.heard:
		r.sendReport()
	case in.quiet >= resendTicks && r.log.committed < in.matched:
		in.ackDue = true
	}
	return in.ackDue
}
