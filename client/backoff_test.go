package client

import (
	"math"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
)

func TestBackoffDoublesWithinItsBoundsAndVaries(t *testing.T) {
	b := backoff{100 * time.Millisecond, 10 * time.Second}
	for earlier, want := range map[int][2]time.Duration{0: {100, 125}, 3: {600, 1000}, 7: {7500, 10_000}, math.MaxInt: {7500, 10_000}} {
		seen := map[time.Duration]bool{}
		for range 100 {
			d := b.delay(earlier)
			seen[d] = true
			if d < want[0]*time.Millisecond || d > want[1]*time.Millisecond {
				t.Fatalf("after %d failures the delay is %v", earlier, d)
			}
		}
		if len(seen) < 50 {
			t.Errorf("after %d failures there are only %d delays", earlier, len(seen))
		}
	}
	// A float holds none of these exactly.
	for _, fixed := range []time.Duration{1<<60 + 1, 1<<60 - 1, wire.MaxTTL - 1} {
		got := backoff{fixed, fixed}.delay(100)
		if got != fixed {
			t.Errorf("a fixed delay of %v gave %v", fixed, got)
		}
	}
}
