package multipaxos

import (
	"slices"

	"tuplespace.example/tsd/paxos"
)

// leader is the proposer of the ballot that its node has promised. It takes
// notes as messages and calls arrive, and acts on them in flush.
type leader struct {
	*Node
	elected bool // a majority has promised
	peers   []*peer
	ticks   int

	recovered recovered
	next      uint64 // the first slot not yet proposed
	changeAt  uint64 // the slot of the last Voters value proposed
	barrier   uint64 // the slot of its first own value, or zero until then

	heartbeat    uint64 // the number of the last heartbeat
	heartbeatDue bool

	proposals proposals
	confirms  []confirm
	change    *change
}

// peer is what a leader knows about another voter, or about a newcomer.
type peer struct {
	id     uint64
	silent int // ticks since it last answered

	askFrom  uint64 // the first slot that its promises do not cover yet
	promised bool   // they cover all

	next      uint64 // the first slot not yet sent, or zero until it has answered
	match     uint64 // all slots up to here are chosen, or accepted in this ballot
	commit    uint64
	heartbeat uint64 // the last heartbeat that it answered
	rewound   uint64 // the last heartbeat sent before next was last moved back
}

func newLeader(n *Node) *leader {
	l := &leader{Node: n, next: n.log.commit + 1, heartbeatDue: true}
	l.recovered.merge(n.log.entries[n.log.commit-n.log.base:])
	l.setPeers()
	return l
}

func (l *leader) peer(id uint64) *peer {
	for _, p := range l.peers {
		if p.id == id {
			return p
		}
	}
	return nil
}

// setPeers makes the peers the other voters, and the newcomer if there is one.
func (l *leader) setPeers() {
	ids := l.log.voters
	id := l.newcomer()
	if id != 0 {
		ids = append(slices.Clip(ids), id)
	}
	l.peers = slices.DeleteFunc(l.peers, func(p *peer) bool { return !slices.Contains(ids, p.id) })
	for _, id := range ids {
		if id != l.cfg.ID && l.peer(id) == nil {
			l.peers = append(l.peers, &peer{id: id, askFrom: l.next})
		}
	}
}

// quorum reports whether a majority of the voters agree.
func (l *leader) quorum(agrees func(*peer) bool) bool {
	return l.majority(l.log.voters, func(id uint64) bool { return agrees(l.peer(id)) })
}

func (l *leader) tick() {
	for _, p := range l.peers {
		p.silent++
	}
	l.ticks++
	if l.ticks%heartbeatTicks == 0 {
		l.heartbeatDue = true
	}
	if !l.quorum(func(p *peer) bool { return p.silent <= TicksPerTimeout }) {
		l.reached("lost the majority")
		l.follow(0)
		return
	}
	l.tickHandOver()
}

// flush does all that the leader can do now.
func (l *leader) flush() {
	for {
		next, commit := l.next, l.log.commit
		l.recover()
		l.proposeWaiting()
		l.advanceChange()
		l.choose()
		if !l.votes() {
			l.reached("recovered its own removal")
			l.sendHeartbeat()
			l.follow(0)
			return
		}
		if l.next == next && l.log.commit == commit {
			break
		}
	}
	l.answerConfirms()
	l.replicate()
	if l.heartbeatDue {
		l.heartbeatDue = false
		l.prepare()
		l.sendHeartbeat()
		l.urgeSuccessor()
	}
}

// mayPropose reports whether the next slot's voters are known, and would take it.
func (l *leader) mayPropose() bool { return l.changeAt <= l.log.commit && l.log.open(l.next) }

func (l *leader) propose(v Value) (slot uint64) {
	slot = l.next
	l.next++
	l.accept(slot, v)
	if v.Kind == Voters {
		l.changeAt = slot
	}
	return slot
}

// choose commits the slots that a majority has accepted.
func (l *leader) choose() {
	for slot := l.log.commit + 1; slot < l.next && l.quorum(func(p *peer) bool { return p.match >= slot }); slot++ {
		l.commitTo(slot)
		l.answerProposal(slot)
		l.heartbeatDue = true
		if slot == l.changeAt {
			l.setPeers()
		}
	}
}

// established reports whether the barrier is chosen: no earlier ballot can now
// have any further effect.
func (l *leader) established() bool { return l.barrier != 0 && l.barrier <= l.log.commit }

// resign answers every call that still waits.
func (l *leader) resign() {
	for _, p := range l.proposals.waiting {
		p.answer(l.Node, paxos.ErrLeadershipLost)
	}
	for _, c := range l.confirms {
		l.answer(Result{Call: c.call, Err: paxos.ErrLeadershipLost})
	}
	c := l.change
	if c != nil && c.voters == nil {
		l.answer(Result{Call: c.call}) // all that Transfer promises
	} else if c != nil {
		l.answer(Result{Call: c.call, Err: paxos.ErrLeadershipLost})
	}
}
