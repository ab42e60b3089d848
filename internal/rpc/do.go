package rpc

import (
	"cmp"
	"context"
	"sync"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc/retry"
)

var calls = sync.Pool{New: func() any { return &retry.Call{Value: make(chan struct{}, 1)} }}

// Do runs an operation on a space or a bucket, and returns its result if the
// code is OK or NoMatch. Any other code is a *wire.Error, except that a call
// which ctx ended without effect returns ctx's error.
//
// If ctx ends too late to stop a write, Do returns the write's result. r and
// the bytes that it refers to are not used after Do returns.
func (l *Link) Do(ctx context.Context, r *wire.Request) (wire.Result, error) {
	if err := r.Check(); err != nil {
		return wire.Result{}, err
	}
	return l.do(ctx, r, nil, nil)
}

// DoWithin is Do for a request that waits, but only for so long. It then
// answers as if it had not been asked to wait.
func (l *Link) DoWithin(ctx context.Context, r *wire.Request, wait time.Duration) (wire.Result, error) {
	if err := r.Check(); err != nil {
		return wire.Result{}, err
	}
	timer := time.NewTimer(wait)
	defer timer.Stop()
	return l.do(ctx, r, timer.C, nil)
}

// do runs a request that has been checked. f is nil unless a node forwards it.
func (l *Link) do(ctx context.Context, r *wire.Request, stopWaiting <-chan time.Time, f *forwarded) (wire.Result, error) {
	if err := ctx.Err(); err != nil {
		return wire.Result{}, err
	}
	call := calls.Get().(*retry.Call)
	call.Request = *r
	call.Lent = f != nil && f.loan != nil
	if err := l.start(call, f); err != nil {
		return wire.Result{}, err
	}
	l.await(call, f, ctx.Done(), stopWaiting)
	l.resumed()
	if f != nil && f.settled != nil {
		l.awaitSettled(call, f)
	}
	result := call.Result
	if call.Lent {
		*f.loan = Loan{l, call, f}
	} else {
		recycle(call)
	}
	if result.Code == wire.Cancelled {
		return wire.Result{}, cmp.Or(ctx.Err(), context.Canceled)
	}
	return result, result.Err()
}

func recycle(call *retry.Call) {
	*call = retry.Call{Value: call.Value}
	calls.Put(call)
}

func (l *Link) start(call *retry.Call, f *forwarded) error {
	if !l.lock() {
		return ErrClosed
	}
	defer l.unlockAndGather()
	if l.waitsCancelled && call.Request.Mode == wire.Wait {
		return context.Canceled
	}
	if err := l.checkRoute(&call.Request); err != nil {
		return err
	}
	if f != nil {
		l.forwarded[&call.Request] = f
	}
	l.caller.Start(call)
	return nil
}

func (l *Link) await(call *retry.Call, f *forwarded, cancel <-chan struct{}, stopWaiting <-chan time.Time) {
	finished := call.Value.(chan struct{})
	for cancel != nil || stopWaiting != nil {
		select {
		case <-finished:
			return
		case <-stopWaiting:
			stopWaiting = nil
			l.locked(func() { l.caller.StopWaiting(call) })
		case <-cancel:
			cancel, stopWaiting = nil, nil
			l.locked(func() { l.abandon(call, f) })
		}
	}
	<-finished
}
