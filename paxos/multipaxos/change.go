package multipaxos

import (
	"slices"

	"tuplespace.example/tsd/paxos"
	"tuplespace.example/tsd/paxos/internal/check"
)

// handOverTicks is how long a leader looks and waits for a successor.
const handOverTicks = 2 * TicksPerTimeout

// change is a SetVoters or a Transfer under way.
type change struct {
	call   Call
	voters []uint64 // the goal, or nil for a Transfer

	// Each step begins with a roll call. heartbeat is zero between steps.
	heartbeat uint64
	commit    uint64 // when the step began

	handingOver bool
	ticks       int // since the hand-over began
	successor   uint64
}

// SetVoters changes the voters to ids, adding or removing one at a time.
func (n *Node) SetVoters(ids []uint64) (Call, error) {
	ids, err := check.Voters(ids)
	if err != nil {
		return 0, err
	}
	return n.startChange(&change{voters: ids})
}

// Transfer hands the leadership to another voter.
func (n *Node) Transfer() (Call, error) {
	if n.leading() && n.lead.change == nil && len(n.log.voters) == 1 {
		return 0, paxos.ErrNoSuccessor
	}
	return n.startChange(&change{handingOver: true})
}

func (n *Node) startChange(c *change) (Call, error) {
	if !n.leading() {
		return 0, paxos.ErrNotLeader
	}
	if n.lead.change != nil {
		return 0, paxos.ErrBusy
	}
	c.call = n.newCall()
	n.lead.setChange(c)
	return c.call, nil
}

func (l *leader) setChange(c *change) {
	l.change = c
	l.setPeers()
}

func (l *leader) finishChange(err error) {
	l.answer(Result{Call: l.change.call, Err: err})
	l.setChange(nil)
}

// newcomer returns the next node to add, or zero.
func (l *leader) newcomer() uint64 {
	if l.change != nil {
		for _, id := range l.change.voters {
			if !slices.Contains(l.log.voters, id) {
				return id
			}
		}
	}
	return 0
}

// advanceChange takes the next step of the change, if it can be taken now.
func (l *leader) advanceChange() {
	c := l.change
	if c == nil || !l.established() || !l.mayPropose() {
		return
	}
	if c.heartbeat == 0 {
		c.heartbeat, c.commit = l.rollCall(), l.log.commit
	}
	// A step is over only when a majority knows that it was chosen. Until then
	// they would look to the old voters if this node died.
	if !l.quorum(c.current) {
		return
	}
	leaving := func(id uint64) bool { return id != l.cfg.ID && !slices.Contains(c.voters, id) }
	id := l.newcomer()
	switch {
	case c.handingOver:
		l.pickSuccessor()
	case id != 0:
		if c.current(l.peer(id)) {
			l.proposeVoters(slices.Sorted(slices.Values(append(slices.Clip(l.log.voters), id))))
		}
	case slices.ContainsFunc(l.log.voters, leaving):
		l.removeOne(leaving)
	case slices.Contains(c.voters, l.cfg.ID):
		l.finishChange(nil)
	default:
		c.handingOver = true
		l.pickSuccessor()
	}
}

// current reports whether p is alive and has caught up, as of this step.
func (c *change) current(p *peer) bool { return p.heartbeat >= c.heartbeat && p.commit >= c.commit }

// removeOne removes a voter without whom a majority still answers. Removing a
// live voter before a dead one could leave none.
func (l *leader) removeOne(leaving func(uint64) bool) {
	for i, id := range l.log.voters {
		if !leaving(id) {
			continue
		}
		rest := slices.Concat(l.log.voters[:i], l.log.voters[i+1:])
		if l.majority(rest, func(id uint64) bool { return l.change.current(l.peer(id)) }) {
			l.proposeVoters(rest)
			return
		}
	}
}

func (l *leader) proposeVoters(ids []uint64) {
	l.propose(Value{Kind: Voters, Origin: l.promised, Voters: ids})
	l.change.heartbeat = 0
}

func (l *leader) successor() uint64 {
	if l.change == nil {
		return 0
	}
	return l.change.successor
}

func (l *leader) pickSuccessor() {
	i := slices.IndexFunc(l.peers, l.change.current)
	if i >= 0 && l.change.successor == 0 {
		l.change.successor, l.heartbeatDue = l.peers[i].id, true
	}
}

// urgeSuccessor waits for the commands in flight, whose callers would
// otherwise not learn their outcome.
func (l *leader) urgeSuccessor() {
	id := l.successor()
	if id != 0 && len(l.proposals.waiting) == 0 {
		l.send(id, Message{Kind: TakeOver})
	}
}

func (l *leader) tickHandOver() {
	c := l.change
	if c != nil && c.handingOver {
		c.ticks++
		if c.ticks > handOverTicks {
			l.finishChange(paxos.ErrNoSuccessor)
		}
	}
}
