package client

import (
	"context"
	"sync/atomic"
	"time"
)

const (
	// wakeCheck is how often a client looks whether the machine has been suspended.
	wakeCheck = 50 * time.Millisecond
	// leastSuspend is how far the timers may fall behind before they are set again.
	leastSuspend = 10 * time.Millisecond
)

// A clock is the time by which a client counts its leases. Unlike Go's timers it goes
// on while the machine is suspended, and unlike the wall clock it never jumps back.
type clock struct {
	now func() time.Duration
	// woken is closed, and replaced, when the machine wakes.
	woken atomic.Pointer[chan struct{}]
}

// startClock returns a clock that notices each suspend until ctx ends.
func startClock(ctx context.Context, now func() time.Duration) *clock {
	c := &clock{now: now}
	c.woken.Store(new(make(chan struct{})))
	start := time.Now()
	lag := func() time.Duration { return now() - time.Since(start) }
	noted := lag()
	go func() {
		for sleep(ctx, wakeCheck) {
			if latest := lag(); (latest - noted).Abs() > leastSuspend {
				noted = latest
				close(*c.woken.Swap(new(make(chan struct{}))))
			}
		}
	}()
	return c
}

// sleepUntil reports whether the clock reached t before ctx ended.
func (c *clock) sleepUntil(ctx context.Context, t time.Duration) bool {
	for ctx.Err() == nil {
		woken := *c.woken.Load()
		left := t - c.now()
		if left <= 0 {
			return true
		}
		select {
		case <-time.After(left):
		case <-woken:
		case <-ctx.Done():
		}
	}
	return false
}
