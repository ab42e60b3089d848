//go:build unix

package worker

import (
	"os"
	"syscall"
)

// readBuffered reads what is in a pipe, which is in non-blocking mode, whatever
// its deadline. It returns 0 if there is nothing.
func readBuffered(pipe *os.File, b []byte) (n int) {
	raw, err := pipe.SyscallConn()
	if err == nil {
		_ = raw.Control(func(fd uintptr) { n, _ = syscall.Read(int(fd), b) }) // any error means nothing more
	}
	return max(n, 0)
}
