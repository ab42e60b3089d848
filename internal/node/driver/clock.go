package driver

import (
	"time"

	"golang.org/x/sys/unix"
)

// uptime reads a clock that keeps running while the machine is suspended. Go's
// monotonic clock stops, which would let a lease outlive the manager's count.
func uptime() time.Duration {
	var ts unix.Timespec
	if err := unix.ClockGettime(suspendProofClock, &ts); err != nil {
		panic("driver: the system's clock cannot be read: " + err.Error())
	}
	return time.Duration(ts.Nano())
}
