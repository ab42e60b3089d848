package memlimit

import (
	"context"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"testing"
	"testing/synctest"
)

const mib = 1 << 20

func TestGarbageIsAllowedByWhatACollectionCosts(t *testing.T) {
	for name, c := range map[string]struct {
		heap heap
		want int
	}{
		"before the first collection": {heap{}, 100},
		"a small heap":                {heap{live: 8 * mib, scanned: mib}, 100},
		"a heap of pointers":          {heap{live: 800 * mib, scanned: 810 * mib}, 100},
		"half of it pointers":         {heap{live: 800 * mib, scanned: 400 * mib}, 50},
		"some tuples":                 {heap{live: 80 * mib, scanned: 2 * mib}, 25},
		"many tuples":                 {heap{live: 8000 * mib, scanned: 20 * mib}, 12},
	} {
		if got := c.heap.gcPercent(); got != c.want {
			t.Errorf("%s: GOGC is %d, want %d", name, got, c.want)
		}
	}
}

func TestTheLimitYieldsToAHeapThatIsOverIt(t *testing.T) {
	if got := (heap{live: 60 * mib, stacks: 4 * mib}).limit(100 * mib); got != 100*mib {
		t.Errorf("under the target, the limit is %d", got)
	}
	if got := (heap{live: 90 * mib, stacks: 6 * mib}).limit(100 * mib); got != 108*mib {
		t.Errorf("near the target, the limit is %d", got)
	}
	if got := (heap{live: 380 * mib, stacks: 20 * mib}).limit(100 * mib); got != 500*mib {
		t.Errorf("over the target, the limit is %d", got)
	}
}

// settingsUnderKeep returns GOGC and GOMEMLIMIT once Keep has seen a heap of pages.
func settingsUnderKeep(t *testing.T, percent int, limit int64) (int, int64) {
	defer debug.SetGCPercent(debug.SetGCPercent(percent))
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(limit))
	pages := make([]byte, 100*mib)
	runtime.GC()
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		go Keep(ctx, 64*mib, 1)
		synctest.Wait()
	})
	runtime.KeepAlive(pages)
	s := []metrics.Sample{{Name: "/gc/gogc:percent"}, {Name: "/gc/gomemlimit:bytes"}}
	metrics.Read(s)
	return int(s[0].Value.Uint64()), int64(s[1].Value.Uint64())
}

func TestKeepSetsWhatTheEnvironmentDoesNot(t *testing.T) {
	const ownPercent, ownLimit = 300, 4096 * mib

	t.Setenv("GOGC", "300")
	t.Setenv("GOMEMLIMIT", "")
	percent, limit := settingsUnderKeep(t, ownPercent, ownLimit)
	if percent != ownPercent || limit != 208*mib {
		t.Errorf("with GOGC set: GOGC is %d and the limit %d", percent, limit)
	}

	t.Setenv("GOGC", "")
	t.Setenv("GOMEMLIMIT", "4GiB")
	percent, limit = settingsUnderKeep(t, ownPercent, ownLimit)
	if percent > 20 || limit != ownLimit {
		t.Errorf("with GOMEMLIMIT set: GOGC is %d and the limit %d", percent, limit)
	}
}
