package replica

import (
	"slices"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

const (
	// feedWindow is how many bytes may be on their way to one node.
	feedWindow = 4 << 20
	// appendSize is the size past which an Append takes no further entry.
	appendSize = 512 << 10
	// resendTicks pass without progress before a message is taken to be lost.
	resendTicks = 2
)

type feedState uint8

const (
	// unreported: the node has not said where its log ends.
	unreported feedState = iota
	// streaming: it is sent entries.
	streaming
	// behind: it needs a snapshot, and waits for its turn.
	behind
	// transferring: it is sent a snapshot.
	transferring
)

// feeder brings one node's log up to this one's, and keeps it there. A primary
// has one for each member and learner. A holder has one for a primary that is
// adopting its log.
type feeder struct {
	to view.NodeID
	// member is whether something waits for the node, rather than it only learning.
	member bool
	state  feedState
	// report is the node's latest, until it has been acted on.
	report   *wire.Report
	outgoing *outgoing

	// sent and acked are indexes of the log, and round the latest acknowledged.
	sent, acked, round uint64
	// What the last Append said, and the commit that the node is waiting to hear of.
	toldRound, toldCommitted, wanted uint64
	// due asks for an Append even if it is empty, and probe for an Ack to it.
	due, probe bool
	// warming is set while the node is building indexes.
	warming bool
	// idle counts the ticks for which the node has owed an answer and given none.
	idle int
}

func (t *term) feeder(id view.NodeID) *feeder {
	for _, f := range t.feeders {
		if f.to == id {
			return f
		}
	}
	return nil
}

// syncFeeders gives a primary a feeder for each other member and learner.
func (r *Replica) syncFeeders() {
	t := r.term
	if t.role != primary {
		return
	}
	wanted := view.Union(t.Members, t.Goal)
	t.feeders = slices.DeleteFunc(t.feeders, func(f *feeder) bool {
		gone := !slices.Contains(wanted, f.to)
		if gone {
			r.endTransfer(f)
		}
		return gone
	})
	for _, id := range wanted {
		if id != r.cfg.Self && t.feeder(id) == nil {
			t.feeders = append(t.feeders, &feeder{to: id, member: slices.Contains(t.Members, id)})
		}
	}
}

func (r *Replica) stopFeeding() {
	for _, f := range r.term.feeders {
		r.endTransfer(f)
	}
	r.term.feeders = nil
}

// feed sends f's node whatever it may be sent now.
func (r *Replica) feed(f *feeder) {
	if t := r.term; t.role == primary && t.start == 0 {
		return // this log may yet change
	}
	if f.report != nil {
		r.rewind(f)
	}
	if f.state == streaming && f.sent < r.log.base.Index {
		r.host.Mark("learner fell behind the log")
		f.state = behind
	}
	if f.state == behind {
		r.beginTransfer(f)
	}
	switch f.state {
	case transferring:
		r.sendChunks(f)
	case streaming:
		for r.sendAppend(f) {
		}
	}
}

// rewind goes back to where the node's report says that it is.
func (r *Replica) rewind(f *feeder) {
	shared, ok := r.log.shared(f.report)
	f.report = nil
	switch {
	case f.state == transferring:
	case f.member && f.acked > 0 && f.acked >= r.log.base.Index && (!ok || shared < f.acked):
		// The report is older than an Ack. Within a view only a learner can restart.
	case ok:
		f.sent, f.acked = shared, min(f.acked, shared)
		r.stream(f)
	default:
		f.state, f.acked = behind, 0
	}
}

// stream starts to send a node entries, or goes on after a gap.
func (r *Replica) stream(f *feeder) {
	starts := f.state != streaming
	if f.state, f.due, f.probe = streaming, true, true; starts {
		r.sendHints(f)
	}
}

// sendAppend sends one Append if there is a reason to, and reports whether it did.
// The commit position rides on it. It goes alone only if asked for, or at a tick.
func (r *Replica) sendAppend(f *feeder) bool {
	l := &r.log
	n := uint64(0)
	for f.sent+n < l.last() && n < wire.MaxEntries && l.size(f.acked, f.sent+n) < feedWindow && l.size(f.sent, f.sent+n) < appendSize {
		n++
	}
	news := f.toldCommitted < min(f.wanted, l.committed) || f.member && f.toldRound < r.answers.round
	if n == 0 && !news && !f.due {
		return false
	}
	r.append = wire.Append{
		Header: r.header(), Prev: l.position(f.sent), Entries: l.after(f.sent)[:n],
		Committed: l.committed, Round: r.answers.round, Probe: f.probe,
	}
	r.host.Send(f.to, &r.append)
	r.append.Entries = nil
	f.sent += n
	f.toldCommitted, f.toldRound, f.due, f.probe = l.committed, r.answers.round, false, false
	return n > 0
}

func (r *Replica) onAck(from view.NodeID, m *wire.Ack) {
	t := r.term
	f := t.feeder(from)
	if f == nil || f.state != streaming || m.Index > r.log.last() {
		return
	}
	if m.Index > f.acked || m.Round > f.round && f.acked == f.sent {
		f.idle = 0
	}
	f.acked, f.round, f.sent = max(f.acked, m.Index), max(f.round, m.Round), max(f.sent, m.Index)
	f.wanted, f.warming = max(f.wanted, m.Wanted), m.Warming
	f.due = f.due || m.Wanted != 0 && m.Wanted <= r.log.committed
}

// tickFeeder repeats what may have been lost, and reports whether Flush is needed.
func (r *Replica) tickFeeder(f *feeder) bool {
	switch f.state {
	case unreported:
		if f.report == nil {
			f.idle++
		}
	case transferring:
		if f.idle++; f.idle%(2*resendTicks) == 0 {
			r.resendChunks(f)
		}
	case streaming:
		if f.acked == f.sent && (!f.member || f.round >= f.toldRound) {
			f.idle = 0
		} else if f.idle++; f.idle%resendTicks == 0 {
			f.due, f.probe = true, true
		}
		f.due = f.due || f.toldCommitted < r.log.committed
	}
	return f.due
}

// Lag calls visit with how many entries each node has yet to acknowledge.
func (r *Replica) Lag(visit func(node view.NodeID, entries uint64)) {
	if t := r.term; t != nil && t.role == primary {
		for _, f := range t.feeders {
			visit(f.to, r.log.last()-f.acked)
		}
	}
}
