package rpc

import (
	"context"
	"time"

	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/tuplecodec"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc/retry"
)

const (
	// settleTimeout is how long a keyed take that was withdrawn waits to learn whether
	// it had happened.
	settleTimeout = time.Second
	// barrierBit makes the ID of a take's barrier from its own. No call's ID has it.
	barrierBit = 1 << 62
)

// forwarded is what the link keeps of a call that a node makes for its own caller.
type forwarded struct {
	template *tuplecodec.Template
	loan     *Loan
	sends    int
	// settled is set if a barrier follows the call's withdrawal. It gets the outcome.
	settled chan wire.Result
	conn    *conn
}

// Forward is Do, or with a wait DoWithin, for a request that a node has admitted and
// compiled. Unlike those, it may keep the bytes that r refers to. With a loan, r is a
// take without a key, which the loan can then undo.
func (l *Link) Forward(ctx context.Context, r *wire.Request, template *tuplecodec.Template, wait time.Duration, loan *Loan) (wire.Result, error) {
	var stopWaiting <-chan time.Time
	if wait > 0 {
		timer := time.NewTimer(wait)
		defer timer.Stop()
		stopWaiting = timer.C
	}
	return l.do(ctx, r, stopWaiting, &forwarded{template: template, loan: loan})
}

// abandon gives a call up. The link's lock is held.
//
// A keyed take that waits must stay undecided, because its caller may ask again on
// another node. So it is withdrawn, which gets no answer, and its outcome would be
// unknown. To learn it, the withdrawal is followed by a read of the same space. A
// server answers in order: if that read's answer comes first, the take never ran.
// That says nothing of an earlier copy of the take, so it must have been sent only once.
func (l *Link) abandon(call *retry.Call, f *forwarded) {
	r := &call.Request
	l.withdrawnFrom = nil
	l.caller.Abandon(call)
	c := l.withdrawnFrom
	if f == nil || !r.Keyed || r.Mode != wire.Wait || f.sends != 1 || c == nil {
		return
	}
	if c.settling == nil {
		c.settling = map[uint64]chan<- wire.Result{}
	}
	f.settled, f.conn = make(chan wire.Result, 1), c
	c.settling[r.ID] = f.settled
	(*output)(l).Send(c.addr, &wire.Request{ID: r.ID | barrierBit, Op: wire.OpSpace, View: r.View, Space: r.Space})
}

// settle takes a reply that may decide a withdrawn take. The link's lock is held.
func (c *conn) settle(m *wire.Reply) {
	id := m.ID &^ barrierBit
	settled := c.settling[id]
	var result wire.Result
	if settled == nil || codec.Decode(m.Result, &result) != nil || result.Code == wire.Waiting {
		return
	}
	delete(c.settling, id)
	switch {
	case m.ID == id && result.Code != wire.Retry:
		settled <- result
	case m.ID != id && result.Code == wire.OK:
		settled <- wire.Result{Code: wire.Cancelled}
	default:
		close(settled) // the server has lost the space, and cannot tell
	}
}

// awaitSettled replaces the result of a withdrawn take, if its server can tell.
func (l *Link) awaitSettled(call *retry.Call, f *forwarded) {
	timeout := time.NewTimer(settleTimeout)
	defer timeout.Stop()
	select {
	case result, known := <-f.settled:
		if known {
			call.Result = result
		}
	case <-timeout.C:
		l.locked(func() { delete(f.conn.settling, call.Request.ID) })
	case <-l.life.Done():
	}
}
