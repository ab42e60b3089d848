package replica

import (
	"slices"

	"tuplespace.example/tsd/internal/dataplane/budget"
	"tuplespace.example/tsd/internal/dataplane/executor"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// replies are computed but may not leave yet, oldest first.
//
// Every answer waits for the state behind it to commit. A read also needs proof
// that no later view had moved on without this node. A read lease is that proof.
// Without one the primary starts a round, which every member must acknowledge in
// this view: any later view would have needed one of them to leave it.
type replies struct {
	host Host
	log  *log

	held  []held
	bytes int64
	// unproven counts the reads, since the last Flush, that await their proof.
	unproven int
	// round is the latest that was started, and confirmed the latest completed.
	round, confirmed uint64
}

type held struct {
	to     executor.Origin
	result []byte
	index  uint64
	round  uint64
	// cost is what it is taken to take in memory.
	cost int64
}

// full reports whether requests should wait until some replies have left. Each
// bucket may hold a little, so that it has replies of its own to wait for.
func (rs *replies) full() bool {
	const ownShare = 256 << 10
	return rs.bytes >= ownShare && rs.host.Budget().Left(budget.Uncommitted) <= 0
}

// wanted returns the index that the newest answer waits for, or zero.
func (rs *replies) wanted() uint64 {
	if len(rs.held) == 0 {
		return 0
	}
	return rs.held[len(rs.held)-1].index
}

func (rs *replies) hold(to executor.Origin, result []byte, read bool) {
	const overhead = 96
	h := held{to: to, result: result, index: rs.log.last(), cost: overhead}
	n := len(rs.held)
	if n == 0 || &rs.held[n-1].result[0] != &result[0] {
		h.cost += int64(len(result)) // the readers of one tuple share their bytes
	}
	if rs.log.open.Len() > 0 {
		h.index++
	}
	if read {
		h.round = rs.round + 1
		rs.unproven++
	}
	rs.held = append(rs.held, h)
	rs.bytes += h.cost
}

// prove spares the latest reads their round.
func (rs *replies) prove() {
	for i := len(rs.held) - 1; rs.unproven > 0; i-- {
		if rs.held[i].round > rs.round {
			rs.held[i].round = 0
			rs.unproven--
		}
	}
}

func (rs *replies) startRound() {
	rs.round++
	rs.unproven = 0
}

// release sends the answers that may leave.
func (rs *replies) release() {
	n := 0
	for ; n < len(rs.held) && rs.held[n].index <= rs.log.committed && rs.held[n].round <= rs.confirmed; n++ {
		h := &rs.held[n]
		rs.bytes -= h.cost
		rs.host.Reply(h.to, h.index, h.result)
	}
	rs.held = slices.Delete(rs.held, 0, n)
	if len(rs.held) == 0 && cap(rs.held) > 4096 {
		rs.held = nil
	}
}

// refuse tells a caller to try again, and that this request has not been run.
func (rs *replies) refuse(to executor.Origin, reason string) { rs.retry(to, wire.NotRun(reason)) }

// takeBack drops every held answer. Whether a write among them commits is for a
// later primary to say, when its client asks again.
func (rs *replies) takeBack(reason string) {
	for _, h := range rs.held {
		rs.retry(h.to, &wire.Result{Code: wire.Retry, Message: reason})
	}
	rs.held, rs.bytes, rs.unproven = nil, 0, 0
}

func (rs *replies) retry(to executor.Origin, result *wire.Result) {
	to.Op = 0 // it is not the request's answer
	rs.host.Reply(to, 0, result.Encode())
}
