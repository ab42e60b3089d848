package frameconn

import (
	"io"
	"net"
	"syscall"
	"unsafe"
)

// direct reads or writes a plain socket, for one goroutine at a time.
//
// The socket never blocks, so its system calls are made without telling the
// scheduler. Telling it wakes the runtime's monitor thread whenever the process
// had been idle, which costs more than the call itself.
type direct struct {
	raw syscall.RawConn
	// try is made once, and works on the fields below, so a call allocates nothing.
	try   func(fd uintptr) bool
	b     []byte
	n     uintptr
	errno syscall.Errno
}

func newDirect(conn net.Conn, trap uintptr, wait bool) *direct {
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
		for d.errno = syscall.EINTR; d.errno == syscall.EINTR; {
			d.n, _, d.errno = syscall.RawSyscall(trap, fd, uintptr(unsafe.Pointer(unsafe.SliceData(d.b))), uintptr(len(d.b)))
		}
		return !wait || d.errno != syscall.EAGAIN
	}
	return d
}

func newDirectWriter(conn net.Conn) *direct { return newDirect(conn, syscall.SYS_WRITE, false) }

// write returns how much of b the socket took at once. It hides errors, which the
// ordinary write of the rest meets again.
func (d *direct) write(b []byte) int {
	d.b = b
	err := d.raw.Write(d.try)
	d.b = nil
	if err != nil || d.errno != 0 {
		return 0
	}
	return int(d.n)
}

// NewReader returns the cheapest way to read conn from one goroutine.
func NewReader(conn net.Conn) io.Reader {
	d := newDirect(conn, syscall.SYS_READ, true)
	if d == nil {
		return conn
	}
	return d
}

func (d *direct) Read(b []byte) (int, error) {
	d.b = b
	err := d.raw.Read(d.try)
	d.b = nil
	switch {
	case err != nil:
		return 0, err
	case d.errno != 0:
		return 0, d.errno
	case d.n == 0 && len(b) > 0:
		return 0, io.EOF
	}
	return int(d.n), nil
}
