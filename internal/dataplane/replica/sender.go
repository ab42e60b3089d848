package replica

import (
	"slices"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

const (
	// sendWindow is how many bytes may be on their way to one node.
	sendWindow = 4 << 20
	// appendSize is the size past which an Append takes no further entry.
	appendSize = 512 << 10
	// resendTicks pass without progress before a message is taken to be lost.
	resendTicks = 2
)

type progressState uint8

const (
	// stateProbe: the node has not said where its log ends.
	stateProbe progressState = iota
	// stateReplicate: it is sent entries.
	stateReplicate
	// stateBehind: it needs a snapshot, and waits for its turn.
	stateBehind
	// stateSnapshot: it is sent a snapshot.
	stateSnapshot
)

// progress is how far one node's log has come towards this one's.
type progress struct {
	to view.NodeID
	// member is whether something waits for the node, rather than it only learning.
	member bool
	state  progressState
	// report is the node's latest, until it has been acted on.
	report   *wire.Report
	outgoing *outgoing

	// sent and acked are indexes of the log, and round the latest acknowledged.
	sent, acked, round uint64
	// pass counts the Reports that were acted on, and fruitless those since the node last
	// got further. rewound is set from such a Report until the next tick.
	pass      uint64
	fruitless int
	rewound   bool
	// What the last Append said, and the commit that the node is waiting to hear of.
	toldRound, toldCommitted, wanted uint64
	// due asks for an Append even if it is empty, and probe for an Ack to it.
	due, probe bool
	// warming is set while the node is building indexes.
	warming bool
	// idle counts the ticks for which the node has owed an answer and given none.
	idle int
}

// sender brings other nodes' logs up to this one's, and keeps them there, in one
// view. A primary sends to each member and learner. A holder sends to a primary
// that is adopting its log.
type sender struct {
	*exchange
	peers []*progress
	// hints is set on a primary, whose indexes the others should have.
	hints bool
	// append is reused, since it is on the hot path.
	append wire.Append
}

func (s *sender) peer(id view.NodeID) *progress {
	for _, p := range s.peers {
		if p.to == id {
			return p
		}
	}
	return nil
}

// place makes the peers those of a primary's placement.
func (s *sender) place(placement *view.Placement) {
	wanted := view.Union(placement.Members, placement.Goal)
	s.peers = slices.DeleteFunc(s.peers, func(p *progress) bool {
		gone := !slices.Contains(wanted, p.to)
		if gone {
			s.endSnapshot(p)
		}
		return gone
	})
	for _, id := range wanted {
		if id != s.log.cfg.Self && s.peer(id) == nil {
			s.peers = append(s.peers, &progress{to: id, member: slices.Contains(placement.Members, id)})
		}
	}
}

func (s *sender) stop() {
	for _, p := range s.peers {
		s.endSnapshot(p)
	}
	s.peers = nil
}

// flush sends each node whatever it may be sent now. round is the latest that the
// members should confirm.
func (s *sender) flush(round uint64) {
	for _, p := range s.peers {
		// Going back once a tick is enough, and a node that cannot take the entries would
		// otherwise be sent them without pause.
		if p.report != nil && (!p.rewound || p.fruitless < 2) {
			s.rewind(p)
		}
		if p.state == stateReplicate && p.sent < s.log.base.Index {
			s.host.Mark("learner fell behind the log")
			p.state = stateBehind
		}
		if p.state == stateBehind {
			s.beginSnapshot(p)
		}
		switch p.state {
		case stateSnapshot:
			s.sendChunks(p)
		case stateReplicate:
			for s.sendAppend(p, round) {
			}
		}
	}
}

// rewind goes back to where the node's report says that it is.
func (s *sender) rewind(p *progress) {
	shared, ok := s.log.shared(p.report)
	current := p.report.Pass >= p.pass
	p.report = nil
	switch {
	case p.state == stateSnapshot:
		if p.outgoing.interrupted {
			s.host.Mark("snapshot goes on in a new view")
			s.resendChunks(p)
		}
	case p.state == stateReplicate && !current:
		// What it lacks may still be on its way, and would then be sent twice. A probe
		// travels behind all that, and draws another Report if something was lost.
		p.due, p.probe = true, true
	case p.member && p.acked > 0 && p.acked >= s.log.base.Index && (!ok || shared < p.acked):
		// The report is older than an Ack. Within a view only a learner can restart.
	case ok:
		p.pass++
		p.fruitless++
		p.rewound = true
		p.sent, p.acked = shared, min(p.acked, shared)
		s.replicate(p)
	default:
		p.pass++
		p.state, p.acked = stateBehind, 0
	}
}

// replicate starts to send a node entries, or goes on after a gap.
func (s *sender) replicate(p *progress) {
	p.due, p.probe = true, true
	if p.state != stateReplicate {
		p.state = stateReplicate
		s.sendHints(p)
	}
}

// sendAppend sends one Append if there is a reason to, and reports whether it had
// entries. The commit position rides on it. It goes alone only if asked for, or at
// a tick.
func (s *sender) sendAppend(p *progress, round uint64) bool {
	l := s.log
	n := uint64(0)
	for p.sent+n < l.last() && n < wire.MaxEntries && l.size(p.acked, p.sent+n) < sendWindow && l.size(p.sent, p.sent+n) < appendSize {
		n++
	}
	news := p.toldCommitted < min(p.wanted, l.committed) || p.member && p.toldRound < round
	if n == 0 && !news && !p.due {
		return false
	}
	s.append = wire.Append{
		Header: s.header, Prev: l.position(p.sent), Entries: l.after(p.sent)[:n],
		Committed: l.committed, Round: round, Probe: p.probe, Pass: p.pass,
	}
	s.host.Send(p.to, &s.append)
	s.append.Entries = nil
	p.sent += n
	p.toldCommitted, p.toldRound = l.committed, round
	p.due, p.probe = false, false
	return n > 0
}

func (s *sender) onReport(from view.NodeID, m *wire.Report) {
	p := s.peer(from)
	if p == nil {
		return
	}
	p.report = m
	if p.state == stateProbe {
		p.idle = 0
	}
}

func (s *sender) onAck(from view.NodeID, m *wire.Ack) {
	p := s.peer(from)
	if p == nil || p.state != stateReplicate || m.Index > s.log.last() {
		return
	}
	if m.Index > p.acked || m.Index == p.sent {
		p.fruitless = 0
	}
	// This only shows that the node is not stuck. Whether it is slow is for pace.go.
	if m.Index > p.acked || m.Round > p.round && p.acked == p.sent {
		p.idle = 0
	}
	p.acked, p.sent = max(p.acked, m.Index), max(p.sent, m.Index)
	p.round, p.wanted = max(p.round, m.Round), max(p.wanted, m.Wanted)
	p.warming = m.Warming
	p.due = p.due || m.Wanted != 0 && m.Wanted <= s.log.committed
}

// tick repeats what may have been lost, and reports whether Flush is needed.
func (s *sender) tick() (due bool) {
	for _, p := range s.peers {
		switch p.state {
		case stateProbe:
			if p.report == nil {
				p.idle++
			}
		case stateSnapshot:
			s.tickSnapshot(p)
		case stateReplicate:
			p.tickReplicate(s.log.committed)
		}
		due = due || p.due || p.rewound && p.report != nil
		p.rewound = false
	}
	return due
}

func (p *progress) tickReplicate(committed uint64) {
	p.idle++
	if p.acked == p.sent && (!p.member || p.round >= p.toldRound) {
		p.idle = 0
	} else if p.idle%resendTicks == 0 {
		p.due, p.probe = true, true
	}
	p.due = p.due || p.toldCommitted < committed
}

// quiet reports whether there is nothing to send or to wait for.
func (s *sender) quiet() bool {
	return !slices.ContainsFunc(s.peers, func(p *progress) bool { return !p.member || p.due || p.idle > 0 })
}

// needs returns the index after which some node has yet to be sent the entries.
func (s *sender) needs() uint64 {
	index := s.log.last()
	for _, p := range s.peers {
		if p.state == stateReplicate || p.state == stateSnapshot {
			index = min(index, p.sent)
		}
	}
	return index
}
