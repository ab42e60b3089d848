package raftlog

import (
	"math"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/hashicorp/raft"
)

// turnsPerTimeout sets the time by which one voter stands before the next.
const turnsPerTimeout = 25

// elector holds an election as soon as a majority suspects the leader. Raft has
// no call for that, so the elector makes it of three requests that raft does take:
//
//  1. An AppendEntries from nobody makes raft forget its leader, and so grant
//     pre-votes, until the leader is heard again.
//  2. The elector asks the other voters for pre-votes itself, in a poll.
//  3. If a majority grants them, a TimeoutNow makes raft a candidate.
//
// Only ordinary pre-votes and votes cross the network, so the peers need no elector.
// Safety rests on raft's own vote, which may be held at any time.
//
// All of raft's requests pass through the elector's one goroutine. So none can
// come between its last look at raft's state and the TimeoutNow.
type elector struct {
	log      *raftLog
	suspects chan uint64
	answers  chan pollAnswer
	workers  sync.WaitGroup

	// The rest belongs to run.
	suspected uint64
	term      uint64      // in which the suspected node led
	until     time.Time   // when raft's own timers have taken over
	timer     *time.Timer // for the next poll, or the end of this one
	poll      *poll       // nil between polls
}

// poll is one round of pre-votes.
type poll struct {
	term uint64 // in which this node would stand
	// lastIndex and lastTerm are the end of this node's log.
	lastIndex, lastTerm uint64
	// missing is how many more grants make a majority, and open how many voters
	// have yet to answer.
	missing, open int
}

// yieldsTo reports whether p is still open, and the rival's log is ahead of this node's.
func (p *poll) yieldsTo(rival *raft.RequestPreVoteRequest) bool {
	ahead := rival.LastLogTerm > p.lastTerm || rival.LastLogTerm == p.lastTerm && rival.LastLogIndex > p.lastIndex
	return ahead && p.missing > 0
}

type pollAnswer struct {
	poll    *poll
	granted bool
}

func startElector(l *raftLog) *elector {
	e := &elector{log: l, suspects: make(chan uint64, 1), answers: make(chan pollAnswer), timer: time.NewTimer(time.Hour)}
	e.timer.Stop()
	e.workers.Go(e.run)
	return e
}

func (e *elector) suspect(id uint64) {
	if id == 0 || id == e.log.id || id != e.log.leader() {
		return
	}
	select {
	case e.suspects <- id:
	default:
	}
}

func (e *elector) run() {
	for {
		select {
		case rpc := <-e.log.peers.NetworkTransport.Consumer():
			e.receive(rpc)
		case id := <-e.suspects:
			e.forget(id)
		case <-e.timer.C:
			e.takeTurn()
		case answer := <-e.answers:
			e.count(answer)
		case <-e.log.calls.open.Done():
			return
		}
	}
}

// receive refuses a rival's pre-vote while this node polls or stands for the same
// term. Raft would grant it, both would stand, and the vote would be split.
//
// For a rival with a later log this node gives its poll up instead. That rival will never
// vote for it, so it might poll in vain at every turn, and keep the rival out each time.
func (e *elector) receive(rpc raft.RPC) {
	req, preVote := rpc.Command.(*raft.RequestPreVoteRequest)
	if preVote && e.poll != nil && e.poll.yieldsTo(req) {
		e.awaitTurn(1)
	}
	if preVote && e.poll != nil && req.Term <= e.poll.term {
		rpc.Respond(&raft.RequestPreVoteResponse{RPCHeader: e.log.peers.header(), Term: req.Term}, nil)
		return
	}
	e.forward(rpc)
}

func (e *elector) forward(rpc raft.RPC) {
	select {
	case e.log.peers.requests <- rpc:
	case <-e.log.calls.open.Done():
	}
}

// ask gives raft a request, and waits until it has dealt with it and all before it.
func (e *elector) ask(request any) {
	done := make(chan raft.RPCResponse, 1)
	e.forward(raft.RPC{Command: request, RespChan: done})
	select {
	case <-done:
	case <-e.log.calls.open.Done():
	}
}

// fromNobody returns an AppendEntries that follows an entry which cannot exist.
// Raft takes the empty sender for its leader if term is the present one, and then
// refuses the request without counting it as contact.
func fromNobody(term uint64) *raft.AppendEntriesRequest {
	return &raft.AppendEntriesRequest{RPCHeader: raft.RPCHeader{ProtocolVersion: protocolVersion}, Term: term, PrevLogEntry: math.MaxUint64}
}

func (e *elector) forget(leader uint64) {
	term := e.log.raft.CurrentTerm()
	if e.log.leader() != leader {
		return
	}
	e.ask(fromNobody(term))
	e.suspected, e.term, e.until = leader, term, time.Now().Add(e.log.cfg.Timeout)
	e.awaitTurn(0)
}

// awaitTurn ends any poll, and sets the time of the next. The voters take turns in
// order of ID. Each also repeats at its own rate, so of two that meet, one is next alone.
func (e *elector) awaitTurn(extra int) {
	e.poll = nil
	e.timer.Stop()
	rank := slices.Index(without(e.log.voters(), e.suspected), e.log.id)
	if rank >= 0 && time.Now().Before(e.until) {
		e.timer.Reset(time.Duration(rank+extra) * e.log.cfg.Timeout / turnsPerTimeout)
	}
}

// overtaken reports whether there is a leader again, or an election that another
// candidate would only disturb.
func (e *elector) overtaken() bool {
	return e.log.leader() != 0 || e.log.raft.CurrentTerm() != e.term
}

func (e *elector) takeTurn() {
	switch {
	case e.overtaken():
		e.poll = nil
	case e.poll != nil:
		e.awaitTurn(1)
	default:
		e.startPoll()
	}
}

func (e *elector) startPoll() {
	voters := e.log.voters()
	others := without(voters, e.log.id, e.suspected)
	p := &poll{term: e.term + 1, missing: len(voters) / 2, open: len(others)}
	if p.open < p.missing {
		return
	}
	p.lastIndex, p.lastTerm = lastEntry(e.log.raft)
	e.poll = p
	e.timer.Reset(e.log.cfg.Timeout / 2)
	req := &raft.RequestPreVoteRequest{RPCHeader: e.log.peers.header(), Term: p.term, LastLogIndex: p.lastIndex, LastLogTerm: p.lastTerm}
	for _, id := range others {
		e.workers.Go(func() {
			var resp raft.RequestPreVoteResponse
			err := e.log.peers.RequestPreVote(serverID(id), address(id), req, &resp)
			select {
			case e.answers <- pollAnswer{p, err == nil && resp.Granted}:
			case <-e.log.calls.open.Done():
			}
		})
	}
}

func (e *elector) count(answer pollAnswer) {
	p := e.poll
	if p != answer.poll || p.missing == 0 {
		return
	}
	p.open--
	if answer.granted {
		p.missing--
	}
	switch {
	case p.missing == 0:
		e.stand()
	case p.open < p.missing:
		e.awaitTurn(1)
	}
}

// stand makes raft a candidate, unless a leader or another candidate has appeared
// during the poll. The poll stays, to keep rivals out until the timer ends it.
func (e *elector) stand() {
	e.ask(fromNobody(0))
	if e.overtaken() {
		e.poll = nil
		e.timer.Stop()
		return
	}
	e.ask(&raft.TimeoutNowRequest{RPCHeader: e.log.peers.header()})
}

// lastEntry returns the end of raft's log, which only its statistics tell.
func lastEntry(r *raft.Raft) (index, term uint64) {
	stats := r.Stats()
	number := func(key string) uint64 {
		n, _ := strconv.ParseUint(stats[key], 10, 64) // zero only loses the poll
		return n
	}
	if number("last_snapshot_index") > number("last_log_index") {
		return number("last_snapshot_index"), number("last_snapshot_term")
	}
	return number("last_log_index"), number("last_log_term")
}
