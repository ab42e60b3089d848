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
	length time.Duration

	mu   sync.Mutex
	sent time.Time // of the latest renewal that succeeded
}

// renewed notes the success of a request that was sent at the given time.
func (c *leaseClock) renewed(sent time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if sent.After(c.sent) {
		c.sent = sent
	}
}

func (c *leaseClock) after(twelfths time.Duration) time.Time {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.sent.Add(c.length / 12 * twelfths)
}

// renewUntil calls renew until ctx ends, often enough for one call to fail.
func (c *leaseClock) renewUntil(ctx context.Context, renew func(context.Context) error) {
	ticker := time.NewTicker(max(c.length/3, time.Millisecond))
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			_ = renew(ctx) // it ends ctx if the lease is gone
		}
	}
}

// freshen calls renew if much of the lease may have passed, as after a long wait,
// so that work does not begin only to be stopped.
func (c *leaseClock) freshen(renew func() error) error {
	// A renewal that was itself held up proves little, so it is repeated.
	for range 3 {
		if time.Now().Before(c.after(2)) {
			break
		}
		if err := renew(); err != nil {
			return err
		}
	}
	return nil
}

// stopTime is when the holder must be told to stop, to have stopped by deadline.
func (c *leaseClock) stopTime() time.Time { return c.after(10) }

// deadline is when the holder must have stopped. The rest of the lease allows
// for a clock that runs slow.
func (c *leaseClock) deadline() time.Time { return c.after(11) }

func (c *leaseClock) runningOut() bool { return !time.Now().Before(c.stopTime()) }

// watch calls stop if the lease is running out before ctx ends.
func (c *leaseClock) watch(ctx context.Context, stop func()) {
	for sleep(ctx, time.Until(c.stopTime())) {
		if c.runningOut() {
			stop()
			return
		}
	}
}
