package portmux

import (
	"math"
	"net"
	"syscall"

	"tuplespace.example/tsd/internal/protocol/wire"
)

// ErrCrowded turns away a caller whose file descriptor the node cannot spare.
var ErrCrowded = wire.Errorf(wire.Limit,
	"this node has as many connections as its file descriptors allow; try another node, or raise its ulimit -n")

// descriptorLimit returns how many files the process may have open.
func descriptorLimit() int {
	var limit syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) != nil {
		return math.MaxInt32
	}
	return int(min(limit.Cur, math.MaxInt32))
}

// reserveOf returns how many descriptors no caller may keep. They are for the log,
// consensus, other nodes, and callers who are being turned away.
func reserveOf(limit int) int { return min(limit/4, 2048) }

// inReserve reports whether conn has one of the descriptors that no caller may keep.
//
// The reserve is the highest numbers. The system always gives out the lowest that is
// free, so a number also counts whatever else the process has open, which for a node
// inside another program could not be known otherwise.
func (p *Port) inReserve(conn net.Conn) (reserved bool) {
	limit := p.descriptors()
	withDescriptor(conn, func(fd int) { reserved = fd >= limit-reserveOf(limit) })
	return reserved
}

// hasInput reports whether bytes have arrived on conn that the node has yet to read.
func hasInput(conn net.Conn) (arrived bool) {
	withDescriptor(conn, func(fd int) {
		n, _, err := syscall.Recvfrom(fd, make([]byte, 1), syscall.MSG_PEEK) // Go's sockets never block
		arrived = err == nil && n > 0
	})
	return arrived
}

// withDescriptor calls f with the descriptor beneath conn, if it has one.
func withDescriptor(conn net.Conn, f func(fd int)) {
	if secure, ok := conn.(interface{ NetConn() net.Conn }); ok {
		conn = secure.NetConn()
	}
	socket, ok := conn.(syscall.Conn)
	if !ok {
		return
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return
	}
	_ = raw.Control(func(fd uintptr) { f(int(fd)) }) // a closed one has none
}
