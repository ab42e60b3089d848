package engine

import (
	"context"
	"net"
	"sync"
	"time"

	"tuplespace.example/tsd/paxos"
)

// writeStep is how much a dialled connection must write within its timeout.
const writeStep = 64 << 10

// Network wraps a Transport so that closing it also ends every dial and
// connection, and so that no dialled connection hangs on a silent peer.
type Network struct {
	transport paxos.Transport
	disk      *Disk
	timeout   time.Duration
	open      context.Context
	stop      context.CancelFunc
	closeOnce func() error
}

// NewNetwork returns the network of a log with a complete configuration.
func NewNetwork(cfg paxos.Config, disk *Disk) *Network {
	n := &Network{
		transport: cfg.Transport,
		disk:      disk,
		timeout:   max(2*cfg.Timeout, time.Second),
		closeOnce: sync.OnceValue(cfg.Transport.Close),
	}
	n.open, n.stop = context.WithCancel(context.Background())
	return n
}

// Dial connects to a node. A read or write on the connection fails once it
// stops making progress, so a large message needs no longer deadline.
func (n *Network) Dial(id uint64) (net.Conn, error) {
	if n.open.Err() != nil {
		return nil, net.ErrClosed
	}
	ctx, cancel := context.WithTimeout(n.open, n.timeout)
	defer cancel()
	c, err := n.transport.Dial(ctx, id)
	if err != nil {
		return nil, err
	}
	return dialledConn{n.own(c), n.timeout}, nil
}

// Accept waits for the next connection.
func (n *Network) Accept() (net.Conn, error) {
	c, err := n.transport.Accept()
	if err != nil {
		return nil, err
	}
	return n.own(c), nil
}

// Close closes the transport and every connection.
func (n *Network) Close() error {
	n.stop()
	return n.closeOnce()
}

func (n *Network) own(c net.Conn) net.Conn {
	return ownedConn{c, n.disk, context.AfterFunc(n.open, func() { _ = c.Close() })}
}

type ownedConn struct {
	net.Conn
	disk   *Disk
	disown func() bool
}

// Write sends nothing once the disk has failed, because a message may promise
// what the disk did not keep.
func (c ownedConn) Write(p []byte) (int, error) {
	if err := c.disk.Err(); err != nil {
		return 0, err
	}
	return c.Conn.Write(p)
}

func (c ownedConn) Close() error {
	c.disown()
	return c.Conn.Close()
}

type dialledConn struct {
	net.Conn
	timeout time.Duration
}

func (c dialledConn) Read(p []byte) (int, error) {
	if err := c.SetReadDeadline(time.Now().Add(c.timeout)); err != nil {
		return 0, err
	}
	return c.Conn.Read(p)
}

func (c dialledConn) Write(p []byte) (written int, err error) {
	for written < len(p) && err == nil {
		if err := c.SetWriteDeadline(time.Now().Add(c.timeout)); err != nil {
			return written, err
		}
		var n int
		n, err = c.Conn.Write(p[written:min(len(p), written+writeStep)])
		written += n
	}
	return written, err
}
