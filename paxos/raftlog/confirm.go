package raftlog

import (
	"context"

	"github.com/hashicorp/raft"

	"tuplespace.example/tsd/paxos"
)

// Confirm counts the voters' answers itself. Raft's VerifyLeader also counts
// non-voters, and answers to requests that were sent before it was called.
func (l *raftLog) Confirm(ctx context.Context) (uint64, error) {
	term, err := l.settle(ctx)
	if err != nil {
		return 0, err
	}
	round := l.callRoll(term)
	if err := l.awaitLeading(ctx, term, func() bool { return l.majorityAnswered(l.voters(), round) }); err != nil {
		return 0, err
	}
	return term, nil
}

// settle returns this leader's term once nothing proposed before the call is
// undecided: one barrier covers earlier terms, and draining covers this one.
func (l *raftLog) settle(ctx context.Context) (uint64, error) {
	if l.calls.open.Err() != nil {
		return 0, paxos.ErrClosed
	}
	term := l.raft.CurrentTerm()
	if !l.leads(term) {
		return 0, paxos.ErrNotLeader
	}
	if err := l.calls.drain(ctx); err != nil {
		return 0, err
	}
	if l.settled.Load() != term {
		if err := l.calls.do(ctx, func() raft.Future { return l.raft.Barrier(0) }); err != nil {
			return 0, err
		}
		l.settled.Store(term)
	}
	return term, ctx.Err()
}

// leads reports whether this node leads in term, which it read earlier. Raft
// steps down before it raises its term, so the order of the tests matters.
func (l *raftLog) leads(term uint64) bool {
	return l.raft.State() == raft.Leader && l.raft.CurrentTerm() == term
}

// awaitLeading is await for as long as this node leads in term.
func (l *raftLog) awaitLeading(ctx context.Context, term uint64, done func() bool) error {
	if err := l.await(ctx, func() bool { return !l.leads(term) || done() }); err != nil {
		return err
	}
	if !l.leads(term) {
		return paxos.ErrLeadershipLost
	}
	return nil
}

// callRoll sends every other voter a heartbeat now, rather than when raft
// next would. This node must have led in term.
func (l *raftLog) callRoll(term uint64) round {
	r := l.peers.newRound(term)
	for _, id := range l.voters() {
		if id != l.id {
			l.peers.probe(id, r)
		}
	}
	return r
}

func (l *raftLog) majorityAnswered(voters []uint64, r round) bool {
	n := 0
	for _, id := range voters {
		if id == l.id || l.peers.answered(id, r, 0) {
			n++
		}
	}
	return n > len(voters)/2
}
