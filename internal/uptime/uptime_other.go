//go:build !linux && !darwin

package uptime

import "time"

var start = time.Now()

// On Windows, Go's monotonic clock is the interrupt time, which counts sleep.
func read() time.Duration { return time.Since(start) }
