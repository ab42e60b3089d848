//go:build unix

package socket

import (
	"net"
	"syscall"
)

// direct writes to a plain socket without waiting for room.
type direct struct {
	raw syscall.RawConn
	// try is made once, and works on b and n, so that a write allocates nothing.
	try func(fd uintptr) bool
	b   []byte
	n   int
}

func newDirect(conn net.Conn) *direct {
	tcp, ok := conn.(*net.TCPConn)
	if !ok {
		return nil
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return nil
	}
	d := &direct{raw: raw}
	d.try = func(fd uintptr) bool {
		d.n, _ = syscall.Write(int(fd), d.b)
		return true
	}
	return d
}

// write returns how much of b the socket took. It hides errors, which the
// ordinary write of the rest meets again.
func (d *direct) write(b []byte) int {
	d.b, d.n = b, 0
	_ = d.raw.Write(d.try)
	d.b = nil
	return max(d.n, 0)
}
