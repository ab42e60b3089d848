package arbiter

import (
	"time"

	"tuplespace.example/tsd/internal/dataplane/store"
	"tuplespace.example/tsd/internal/protocol/wire"
)

const (
	// MaxPulse is the longest interval between pulses, and so about how late a
	// tuple expires.
	MaxPulse = 50 * time.Millisecond
	// logEvery is how often log time is logged while deadlines exist. A failover
	// lengthens a TTL by at most this, beyond the outage itself.
	logEvery store.Millis = 250
	// expireSlice is how many tuples expire in one slice of work.
	expireSlice = 1_000
)

// clock turns the primary's elapsed time into log time. It starts from what the
// log last recorded, so no change of primary and no wall clock moves it ahead.
type clock struct {
	started bool
	offset  time.Duration
	// expiring is set while tuples are past their deadline.
	expiring bool
	// rotatedIn is the index of the last Rotate, and expiredIn that of the last
	// whole slice of expiries.
	rotatedIn, expiredIn uint64
}

func (a *Arbiter) now() store.Millis {
	now := a.log.Now()
	if !a.clock.started {
		a.clock.started, a.clock.offset = true, duration(a.log.State().Clock())-now
	}
	return store.Millis((now + a.clock.offset) / time.Millisecond)
}

// advance brings the log's time up to now.
func (a *Arbiter) advance() {
	if now := a.now(); now > a.log.State().Clock() {
		a.do(store.Effect{Kind: store.Advance, Time: now})
	}
}

// deadline returns the log time at which a TTL that starts now has surely
// passed, or zero for no TTL.
func (a *Arbiter) deadline(ttl time.Duration) store.Millis {
	if ttl == 0 {
		return 0
	}
	a.advance()
	return a.log.State().Clock() + 1 + millis(ttl)
}

func (a *Arbiter) pulseClock() {
	s, now := a.log.State(), a.now()
	if next, ok := s.NextExpiry(); ok && (next.Deadline <= now || now-s.Clock() >= logEvery) {
		a.advance()
		a.clock.expiring = true
		a.expire()
	}
	// Indexes tell the generations apart, so a stalled entry takes only one Rotate.
	if at, more := s.Rotated(); more && now-at > millis(a.keepAnswers) && a.clock.rotatedIn != a.log.NextIndex() {
		a.advance()
		a.clock.rotatedIn = a.log.NextIndex()
		a.do(store.Effect{Kind: store.Rotate, ID: a.log.NextIndex()})
		a.reassure()
		a.recallWatchers()
	}
	a.log.Break()
}

// mayExpire allows each entry one slice. A removal is a few bytes, so the limits on
// bytes in flight would let through enough to keep a follower from its beats.
func (a *Arbiter) mayExpire() bool {
	return a.clock.expiring && a.log.Writable() && a.clock.expiredIn != a.log.NextIndex()
}

// expire removes a slice of the tuples that are due.
func (a *Arbiter) expire() {
	s := a.log.State()
	for n := 1; n <= expireSlice && a.mayExpire(); n++ {
		if n == expireSlice {
			a.clock.expiredIn = a.log.NextIndex() // this one is the last
		}
		next, ok := s.NextExpiry()
		if a.clock.expiring = ok && next.Deadline <= s.Clock() && a.log.ReadOnly() == ""; a.clock.expiring {
			item, _ := s.Space(next.Space).Bag.Get(next.ID)
			a.remove(next.Space, next.ID, item.Tuple, wire.EventExpire)
			a.log.Break()
		}
	}
}
