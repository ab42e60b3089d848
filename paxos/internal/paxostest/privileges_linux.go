package paxostest

import (
	"runtime"

	"golang.org/x/sys/unix"
)

// withoutPrivileges runs f on a thread that files' modes bind, even if it is root's.
func withoutPrivileges(f func()) error {
	done := make(chan error)
	go func() {
		runtime.LockOSThread() // for good, so that the thread ends with the goroutine
		var none [2]unix.CapUserData
		err := unix.Capset(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &none[0])
		if err == nil {
			f()
		}
		done <- err
	}()
	return <-done
}
