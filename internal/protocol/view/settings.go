package view

import (
	"fmt"
	"time"
)

// TicksPerTimeout is the number of protocol ticks in a failure timeout. A shell
// may tick late, but never early.
const TicksPerTimeout = 10

// BlockerTicks pass without any answer from a member, a link or a disk that commits
// wait for, before the manager is told of it.
const BlockerTicks = 2 * TicksPerTimeout

// Settings are given when a cluster forms. Only those of an Amendment change later.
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

// ReadLeaseTicks is how many whole ticks outlast any read lease.
const ReadLeaseTicks = 2

// ReadLease returns the length of a read lease. It is less than nine tenths of
// ReadLeaseTicks, so clocks may differ in rate by a tenth.
func (s Settings) ReadLease() time.Duration { return s.Tick() * 7 / 4 }

// Slow reports whether a member that took so long over an entry is much slower
// than the others. What is quick beside the failure timeout never is.
func (s Settings) Slow(took, others time.Duration) bool {
	return took > s.FailureTimeout/25 && took > 5*others
}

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
	// Two needs two members of a bucket that is meant to have three or more copies.
	Two
)

func (q Quorum) String() string { return [...]string{"any", "previous", "configured", "two"}[q] }

// ParseQuorum reads what String writes.
func ParseQuorum(name string) (Quorum, error) {
	for q := Any; q <= Two; q++ {
		if q.String() == name {
			return q, nil
		}
	}
	return 0, fmt.Errorf("quorum is %.40q; it must be one of two, any, previous, configured", name)
}

// CheckFailureTimeout reports why d cannot be a cluster's failure timeout, or nil.
func CheckFailureTimeout(d time.Duration) error {
	if d < 50*time.Millisecond || d > time.Minute {
		return fmt.Errorf("failure-timeout is %v; it must be from 50ms to 1m", d)
	}
	return nil
}
