package peerconn

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync/atomic"
	"syscall"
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
	node    view.NodeID
	addr    string
	version int
	// preferred marks one that the lower ID dialled. When both ends dial at once,
	// both settle on that one.
	preferred bool
	reader    io.Reader
	writer    *frameconn.Writer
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
	if err := m.awaitIntroduction(ctx); err != nil {
		return nil, nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, max(dialTimeout, m.cfg.View.Settings.FailureTimeout))
	defer cancel()
	raw, err := m.cfg.Dial(ctx, addr, tag)
	if err != nil {
		return nil, nil, err
	}
	c := &conn{Conn: raw, reader: frameconn.NewReader(raw), addr: addr}
	r := wire.NewReader(c, buffer)
	hello := wire.NewHello()
	hello.Cluster, hello.Epoch, hello.Node, hello.Addr = m.cfg.View.Cluster, m.cfg.View.Epoch, m.cfg.Self, m.cfg.Addr
	release := frameconn.Guard(ctx, raw)
	welcome, err := frameconn.Greet(raw, r, hello)
	if err == nil {
		c.node, c.version = welcome.Node, welcome.Version
		err = m.identify(c, r, true)
	}
	if !release() {
		err = ctx.Err()
	}
	if err != nil {
		frameconn.Abort(raw)
		m.noteRefusal(addr, err)
		return nil, nil, err
	}
	c.preferred = m.cfg.Self < c.node
	return c, r, nil
}

func (m *Mesh) awaitIntroduction(ctx context.Context) error {
	if m.cfg.Introduce == nil {
		return nil
	}
	select {
	case <-m.cfg.Introduce:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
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
	if m.awaitIntroduction(m.life) != nil {
		frameconn.Abort(raw)
		return nil, nil, false
	}
	c := &conn{Conn: raw, reader: frameconn.NewReader(raw)}
	r := wire.NewReader(c, buffer)
	hello, version, ok := portmux.ReadHello(raw, r)
	if !ok {
		return nil, nil, false
	}
	if err := m.check(hello); err != nil {
		frameconn.Refuse(raw, err)
		return nil, nil, false
	}
	c.node, c.addr, c.preferred = hello.Node, hello.Addr, hello.Node < m.cfg.Self
	c.version = version
	v := m.cfg.View
	_, err := raw.Write(wire.Frame(&wire.Welcome{Version: version, Cluster: v.Cluster, Epoch: v.Epoch, Node: m.cfg.Self}))
	return c, r, err == nil && m.identify(c, r, false) == nil && raw.SetDeadline(time.Time{}) == nil
}

// identify has the two ends compare their histories, the dialer's going first.
func (m *Mesh) identify(c *conn, r *wire.Reader, dialer bool) error {
	v := m.currentView()
	if c.version < v.ClusterVersion {
		return fmt.Errorf("%s runs a tsd that is too old for the cluster", c.addr)
	}
	ours := &wire.Identity{Ancestry: v.Ancestry(), Outranks: v.Outranks(c.node)}
	var err error
	if dialer {
		_, err = c.Write(wire.FrameAt(c.version, ours))
	}
	var msg wire.Message
	if err == nil {
		msg, err = r.Read()
	}
	if err == nil && !dialer {
		_, err = c.Write(wire.FrameAt(c.version, ours))
	}
	theirs, ok := msg.(*wire.Identity)
	switch {
	case err != nil:
		return err
	case !ok:
		return wire.ErrFrame
	case theirs.ClusterVersion < view.OldestVersion:
		err = wire.Errorf(wire.Refused, "its cluster is at version %d, which is too old to upgrade node by node; "+
			"stop every node, and start them all with this tsd", theirs.ClusterVersion)
		m.noteRefusal(c.addr, err)
		return err
	case !theirs.Forks(ours.Ancestry):
		return nil
	case theirs.Lineage == ours.Lineage && theirs.Outranks && v.DecidedBy(m.cfg.Self) && m.cfg.Strayed != nil:
		// This node decides alone, and the real history has gone on without it.
		m.cfg.Strayed()
	}
	err = wire.Errorf(wire.Refused, "the two have different histories, since one was recovered apart from the other or started "+
		"from an old copy of its data directory; keep one of them, and empty the other's directory before it joins again")
	m.noteRefusal(c.addr, err)
	return err
}

func (m *Mesh) currentView() *view.View {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.view
}

func (m *Mesh) check(hello *wire.Hello) *wire.Error {
	v := m.currentView()
	switch {
	case hello.Cluster != v.Cluster:
		return wire.Errorf(wire.Denied, "it belongs to another cluster")
	case hello.Epoch < v.Epoch:
		return wire.Errorf(wire.Refused, "the cluster was recovered without it; empty its data directory and join it again")
	case hello.Epoch > v.Epoch:
		return wire.Errorf(wire.Denied, "it is from before the cluster's recovery")
	case hello.Node == 0 || hello.Node == m.cfg.Self:
		return wire.Errorf(wire.Denied, "it has the caller's own ID")
	case hello.Newest < v.ClusterVersion:
		return wire.TooOld(v.ClusterVersion, hello.Newest)
	}
	return nil
}

// connectNode dials a node, and serves the connection for as long as it lasts.
func (m *Mesh) connectNode(id view.NodeID, wanted <-chan struct{}) error {
	<-wanted
	m.mu.Lock()
	p, addr := m.peer(id), m.addr(id)
	// If the address is connected, the node's replacement has it.
	needless, lost := p.conn != nil || m.connected(addr), p.lost
	m.mu.Unlock()
	if needless {
		return nil
	}
	err := m.connect(addr)
	if err != nil && lost && !refused(err) {
		// A process that is dying may accept one last connection, and only close it.
		err = m.connect(addr)
	}
	if lost && refused(err) && m.cfg.Refused != nil {
		m.cfg.Refused(id)
	}
	return err
}

func refused(err error) bool {
	return errors.Is(err, syscall.ECONNREFUSED) || errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE)
}

func (m *Mesh) connectAddr(addr string, wanted <-chan struct{}) error {
	<-wanted
	return m.connect(addr)
}

func (m *Mesh) connect(addr string) error {
	c, r, err := m.dial(m.life, addr, wire.TagPeer, readBuffer)
	if err != nil {
		return err
	}
	m.mu.Lock()
	ok := m.register(c)
	m.mu.Unlock()
	if ok {
		m.read(c, r)
	}
	return nil
}

// Serve serves a connection that another node dialled with wire.TagPeer.
func (m *Mesh) Serve(raw net.Conn) {
	c, r, ok := m.greet(raw, readBuffer)
	m.mu.Lock()
	ok = ok && m.register(c)
	if ok {
		m.workers.Add(1)
		defer m.workers.Done()
	}
	m.mu.Unlock()
	if ok {
		m.read(c, r)
	}
}

func (m *Mesh) register(c *conn) bool {
	if m.life.Err() != nil || c.version < m.view.ClusterVersion {
		frameconn.Abort(c.Conn)
		return false
	}
	c.writer = frameconn.NewWriter(c.Conn, c.version)
	c.heard.Store(true)
	m.conns[c], m.refusal = true, ""
	p := m.peer(c.node)
	p.addr, p.dials, p.lost = c.addr, 0, false
	if p.conn == nil || c.preferred || !p.conn.preferred {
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
		batch, err = r.ReadBatch(batch[:0])
		if len(batch) > 0 {
			m.cfg.Deliver(c.node, batch)
			clear(batch)
		}
	}
	frameconn.Abort(c.Conn)
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.conns, c)
	p := m.peer(c.node)
	if p.conn != c {
		return
	}
	p.conn = nil
	for other := range m.conns {
		if other.node == c.node && (p.conn == nil || other.preferred) {
			p.conn = other
		}
	}
	// Dialling at once shows whether the node has died, or only the connection.
	p.lost = p.conn == nil
	if p.lost {
		m.dials.Send(c.node, struct{}{})
	}
}
