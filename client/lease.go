package client

import (
	"context"
	"sync"
	"time"
)

// A leaseClock is the holder's own account of a lease or a TTL. The cluster starts
// the time afresh when a renewal arrives, so it cannot run out sooner than its
// length after the renewal was sent, whatever has happened to the network since.
type leaseClock struct {
	*clock
	length time.Duration

	mu   sync.Mutex
	sent time.Duration // of the latest renewal that succeeded
}

// renewed notes the success of a request that was sent at the given time.
func (c *leaseClock) renewed(sent time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.sent = max(c.sent, sent)
}

func (c *leaseClock) after(twelfths time.Duration) time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.sent + c.length/12*twelfths
}

// renewUntil calls renew until ctx ends, often enough for one call to fail.
func (c *leaseClock) renewUntil(ctx context.Context, renew func(context.Context) error) {
	interval := max(c.length/3, time.Millisecond)
	for due := c.now() + interval; c.sleepUntil(ctx, due); {
		due = c.now() + interval
		_ = renew(ctx) // it ends ctx if the lease is gone
	}
}

// freshen calls renew if much of the lease may have passed, as after a long wait,
// so that work does not begin only to be stopped.
func (c *leaseClock) freshen(renew func() error) error {
	// A renewal that was itself held up proves little, so it is repeated.
	for range 3 {
		if c.now() < c.after(2) {
			break
		}
		if err := renew(); err != nil {
			return err
		}
	}
	return nil
}

// stopTime is when the holder must be told to stop, to have stopped by deadline.
func (c *leaseClock) stopTime() time.Duration { return c.after(10) }

// deadline is when the holder must have stopped. The rest of the lease allows
// for a clock that runs slow.
func (c *leaseClock) deadline() time.Time { return time.Now().Add(c.after(11) - c.now()) }

func (c *leaseClock) runningOut() bool { return c.now() >= c.stopTime() }

// guard calls stop, which must end ctx, once the lease is running out. It returns
// the context to give to the holder.
func (c *leaseClock) guard(ctx context.Context, stop func()) context.Context {
	check := func() {
		if ctx.Err() == nil && c.runningOut() {
			stop()
		}
	}
	go func() {
		for c.sleepUntil(ctx, c.stopTime()) {
			check()
		}
	}()
	return &checkedContext{ctx, check}
}

// A checkedContext calls check, which may end it, before it says whether it has
// ended. After a pause or a suspend, a holder may ask before any timer has fired.
type checkedContext struct {
	context.Context
	check func()
}

func (c *checkedContext) Err() error {
	c.check()
	return c.Context.Err()
}

func (c *checkedContext) Done() <-chan struct{} {
	c.check()
	return c.Context.Done()
}
