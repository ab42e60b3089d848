package multipaxos

// inFlight is how many slots a leader sends a peer without an answer.
const inFlight = 256

// replicate sends each peer the slots that it has not been sent. Chosen ones go
// the same way as new ones, since proposing them again is harmless.
func (l *leader) replicate() {
	if !l.elected {
		return
	}
	for _, p := range l.peers {
		for p.next != 0 && p.next < l.next && p.next <= p.match+inFlight {
			if p.next <= l.log.base {
				l.teach(p.id, p.next-1)
				p.next, l.heartbeatDue = l.log.base+1, true
				continue
			}
			var entries []Entry
			entries, p.next = l.log.batch(p.next, l.next-1)
			l.send(p.id, Message{Kind: Accept, Entries: entries})
		}
	}
}

func (l *leader) sendHeartbeat() {
	if !l.elected {
		return
	}
	l.heartbeat++
	for _, p := range l.peers {
		l.send(p.id, Message{Kind: Accept, Heartbeat: l.heartbeat, Mark: max(p.next, 1) - 1})
	}
}

// rollCall returns the number of a heartbeat that is yet to be sent. Whoever
// answers it still followed this leader after the call.
func (l *leader) rollCall() uint64 {
	l.heartbeatDue = true
	return l.heartbeat + 1
}

func (l *leader) onAccepted(p *peer, m Message) {
	p.silent = 0
	p.match, p.commit, p.heartbeat = max(p.match, m.Slot), max(p.commit, m.Commit), max(p.heartbeat, m.Heartbeat)
	p.next = max(p.next, p.match+1)
	// A heartbeat that arrives without what was sent before it shows a loss.
	// Those already under way will show the same one, and are ignored.
	if p.match < m.Mark && m.Heartbeat > p.rewound {
		l.reached("sent lost slots again")
		p.next, p.rewound = p.match+1, l.heartbeat
	}
}
