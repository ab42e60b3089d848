package uptime

import "golang.org/x/sys/unix"

// On macOS this clock counts sleep, and is not adjusted.
const suspendProofClock = unix.CLOCK_MONOTONIC_RAW
