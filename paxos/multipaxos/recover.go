package multipaxos

import "slices"

// recovered holds, for each slot, the entry with the highest ballot among the
// promises. That is the only value that an earlier ballot can have chosen.
type recovered struct {
	entries map[uint64]Entry
	last    uint64
}

func (r *recovered) merge(entries []Entry) {
	for _, e := range entries {
		if r.entries[e.Slot].Ballot.less(e.Ballot) {
			if r.entries == nil {
				r.entries = map[uint64]Entry{}
			}
			r.entries[e.Slot], r.last = e, max(r.last, e.Slot)
		}
	}
}

// prepare asks for the promises that are still missing.
func (l *leader) prepare() {
	for _, p := range l.peers {
		if l.barrier == 0 && !p.promised {
			l.send(p.id, Message{Kind: Prepare, Slot: p.askFrom})
		}
	}
}

func (l *leader) onPromise(p *peer, m Message) {
	if l.barrier != 0 || p.promised || m.Slot != p.askFrom {
		return
	}
	if slices.ContainsFunc(m.Entries, func(e Entry) bool { return e.Slot > l.log.commit+window }) {
		return // no acceptor that is behind this node can have accepted that
	}
	p.silent = 0
	if p.next == 0 {
		p.next, p.match = m.Commit+1, m.Commit
	}
	l.recovered.merge(m.Entries)
	p.promised = m.Mark == 0
	if !p.promised {
		l.reached("a promise took several messages")
		p.askFrom = m.Mark
		l.send(p.id, Message{Kind: Prepare, Slot: p.askFrom})
	}
}

// recover proposes again what earlier ballots left, and then the barrier. It
// pauses at each change of voters, until a majority of the new ones promise.
func (l *leader) recover() {
	for l.barrier == 0 && l.mayPropose() && l.quorum(func(p *peer) bool { return p.promised }) {
		if !l.elected {
			l.elected, l.heartbeatDue = true, true
		}
		if l.next > l.recovered.last {
			l.barrier = l.propose(Value{Origin: l.promised})
			l.recovered = recovered{}
			return
		}
		e, found := l.recovered.entries[l.next]
		switch {
		case !found:
			l.reached("filled a gap")
		case e.Kind == Voters:
			l.reached("recovered a change of voters")
		default:
			l.reached("recovered a value")
		}
		l.propose(e.Value)
	}
}
