package mesh

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync/atomic"
	"time"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/transport/frameconn"
	"tuplespace.example/tsd/internal/transport/portmux"
)

const (
	readBuffer  = 128 << 10
	dialTimeout = time.Second
)

// conn is a connection to another node.
type conn struct {
	net.Conn
	node view.NodeID
	addr string
	// preferred marks one that the lower ID dialled. When both ends dial at once,
	// both settle on that one.
	preferred bool
	reader    io.Reader
	writer    *socket.Writer
	heard     atomic.Bool
}

func (c *conn) Read(b []byte) (int, error) {
	n, err := c.reader.Read(b)
	c.heard.Store(true)
	return n, err
}

// dial connects to whichever node of the cluster is at addr.
func (m *Mesh) dial(ctx context.Context, addr string, tag byte, buffer int) (*conn, *wire.Reader, error) {
	if addr == "" {
		return nil, nil, errors.New("the node's address is not known")
	}
	ctx, cancel := context.WithTimeout(ctx, max(dialTimeout, m.cfg.View.Settings.FailureTimeout))
	defer cancel()
	raw, err := m.cfg.Dial(ctx, addr, tag)
	if err != nil {
		return nil, nil, err
	}
	c := &conn{Conn: raw, reader: socket.NewReader(raw), addr: addr}
	r := wire.NewReader(c, buffer)
	hello := wire.NewHello()
	hello.Cluster, hello.Epoch, hello.Node, hello.Addr = m.cfg.View.Cluster, m.cfg.View.Epoch, m.cfg.Self, m.cfg.Addr
	release := socket.Guard(ctx, raw)
	welcome, err := socket.Greet(raw, r, hello)
	if !release() {
		err = ctx.Err()
	}
	if err != nil {
		socket.Abort(raw)
		m.noteRefusal(addr, err)
		return nil, nil, err
	}
	c.node, c.preferred = welcome.Node, m.cfg.Self < welcome.Node
	return c, r, nil
}

func (m *Mesh) noteRefusal(addr string, err error) {
	var refusal *wire.Error
	if !errors.As(err, &refusal) || refusal.Code != wire.Refused {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.refusal == "" {
		m.refusal = fmt.Sprintf("%s refuses this node: %s", addr, refusal.Message)
		m.cfg.Logger.Warn("refused by a node", "addr", addr, "reason", refusal.Message)
	}
}

// greet answers a node's Hello, and reports whether it belongs here.
func (m *Mesh) greet(raw net.Conn, buffer int) (*conn, *wire.Reader, bool) {
	c := &conn{Conn: raw, reader: socket.NewReader(raw)}
	r := wire.NewReader(c, buffer)
	hello, version, ok := port.ReadHello(raw, r)
	if !ok {
		return nil, nil, false
	}
	if err := m.check(hello); err != nil {
		socket.Refuse(raw, err)
		return nil, nil, false
	}
	c.node, c.addr, c.preferred = hello.Node, hello.Addr, hello.Node < m.cfg.Self
	v := m.cfg.View
	_, err := raw.Write(wire.Frame(&wire.Welcome{Version: version, Cluster: v.Cluster, Epoch: v.Epoch, Node: m.cfg.Self}))
	return c, r, err == nil && raw.SetDeadline(time.Time{}) == nil
}

func (m *Mesh) check(hello *wire.Hello) *wire.Error {
	switch v := m.cfg.View; {
	case hello.Cluster != v.Cluster:
		return wire.Errorf(wire.Denied, "it belongs to another cluster")
	case hello.Epoch < v.Epoch:
		return wire.Errorf(wire.Refused, "the cluster was recovered without it; empty its data directory and join it again")
	case hello.Epoch > v.Epoch:
		return wire.Errorf(wire.Denied, "it is from before the cluster's recovery")
	case hello.Node == 0 || hello.Node == m.cfg.Self:
		return wire.Errorf(wire.Denied, "it has the caller's own ID")
	}
	return nil
}

// connect dials addr, calls done with the lock held, and serves the connection.
func (m *Mesh) connect(addr string, done func()) {
	c, r, err := m.dial(m.life, addr, wire.TagPeer, readBuffer)
	m.mu.Lock()
	done()
	ok := err == nil && m.register(c)
	m.mu.Unlock()
	if ok {
		m.read(c, r)
	}
}

// Serve serves a connection that another node dialled with wire.TagPeer.
func (m *Mesh) Serve(raw net.Conn) {
	c, r, ok := m.greet(raw, readBuffer)
	m.mu.Lock()
	if ok = ok && m.register(c); ok {
		m.workers.Add(1)
		defer m.workers.Done()
	}
	m.mu.Unlock()
	if ok {
		m.read(c, r)
	}
}

func (m *Mesh) register(c *conn) bool {
	if m.life.Err() != nil {
		socket.Abort(c.Conn)
		return false
	}
	c.writer = socket.NewWriter(c.Conn)
	c.heard.Store(true)
	m.conns[c], m.refusal = true, ""
	p := m.peer(c.node)
	if p.addr, p.dials = c.addr, 0; p.conn == nil || c.preferred || !p.conn.preferred {
		p.conn = c
	}
	return true
}

func (m *Mesh) read(c *conn, r *wire.Reader) {
	r.Limit = wire.MaxPeerFrame
	if m.cfg.Met != nil {
		m.cfg.Met(c.node)
	}
	var batch []wire.Message
	var err error
	for err == nil {
		if batch, err = r.ReadBatch(batch[:0]); len(batch) > 0 {
			m.cfg.Deliver(c.node, batch)
			clear(batch)
		}
	}
	socket.Abort(c.Conn)
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.conns, c)
	if p := m.peer(c.node); p.conn == c {
		p.conn = nil
		for other := range m.conns {
			if other.node == c.node && (p.conn == nil || other.preferred) {
				p.conn = other
			}
		}
	}
}
