package peerconn

import (
	"errors"
	"io"
	"net"
	"sync/atomic"
	"syscall"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/transport/frameconn"
)

const readBuffer = 128 << 10

// conn is a connection to another node.
type conn struct {
	net.Conn
	node    view.NodeID
	addr    string
	version int
	lane    lane
	// preferred marks one that the lower ID dialled. When both ends dial at once,
	// both settle on that one.
	preferred bool
	reader    io.Reader
	writer    *frameconn.Writer

	// heard is set by any bytes, and arriving by those that go on with a frame.
	heard, arriving atomic.Bool
	// midFrame is the reading goroutine's, and silentSweeps is under the mesh's lock.
	midFrame     bool
	silentSweeps int
}

func (c *conn) Read(b []byte) (int, error) {
	n, err := c.reader.Read(b)
	c.heard.Store(true)
	if c.midFrame && n > 0 {
		c.arriving.Store(true)
	}
	c.midFrame = true
	return n, err
}

// connectNode dials a lane, and serves the connection for as long as it lasts.
func (m *Mesh) connectNode(to route, wanted <-chan struct{}) error {
	<-wanted
	if to.lane == bulk {
		return m.connectBulk(to.node)
	}
	m.mu.Lock()
	p, addr := m.peer(to.node), m.addr(to.node)
	// If the address is connected, the node's replacement has it.
	needless, lost := p.lanes[control] != nil || m.connected(addr), p.lost
	m.mu.Unlock()
	if needless {
		return nil
	}
	err := m.connect(addr, control)
	if err != nil && lost && !refused(err) {
		// A process that is dying may accept one last connection, and only close it.
		err = m.connect(addr, control)
	}
	if lost && refused(err) && m.cfg.Refused != nil {
		m.cfg.Refused(to.node)
	}
	return err
}

// connectBulk dials where the node's control lane goes.
func (m *Mesh) connectBulk(id view.NodeID) error {
	m.mu.Lock()
	p := *m.peer(id)
	m.mu.Unlock()
	if !p.hasBulkLane() || p.lanes[bulk] != nil {
		return nil
	}
	return m.connect(p.lanes[control].addr, bulk)
}

func refused(err error) bool {
	return errors.Is(err, syscall.ECONNREFUSED) || errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE)
}

func (m *Mesh) connectAddr(addr string, wanted <-chan struct{}) error {
	<-wanted
	return m.connect(addr, control)
}

func (m *Mesh) connect(addr string, l lane) error {
	c, r, err := m.dial(m.life, addr, wire.TagPeer, l, readBuffer)
	if err != nil {
		return err
	}
	m.mu.Lock()
	ok := m.register(c)
	m.mu.Unlock()
	if !ok {
		return nil
	}
	if c.lane == control {
		m.dials.Send(route{c.node, bulk}, struct{}{}) // or the first entries would be lost
	}
	m.read(c, r)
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
	if c.lane == control {
		p.addr, p.dials, p.lost = c.addr, 0, false
	}
	old := p.lanes[c.lane]
	if old == nil || c.preferred || !old.preferred {
		p.lanes[c.lane] = c
	}
	return true
}

func (m *Mesh) read(c *conn, r *wire.Reader) {
	r.Limit = wire.MaxPeerFrame
	if c.lane == control && m.cfg.Met != nil {
		m.cfg.Met(c.node)
	}
	c.arriving.Store(false) // that was the handshake
	var batch []wire.Message
	var err error
	for err == nil {
		c.midFrame = false
		batch, err = r.ReadBatch(batch[:0])
		if len(batch) > 0 {
			m.cfg.Deliver(c.node, batch)
			clear(batch)
		}
	}
	frameconn.Abort(c.Conn)
	m.unregister(c)
}

func (m *Mesh) unregister(c *conn) {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.conns, c)
	p := m.peer(c.node)
	if p.lanes[c.lane] != c {
		return
	}
	var spare *conn
	for other := range m.conns {
		if other.node == c.node && other.lane == c.lane && (spare == nil || other.preferred) {
			spare = other
		}
	}
	p.lanes[c.lane] = spare
	if c.lane == bulk || spare != nil {
		return
	}
	// Whatever ended this lane has probably stalled the other, which would take longer to show.
	if p.lanes[bulk] != nil {
		frameconn.Abort(p.lanes[bulk].Conn)
	}
	// Dialling at once shows whether the node has died, or only the connection.
	p.lost = true
	m.dials.Send(route{c.node, control}, struct{}{})
}
