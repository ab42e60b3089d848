package replica

import (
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
	maxUncommitted = 4 << 20
)

// executorLog is the replica as its executor sees it.
type executorLog Replica

func (r *executorLog) State() *store.State { return r.log.state }
func (r *executorLog) NextIndex() uint64   { return r.log.last() + 1 }

func (r *executorLog) Readable() bool {
	return r.view != nil && r.view.active && !r.replies.full()
}

func (r *executorLog) Writable() bool {
	return (*Replica)(r).leads() && !(*Replica)(r).Parked() && r.log.size(r.log.committed, r.log.last()) < maxUncommitted
}

func (r *executorLog) ReadOnly() string {
	const reason = "writes are refused, since too few servers have a copy for the cluster's quorum; start one that is down"
	switch {
	case !r.view.ReadOnly:
		return ""
	case r.host.Managed():
		return reason + ", or remove it with tsctl kill, or allow a single copy with tsctl set quorum any"
	}
	return reason + " or, if they are gone for good, run tsctl recover"
}

func (r *executorLog) Unbacked() bool { return r.view.Unbacked() }

func (r *executorLog) Do(e *store.Effect) {
	r.log.open.Add(e)
	if err := r.log.state.Apply(e); err != nil {
		panic("replica: the primary's own effect was refused: " + err.Error())
	}
}

func (r *executorLog) Break() {
	if r.log.open.Len() >= entrySize {
		r.log.seal(r.view)
	}
}

func (r *executorLog) Answer(to executor.Origin, result []byte, read bool) {
	r.replies.hold(to, result, read)
}

func (r *executorLog) Refuse(to executor.Origin, reason string) { r.replies.refuse(to, reason) }

// order makes an entry of the open effects, unless they had better wait. An entry
// costs the same system calls whatever its size, so one follows another that is
// in flight only when it is as large.
func (r *Replica) order() {
	r.countAcks()
	l := &r.log
	open := int64(l.open.Len())
	if open == 0 || l.last()-l.committed >= pipeline || open+entryOverhead < l.size(l.committed, l.last()) {
		return
	}
	l.seal(r.view)
	r.view.pace.start(r.view, l.last())
	l.settle()
	r.countAcks()
}

// countAcks commits what every member has on disk.
func (r *Replica) countAcks() {
	v := r.view
	v.pace.note(r.log.disk.index, v.sender.peers)
	index, round := r.log.disk.index, r.replies.round
	for _, p := range v.sender.peers {
		if p.member {
			index, round = min(index, p.acked), min(round, p.round)
		}
	}
	// An entry of an earlier view may be on every member now, and still lose to a
	// longer log in a later change of view. It is safe only under this view's first.
	if v.start == 0 || index < v.start {
		return
	}
	r.log.commit(index)
	r.replies.confirmed = round
	if !v.active {
		r.activate()
	}
}

// flow says how commits have gone since it was last called.
func (r *Replica) flow() executor.Flow {
	v := r.view
	settled := r.log.committed + r.replies.confirmed
	moved := settled != v.settled
	v.settled = settled
	switch {
	case r.Parked() || v.trouble != "":
		return executor.Stopped
	case moved || r.log.committed == r.log.last() && r.replies.confirmed == r.replies.round:
		return executor.Flowing
	}
	return executor.Waiting
}

// accept reports whether a node may send this one its log, and notes that it has begun.
func (r *Replica) accept(from view.NodeID) bool {
	v := r.view
	if !v.receiver.hear(from) {
		return false
	}
	if v.role != primary {
		v.sender.stop() // the primary has finished adopting this log
	}
	return true
}

func (r *Replica) onAppend(from view.NodeID, m *wire.Append) {
	v := r.view
	if !r.accept(from) || !v.receiver.onAppend(m) {
		return
	}
	if v.role == follower && !v.active && r.log.position(r.log.committed).View == v.Since {
		v.active = true
	}
	if m.Verify && m.Prev.Index == r.log.last() {
		v.verifier.startHash()
	}
}

// confirmReads finds the proof for the reads since the last Flush. The read lease is
// checked now, after they were computed, so a pause in between cannot fool it.
func (r *Replica) confirmReads() {
	switch {
	case r.replies.unproven == 0:
	case r.view.active && r.host.ReadLeased():
		r.replies.prove()
	case r.view.role == primary:
		r.host.Mark("ordered read")
		r.replies.startRound()
	default:
		r.host.Mark("follower read without a lease")
		r.replies.takeBack(r.host.Addr(r.cfg.Self) + " has no read lease")
	}
}

// startOver is called when the state changes other than by the ordinary flow of
// entries, which voids what was computed from it.
func (r *Replica) startOver() {
	r.replies.takeBack("the view has changed")
	r.executor.Reset()
}

// verify asks every member to hash its state where the log now ends.
func (r *Replica) verify(from executor.Origin) {
	v := r.view
	if !v.active || v.verifier.asked != nil {
		r.replies.refuse(from, "the bucket is changing view, or is already being verified")
		return
	}
	if r.log.open.Len() > 0 {
		r.log.seal(v)
	}
	v.sender.flush(r.replies.round)
	v.verifier.start(from)
}
