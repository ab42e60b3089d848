package client

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"time"
)

// A backoff is a delay that doubles with each failure, from least to most.
type backoff struct{ least, most time.Duration }

// clusterBackoff spaces the tries of a call while the cluster cannot serve it.
var clusterBackoff = backoff{50 * time.Millisecond, 2 * time.Second}

// delay returns the delay for a failure that followed so many others. It varies
// by a quarter, within the bounds, so that what failed together is not tried
// again together.
func (b backoff) delay(earlier int) time.Duration {
	d := time.Duration(min(math.Ldexp(float64(b.least), min(earlier, 64)), float64(b.most)))
	low, high := max(d-d/4, b.least), min(d+d/4, b.most)
	return low + rand.N(high-low+1)
}

// temporary reports whether err is the cluster's trouble, which may pass.
func temporary(err error) bool {
	return errors.Is(err, ErrUnavailable) || errors.Is(err, ErrUnknown) || errors.Is(err, ErrLimit) || errors.Is(err, ErrFull)
}

// persist calls try until its error is not temporary, or ctx ends.
func persist(ctx context.Context, try func() error) error {
	for failures := 0; ; failures++ {
		err := try()
		if !temporary(err) || !sleep(ctx, clusterBackoff.delay(failures)) {
			return err
		}
	}
}

// sleep reports whether d passed before ctx ended.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
