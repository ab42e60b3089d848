package view

import "time"

// TicksPerTimeout is the number of protocol ticks in a failure timeout. A shell
// may tick late, but never early.
const TicksPerTimeout = 10

// Settings are fixed when a cluster forms.
type Settings struct {
	Buckets        int
	FailureTimeout time.Duration
	// Managers is the most voters.
	Managers  int
	Consensus string
	// Replicas is the number of copies of a bucket. Zero means one on each server.
	Replicas int
	// Servers is the most servers that hold buckets. Zero means no limit.
	Servers int
	Quorum  Quorum
	// Expect is the number of nodes to wait for before placing the buckets.
	Expect int
}

// Tick returns the interval between protocol ticks.
func (s Settings) Tick() time.Duration { return s.FailureTimeout / TicksPerTimeout }

// Lease returns the length of a read lease. Whoever waits one out counts
// TicksPerTimeout ticks, which take at least nine tenths of the timeout, so
// clocks may differ in rate by a tenth.
func (s Settings) Lease() time.Duration { return s.FailureTimeout * 8 / 10 }

// Quorum names the smallest view that may accept writes.
type Quorum uint8

// The quorums.
const (
	// Any accepts writes down to one server.
	Any Quorum = iota
	// Previous needs a majority of the bucket's last view that could write.
	Previous
	// Configured needs a majority of the servers that joined and were not killed.
	Configured
)

func (q Quorum) String() string { return [...]string{"any", "previous", "configured"}[q] }
