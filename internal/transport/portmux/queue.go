package portmux

import (
	"net"
	"sync"

	"tuplespace.example/tsd/internal/transport/frameconn"
)

// Queue is a net.Listener for connections that were accepted elsewhere.
type Queue struct {
	addr   net.Addr
	conns  chan net.Conn
	closed chan struct{}
	once   sync.Once
}

// NewQueue returns a listener that reports addr as its own.
func NewQueue(addr net.Addr) *Queue {
	return &Queue{addr: addr, conns: make(chan net.Conn), closed: make(chan struct{})}
}

// Offer waits for Accept to take conn, or closes conn if the queue is closed.
func (q *Queue) Offer(conn net.Conn) {
	select {
	case q.conns <- conn:
	case <-q.closed:
		frameconn.Abort(conn)
	}
}

// Accept waits for the next connection.
func (q *Queue) Accept() (net.Conn, error) {
	select {
	case conn := <-q.conns:
		return conn, nil
	case <-q.closed:
		return nil, net.ErrClosed
	}
}

// Close makes Accept fail, now and later.
func (q *Queue) Close() error {
	q.once.Do(func() { close(q.closed) })
	return nil
}

// Addr returns the address that the queue was made with.
func (q *Queue) Addr() net.Addr { return q.addr }
