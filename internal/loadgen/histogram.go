package loadgen

import (
	"math"
	"math/bits"
	"sync/atomic"
	"time"
)

// precision is how many bits of a duration are kept after its first.
const precision = 7

// histogram counts durations in fixed memory, and is safe for concurrent use.
type histogram [64 << precision]atomic.Uint64

func (h *histogram) add(d time.Duration) {
	shift := max(bits.Len64(uint64(d))-precision-1, 0)
	h[shift<<precision+int(d>>shift)].Add(1)
}

func (h *histogram) count() (n uint64) {
	for i := range h {
		n += h[i].Load()
	}
	return n
}

// quantile returns a duration that the share q of those counted do not exceed.
func (h *histogram) quantile(q float64) time.Duration {
	rank := uint64(math.Ceil(q * float64(h.count())))
	i := 0
	for seen := h[0].Load(); seen < rank; seen += h[i].Load() {
		i++
	}
	shift := max(i>>precision-1, 0)
	return time.Duration(i-shift<<precision+1)<<shift - 1
}
