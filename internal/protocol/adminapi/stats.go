package adminapi

import (
	"math/bits"
	"time"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// Stats is what one node has counted since it started, and what it holds now.
type Stats struct {
	// Latency runs from a request's arrival to its reply, for each operation that
	// this node answered. Requests that waited for a match are counted in Waited
	// instead, since their time says nothing of the server.
	Latency [wire.OpSpace + 1]Histogram
	Waited  [wire.OpSpace + 1]uint64
	// Syncs are the times of the disk log's commits.
	Syncs Histogram

	// Scans counts the calls that read many tuples that were not their answer.
	Scans uint64

	View           uint64
	ClusterVersion int
	// Budget has an element for each kind of thing that the node holds for callers.
	Budget []Usage
	// Full is set while the node refuses to add tuples, for want of memory or disk.
	Full bool
	// Slow has the nodes that are much slower than their peers, by address.
	Slow map[string]view.Slowness
	// Tuples and Bytes cover all of the node's copies. Bytes counts towards MaxBytes.
	Tuples          int
	Bytes, MaxBytes int64
	// Waiters, Watches and Transactions cover the buckets whose primary it is.
	Waiters, Watches, Transactions int
	Connections                    int
	// Parked is the time for which any of its buckets has been parked.
	Parked time.Duration
	// Lag has an element for each node that it sends entries to.
	Lag []Lag
}

// Usage is how much of one part of its budget a node uses, in bytes.
type Usage struct {
	// Part is a word such as "tuples", "answers" or "disk".
	Part        string
	Used, Limit int64
}

// Lag is how many entries a follower or learner has yet to acknowledge.
type Lag struct {
	Addr    string
	Entries uint64
}

// Histogram counts durations. It is plain numbers, so that a node can update it
// under the lock that it already holds.
type Histogram struct {
	// Counts[i] is the number under Bound(i) and not under Bound(i-1). The last
	// also has all that are longer.
	Counts [21]uint64
	Sum    time.Duration
}

// Bound returns the upper bound of Histogram.Counts[i]: 16 µs, then doubling.
func Bound(i int) time.Duration { return 16 * time.Microsecond << i }

// Observe counts one duration.
func (h *Histogram) Observe(d time.Duration) {
	d = max(d, 0)
	h.Counts[min(bits.Len64(uint64(d/Bound(0))), len(h.Counts)-1)]++
	h.Sum += d
}
