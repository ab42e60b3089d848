package paxostest

import (
	"context"
	"errors"
	"net"
	"sync"
)

// network joins nodes by pipes. A cut link swallows what is written to it, as
// a real one does, and breaks its connections when it heals.
type network struct {
	mu    sync.Mutex
	ports map[uint64]*port
	side  map[uint64]int // nodes reach each other if they are on the same side
	sides int
}

func newNetwork() *network {
	return &network{ports: map[uint64]*port{}, side: map[uint64]int{}}
}

func (n *network) listen(id uint64) *port {
	n.mu.Lock()
	defer n.mu.Unlock()
	p := &port{network: n, id: id, conns: make(chan net.Conn)}
	p.open, p.stop = context.WithCancel(context.Background())
	n.ports[id] = p
	return p
}

func (n *network) reaches(from, to uint64) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.side[from] == n.side[to]
}

// port is one node's paxos.Transport.
type port struct {
	network *network
	id      uint64
	conns   chan net.Conn
	open    context.Context
	stop    context.CancelFunc
}

func (p *port) Dial(ctx context.Context, id uint64) (net.Conn, error) {
	p.network.mu.Lock()
	to := p.network.ports[id]
	p.network.mu.Unlock()
	if to == nil || !p.network.reaches(p.id, id) {
		return nil, errors.New("no route to the node")
	}
	near, far := net.Pipe()
	select {
	case to.conns <- &conn{Conn: far, network: p.network, from: id, to: p.id}:
		return &conn{Conn: near, network: p.network, from: p.id, to: id}, nil
	case <-to.open.Done():
		return nil, errors.New("connection refused")
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (p *port) Accept() (net.Conn, error) {
	select {
	case c := <-p.conns:
		return c, nil
	case <-p.open.Done():
		return nil, net.ErrClosed
	}
}

func (p *port) Close() error {
	p.stop()
	return nil
}

type conn struct {
	net.Conn
	network  *network
	from, to uint64
	lossy    bool
}

func (c *conn) Write(p []byte) (int, error) {
	if !c.network.reaches(c.from, c.to) {
		c.lossy = true
		return len(p), nil
	}
	if c.lossy {
		return 0, errors.Join(errors.New("connection reset"), c.Close())
	}
	return c.Conn.Write(p)
}
