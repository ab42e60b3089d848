package sim

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/testkit/lincheck"
)

const waitersSpace = "waiters"

// A waiter is a take that waits until it is served.
type waiter struct {
	request wire.Request
	// got is nil while it waits.
	got []wire.Match
}

// checkWaiters makes takes wait in a healthy cluster, and then does at random all
// that can wake one. They must be served in the order that they came, and none
// may still wait while there is something for it to take.
func (l *workload) checkWaiters(c *client) {
	// Equal requests show whether the longest waiter is first.
	kinds := []wire.Request{l.waitingTake(), l.waitingTake()}
	var waiters []*waiter
	for i := range 5 {
		w := &waiter{request: pick(l.rand, kinds...)}
		w.request.Tx = l.rand.Uint64() | 1
		c.start(w.request, func(op lincheck.Op) {
			if op.Result.Code != wire.OK {
				l.failf("a waiter in a healthy cluster is told: %v", op)
			}
			w.got = op.Result.Matches
		})
		waiters = append(waiters, w)
		l.require(10*time.Second, func() error {
			if c.must(wire.Request{Op: wire.OpSpace, Space: waitersSpace}).Spaces[0].Waiters <= i {
				return errors.New("an in does not start to wait")
			}
			return nil
		})
	}
	for range 8 {
		c.try(l.waking(waiters))
		l.require(5*time.Second, func() error { return checkTurns(waiters) })
	}
	l.require(5*time.Second, func() error { return c.noneDelayed(waitersSpace) })
	for _, w := range waiters {
		if w.got != nil {
			continue
		}
		// This take comes after the waiter's, so it must find nothing or be too late.
		rival := w.request
		rival.Mode, rival.Tx = wire.Now, l.rand.Uint64()|1
		taken := c.must(rival).Matches
		if len(taken) > 0 {
			l.require(time.Second, func() error {
				if w.got == nil {
					return fmt.Errorf("a waiter (order %q, group %q) was not woken for tuple %d", rival.Order, rival.Group, taken[0].ID)
				}
				return nil
			})
		}
	}
}

// briefDelay bounds the delays among the waiters.
const briefDelay = 60 * time.Millisecond

func (l *workload) waitingTake() wire.Request {
	r := l.query(wire.OpIn)
	r.Space, r.Mode, r.Begin, r.TTL = waitersSpace, wire.Wait, true, time.Hour
	if l.modified > 0 {
		r.Order, r.Group = pick(l.rand, "", "2", "-2"), pick(l.rand, "", "0", "0", "2")
	}
	return r
}

// waking returns a write that may give some waiter its turn.
func (l *workload) waking(waiters []*waiter) wire.Request {
	r := wire.Request{Op: wire.OpOut, Space: waitersSpace}
	holder := pick(l.rand, waiters...)
	var delay time.Duration
	if l.modified > 0 && l.chance(0.4) {
		delay = l.between(time.Millisecond, briefDelay)
	}
	switch {
	case holder.got == nil || l.chance(0.2):
		r.Tuples = l.puts()
		r.Tuples[0].Delay = delay
	case l.chance(0.3):
		r.Op, r.TupleID, r.Force = wire.OpCancel, holder.got[0].ID, l.modified > 0
	case l.chance(0.5):
		r.Op, r.Tx, r.Backoff = wire.OpAbort, holder.request.Tx, delay
	default:
		r.Op, r.Tx = wire.OpCommit, holder.request.Tx
	}
	return r
}

// checkTurns returns an error if a waiter was served before an equal one that came first.
func checkTurns(waiters []*waiter) error {
	for i, w := range waiters {
		passed := func(first *waiter) bool {
			return first.got == nil && first.request.Modifiers == w.request.Modifiers && slices.Equal(first.request.Template, w.request.Template)
		}
		if w.got != nil && slices.ContainsFunc(waiters[:i], passed) {
			return fmt.Errorf("the waiter that came in place %d was served before an equal one that came earlier", i+1)
		}
	}
	return nil
}
