package multipaxos

import (
	"slices"

	"tuplespace.example/tsd/paxos"
	"tuplespace.example/tsd/paxos/internal/check"
)

// maxCalls is how many proposals, and how many confirmations, may wait at once.
const maxCalls = 256

// Call identifies a call that a node has taken on. It ends in one Result, in a
// later Ready, unless it is cancelled or the node crashes. The calls and their
// errors mean what they do in paxos.Log.
type Call uint64

// Result is the outcome of a Call.
type Result struct {
	Call Call
	Err  error
	// Term is set by a Confirm that succeeded.
	Term uint64
}

// proposals is the queue of commands that are not yet chosen.
type proposals struct {
	waiting []proposal
	placed  int // how many of them have a slot
}

type proposal struct {
	call      Call
	cmd       []byte
	slot      uint64
	cancelled bool
}

type confirm struct {
	call      Call
	heartbeat uint64
}

func (n *Node) newCall() Call {
	n.lastCall++
	return n.lastCall
}

func (n *Node) answer(r Result) { n.out.ready.Results = append(n.out.ready.Results, r) }

// Append proposes cmd, which the node keeps.
func (n *Node) Append(cmd []byte) (Call, error) {
	if err := check.Command(cmd); err != nil {
		return 0, err
	}
	if !n.leading() {
		return 0, paxos.ErrNotLeader
	}
	queue := &n.lead.proposals
	if len(queue.waiting) >= maxCalls || n.lead.successor() != 0 {
		return 0, paxos.ErrBusy
	}
	call := n.newCall()
	queue.waiting = append(queue.waiting, proposal{call: call, cmd: cmd})
	return call, nil
}

func (l *leader) proposeWaiting() {
	for q := &l.proposals; q.placed < len(q.waiting) && l.barrier != 0 && l.mayPropose(); q.placed++ {
		p := &q.waiting[q.placed]
		p.slot = l.propose(Value{Kind: Command, Origin: l.promised, Command: p.cmd})
	}
}

func (l *leader) answerProposal(chosen uint64) {
	q := &l.proposals
	if q.placed > 0 && q.waiting[0].slot == chosen {
		q.waiting[0].answer(l.Node, nil)
		q.waiting[0] = proposal{}
		q.waiting, q.placed = q.waiting[1:], q.placed-1
	}
}

func (p proposal) answer(n *Node, err error) {
	if !p.cancelled {
		n.answer(Result{Call: p.call, Err: err})
	}
}

// Confirm asks the voters whether this node still leads. It writes nothing.
func (n *Node) Confirm() (Call, error) {
	if !n.leading() {
		return 0, paxos.ErrNotLeader
	}
	l := n.lead
	if len(l.confirms) >= maxCalls {
		return 0, paxos.ErrBusy
	}
	call := n.newCall()
	l.confirms = append(l.confirms, confirm{call, l.rollCall()})
	return call, nil
}

// answerConfirms uses the barrier's slot as the term. Unlike a ballot's round,
// no two leaders can share it.
func (l *leader) answerConfirms() {
	for len(l.confirms) > 0 && l.established() {
		c := l.confirms[0]
		undecided := len(l.proposals.waiting) > 0 && l.proposals.waiting[0].call < c.call
		if undecided || !l.quorum(func(p *peer) bool { return p.heartbeat >= c.heartbeat }) {
			return
		}
		l.answer(Result{Call: c.call, Term: l.barrier})
		l.confirms = l.confirms[1:]
	}
}

// Abandon gives up on a call, which has no Result unless it has just finished.
// A command may still be chosen, and a change stops after its current step.
func (n *Node) Abandon(call Call) {
	l := n.lead
	if l == nil {
		return
	}
	i := slices.IndexFunc(l.proposals.waiting, func(p proposal) bool { return p.call == call })
	if i >= 0 {
		l.proposals.waiting[i].cancelled = true
	}
	l.confirms = slices.DeleteFunc(l.confirms, func(c confirm) bool { return c.call == call })
	if l.change != nil && l.change.call == call {
		l.setChange(nil)
	}
}
