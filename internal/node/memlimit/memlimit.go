// Package memlimit finds out how much memory the process may use, and tells the Go
// runtime. It knows nothing of what the memory holds.
package memlimit

import (
	"cmp"
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"

	"tuplespace.example/tsd/internal/dataplane/budget"
)

// DefaultMaxBytes returns the --max-bytes of a node that has the machine, or its
// container, to itself.
func DefaultMaxBytes() int64 { return machineMemory() / 4 }

// Keep has the garbage collector hold the process within the budget of its nodes, and
// near what they use, until ctx ends. Left alone, it would let the heap grow to twice
// what is in use. It leaves a GOMEMLIMIT or a GOGC as it is. The settings are the whole
// process's, so only a command may call it, and no library.
func Keep(ctx context.Context, maxBytes int64, nodes int) {
	target := min(budget.New(cmp.Or(maxBytes, DefaultMaxBytes())).Heap(), machineMemory()/10*9/int64(nodes)) * int64(nodes)
	setsLimit, setsPercent := os.Getenv("GOMEMLIMIT") == "", os.Getenv("GOGC") == ""
	ticker := time.NewTicker(250 * time.Millisecond)
	defer ticker.Stop()
	var limit int64
	var percent int
	var paced uint64 // the last collection that percent takes into account
	for {
		// Each call stops the world, so only a change is passed on.
		h := readHeap()
		if setsLimit && limit != h.limit(target) {
			limit = h.limit(target)
			debug.SetMemoryLimit(limit)
		}
		// New garbage counts as scanned too, so a later look would put the next
		// collection off for as long as garbage gathers.
		if setsPercent && paced != h.collections && percent != h.gcPercent() {
			percent = h.gcPercent()
			debug.SetGCPercent(percent)
		}
		paced = h.collections
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
}

// A heap is what the collector knows of memory, in bytes.
type heap struct {
	collections  uint64
	live, stacks int64
	// scanned is the memory that may hold pointers, which a collection has to read.
	scanned int64
}

func readHeap() heap {
	s := []metrics.Sample{
		{Name: "/gc/cycles/total:gc-cycles"},
		{Name: "/gc/heap/live:bytes"},
		{Name: "/memory/classes/heap/stacks:bytes"},
		{Name: "/gc/scan/total:bytes"},
	}
	metrics.Read(s)
	return heap{
		collections: s[0].Value.Uint64(),
		live:        int64(s[1].Value.Uint64()),
		stacks:      int64(s[2].Value.Uint64()),
		scanned:     int64(s[3].Value.Uint64()),
	}
}

// limit returns target, unless more is in use. A node may have read back more than its
// budget. Under a limit that it cannot meet, the collector would take half the processor
// and gain nothing. But a checkpoint beside large batches brings a node near its target
// for a moment, and a quarter on top of that would break the sizing rule.
func (h heap) limit(target int64) int64 {
	used := h.live + h.stacks
	spare := min(max(used-target, used/8), used/4)
	return max(target, used+spare)
}

// gcPercent returns how much garbage may gather between collections, as GOGC does.
//
// A collection costs about what it scans, and most of a large heap is pages without
// pointers. Allowing as much garbage as there is to scan costs no more for each byte
// allocated than Go's default does in a heap that is all pointers. The floors pay for
// the rest of a collection: starting it, and marking and sweeping each page.
func (h heap) gcPercent() int {
	const minGarbage = 20 << 20
	garbage := max(h.scanned, h.live/8, minGarbage)
	if garbage >= h.live {
		return 100
	}
	return int(100 * garbage / h.live)
}
