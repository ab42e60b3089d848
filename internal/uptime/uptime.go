// Package uptime owns the clock by which leases are counted. It keeps running while
// the machine is suspended, and cannot be set. Go's monotonic clock stops during a
// suspend, which would let a holder trust a lease that has run out.
package uptime

import "time"

// Now returns the time since some instant that is fixed for the life of the process.
func Now() time.Duration { return read() }
