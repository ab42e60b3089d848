package replica

import (
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// receiver takes the log of one other node, in one view. A follower or a learner
// takes its primary's. A primary takes a holder's, while it adopts that log.
type receiver struct {
	*exchange
	role role
	// startOver is called before the state changes in a way that readers cannot follow.
	startOver func()

	// source is the one node whose entries are accepted, if any.
	source view.NodeID
	// matched is the index up to which the log is known to be the source's.
	matched uint64
	round   uint64
	// heard is set once the source has sent anything, and quiet counts the ticks
	// since it last did.
	heard bool
	quiet int
	// reported is set from a Report until the next tick, and reportedPass is that
	// Report's. Meanwhile only a later pass is worth another.
	reported     bool
	reportedPass uint64
	// told is the last Ack, and ackDue asks for another even if there is no news.
	told     wire.Ack
	ackDue   bool
	incoming *incoming
}

// listen makes a node the source, or with zero nobody, and forgets any other.
func (in *receiver) listen(source view.NodeID) {
	*in = receiver{exchange: in.exchange, role: in.role, startOver: in.startOver, source: source}
	if source != 0 {
		in.sendReport(0)
	}
}

// hear reports whether a message is from the source.
func (in *receiver) hear(from view.NodeID) bool {
	if from != in.source {
		return false
	}
	in.heard, in.quiet = true, 0
	return true
}

func (in *receiver) sendReport(pass uint64) {
	if in.reported && pass <= in.reportedPass {
		return
	}
	in.reported, in.reportedPass = true, pass
	in.host.Send(in.source, &wire.Report{Header: in.header, Ends: in.log.ends(), Committed: in.log.committed, Pass: pass})
}

// onAppend reports whether the entries fitted.
func (in *receiver) onAppend(m *wire.Append) bool {
	in.round = max(in.round, m.Round)
	if !in.log.has(m.Prev) || !in.extend(m.Prev.Index, m.Entries) {
		in.host.Mark("append does not fit")
		in.sendReport(m.Pass)
		return false
	}
	if in.incoming != nil && in.incoming.inherited {
		in.incoming = nil // the source has no more use for it
	}
	in.matched = max(in.matched, m.Prev.Index+uint64(len(m.Entries)))
	in.ackDue = in.ackDue || m.Probe
	in.log.commit(min(m.Committed, in.matched))
	return true
}

// extend adds the entries that follow index, in place of any that differ.
func (in *receiver) extend(index uint64, entries []wire.Entry) bool {
	l := in.log
	for _, e := range entries {
		index++
		if l.has(wire.Position{View: e.View, Index: index}) {
			continue
		}
		if index <= l.committed || e.View < l.position(index-1).View || e.View > in.header.View {
			return false
		}
		if index <= l.last() {
			// A node that was removed may have entries that never committed.
			in.host.Mark("uncommitted tail cut")
			in.startOver()
			l.truncate(index - 1)
		} else if in.role == primary {
			in.startOver()
		}
		if l.apply(e, l.cfg.SaveEvery) != nil {
			in.startOver()
			return false
		}
		l.persistLast(!in.active)
	}
	return true
}

// acknowledge tells the source how much of its log is on this disk. wanted is an
// index whose commit some read is waiting to hear of.
func (in *receiver) acknowledge(wanted uint64, warming bool) {
	if in.source == 0 || !in.heard {
		return
	}
	in.acknowledgeChunks()
	if in.ackDue && in.log.committed < in.matched && in.role == follower {
		wanted = max(wanted, in.log.committed+1)
	}
	ack := wire.Ack{Header: in.header, Index: min(in.matched, in.log.disk.index), Round: in.round, Wanted: wanted, Warming: warming}
	news := ack.Index > in.told.Index || ack.Round > in.told.Round || ack.Wanted > in.told.Wanted
	if news || in.ackDue || ack.Warming != in.told.Warming {
		in.told, in.ackDue = ack, false
		in.host.Send(in.source, &in.told)
	}
}

// tick repeats what may have been lost, and reports whether Flush is needed.
func (in *receiver) tick() bool {
	in.reported = false
	if in.source == 0 {
		return false
	}
	in.quiet++
	switch {
	case in.role == learner:
		// Its primary may have started over without it.
		if in.quiet%(view.TicksPerTimeout/2) == 0 || !in.heard && in.quiet == 1 {
			in.sendReport(0)
		}
	case !in.heard:
		in.sendReport(0)
	case in.quiet >= resendTicks && in.log.committed < in.matched:
		in.ackDue = true
	}
	return in.ackDue
}
