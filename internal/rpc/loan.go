package rpc

import (
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc/retry"
)

// Loan is a take that can still be undone, because its server keeps the answer. Forward
// fills it in, and then either Keep or PutBack must follow.
type Loan struct {
	link      *Link
	call      *retry.Call // nil if the take was never started
	forwarded *forwarded
}

// Keep makes the take final.
func (loan *Loan) Keep() {
	if loan.call != nil {
		loan.link.locked(func() { loan.link.caller.Keep(loan.call) })
		recycle(loan.call)
	}
}

// PutBack undoes a take that took something, or may have. It tries until a server
// answers or the link is closed, and returns nil if nothing is left taken.
func (loan *Loan) PutBack() error {
	l, call := loan.link, loan.call
	if !l.lock() {
		return ErrClosed
	}
	l.forwarded[&call.Request] = loan.forwarded
	l.caller.PutBack(call)
	l.unlock()
	l.await(call, nil, nil, nil)
	l.resumed()
	if call.Result.Code == wire.Cancelled || call.Result.Code == wire.TxEnded {
		return nil
	}
	return call.Result.Err()
}
