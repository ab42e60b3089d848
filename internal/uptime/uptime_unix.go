//go:build linux || darwin

package uptime

import (
	"time"

	"golang.org/x/sys/unix"
)

func read() time.Duration {
	var ts unix.Timespec
	if err := unix.ClockGettime(suspendProofClock, &ts); err != nil {
		panic("uptime: the system's clock cannot be read: " + err.Error())
	}
	return time.Duration(ts.Nano())
}
