package executor

import (
	"tuplespace.example/tsd/internal/dataplane/store"
	"tuplespace.example/tsd/internal/dataplane/store/bag"
	"tuplespace.example/tsd/internal/protocol/wire"
)

const (
	// logEvery is how often log time is logged while timers exist. A failover
	// lengthens a TTL or a delay by at most this, beyond the outage itself.
	logEvery store.Millis = 250
	// timerSlice is how many tuples expire or become due in one slice of work.
	timerSlice = 1_000
)

// timers paces what happens by log time.
type timers struct {
	// firing is set while some may be past their time.
	firing bool
	// firedIn is the index of the entry with the last whole slice of timers, and
	// rotatedIn that of the last Rotate.
	firedIn, rotatedIn uint64
}

// nextTimer returns the time of the first expiry or the first end of a delay.
func nextTimer(s *store.State) (at store.Millis, ok bool) {
	expiry, expires := s.NextExpiry()
	delay, delayed := s.NextDelay()
	if delayed && (!expires || delay.Due < expiry.Deadline) {
		return delay.Due, true
	}
	return expiry.Deadline, expires
}

func (x *Executor) pulseTimers() {
	s, now := x.log.State(), x.clock.now()
	next, ok := nextTimer(s)
	if ok && (next <= now || now-s.Clock() >= logEvery) {
		x.timers.firing = true
		x.fireTimers()
	}
}

// mayFire allows each entry one slice. An effect is a few bytes, so the limits on
// bytes in flight would let through enough to keep a follower from its heartbeats.
func (x *Executor) mayFire() bool {
	return x.timers.firing && x.writable() && x.timers.firedIn != x.log.NextIndex()
}

// fireTimers expires and releases a slice of the tuples whose time has come.
// Expiries go first, so that no waiter is offered a tuple that then goes.
func (x *Executor) fireTimers() {
	if !x.mayFire() {
		return
	}
	// Log time then stands still until the offer, so nothing released can expire first.
	x.clock.advance()
	s := x.log.State()
	for range timerSlice {
		expiry, expires := s.NextExpiry()
		delay, delayed := s.NextDelay()
		switch {
		case x.log.ReadOnly() != "":
			x.timers.firing = false
		case expires && expiry.Deadline <= s.Clock():
			item, _ := s.Space(expiry.Space).Bag.Get(expiry.ID)
			x.remove(expiry.Space, item, wire.EventExpire)
		case delayed && delay.Due <= s.Clock():
			x.release(delay)
		default:
			x.timers.firing = false
		}
		if !x.timers.firing {
			break
		}
	}
	if x.timers.firing {
		x.timers.firedIn = x.log.NextIndex()
	}
	x.log.Break()
	x.offer()
}

// release ends a delay.
func (x *Executor) release(d store.Delay) {
	s := x.log.State()
	item, _ := s.Space(d.Space).Bag.Get(d.ID)
	deadline := d.Expiry
	if item.State == bag.Delayed && d.Expiry != 0 {
		deadline = s.Clock() + 1 + d.Expiry
	} else if deadline != 0 && deadline <= s.Clock() {
		x.remove(d.Space, item, wire.EventExpire)
		return
	}
	x.log.do(store.Effect{Kind: store.Release, Space: d.Space, ID: d.ID, Time: deadline})
	if item.State == bag.Delayed {
		x.alert(d.Space, item.Tuple)
	}
	x.noteReady(d.Space, item)
	if item.State == bag.BackingOff {
		x.noteUnblocking(d.Space, item.Tuple)
	}
}

// rotate forgets a generation of answers, when it has been kept for long enough.
func (x *Executor) rotate() {
	at, more := x.log.State().Rotated()
	// Indexes tell the generations apart, so a stalled entry takes only one Rotate.
	if !more || x.clock.now()-at <= millis(x.keepAnswers) || x.timers.rotatedIn == x.log.NextIndex() {
		return
	}
	x.clock.advance()
	x.timers.rotatedIn = x.log.NextIndex()
	x.log.do(store.Effect{Kind: store.Rotate, ID: x.log.NextIndex()})
	x.sendProgress()
	x.recallWatchers()
	x.traffic.forgetQuiet()
}

// sendProgress gives each waiting write a later After. Without it, one that has
// waited for longer than answers are kept could not be asked again elsewhere.
func (x *Executor) sendProgress() {
	waiting := (&wire.Result{Code: wire.Waiting}).Encode()
	x.pending.each(func(q *request) {
		if q.admitted && !q.Keyed {
			for _, to := range q.origins {
				to.Op = 0 // it is not the request's reply
				x.log.Answer(to, waiting, false)
			}
		}
	})
}
