package link

import (
	"cmp"
	"context"
	"sync"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc/retry"
)

var calls = sync.Pool{New: func() any { return &caller.Call{Value: make(chan struct{}, 1)} }}

// Do runs an operation on a space or a bucket, and returns its result if the
// code is OK or NoMatch. Any other code is a *wire.Error, except that a call
// which ctx ended without effect returns ctx's error.
//
// If ctx ends too late to stop a write, Do returns the write's result. r and
// the bytes that it refers to are not used after Do returns.
func (l *Link) Do(ctx context.Context, r *wire.Request) (wire.Result, error) {
	return l.do(ctx, r, nil)
}

// DoWithin is Do for a request that waits, but only for so long. It then
// answers as if it had not been asked to wait.
func (l *Link) DoWithin(ctx context.Context, r *wire.Request, wait time.Duration) (wire.Result, error) {
	timer := time.NewTimer(wait)
	defer timer.Stop()
	return l.do(ctx, r, timer.C)
}

func (l *Link) do(ctx context.Context, r *wire.Request, hurry <-chan time.Time) (wire.Result, error) {
	if err := r.Check(); err != nil {
		return wire.Result{}, err
	}
	if err := ctx.Err(); err != nil {
		return wire.Result{}, err
	}
	call := calls.Get().(*caller.Call)
	call.Request = *r
	refusal := ErrClosed
	l.locked(func() {
		if refusal = context.Canceled; !l.impatient || r.Mode != wire.Wait {
			refusal = nil
			l.caller.Start(call)
		}
	})
	if refusal != nil {
		return wire.Result{}, refusal
	}
	l.await(call, ctx.Done(), hurry)
	result := call.Result
	*call = caller.Call{Value: call.Value}
	calls.Put(call)
	if result.Code == wire.Cancelled {
		return wire.Result{}, cmp.Or(ctx.Err(), context.Canceled)
	}
	return result, result.Err()
}

func (l *Link) await(call *caller.Call, cancel <-chan struct{}, hurry <-chan time.Time) {
	finished := call.Value.(chan struct{})
	for cancel != nil || hurry != nil {
		select {
		case <-finished:
			return
		case <-hurry:
			hurry = nil
			l.locked(func() { l.caller.Hurry(call) })
		case <-cancel:
			cancel, hurry = nil, nil
			l.locked(func() { l.caller.Cancel(call) })
		}
	}
	<-finished
}
