// Package mesh keeps a node's connections to the others, by their IDs. It sends
// messages as datagrams: one for a node that is not connected is lost, and starts
// a dial. It knows nothing of what they say, and admits only nodes of the same
// cluster and epoch.
package mesh

import (
	"context"
	"log/slog"
	"net"
	"sync"
	"time"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/transport/frameconn"
)

// redial is the least time between dials of one node.
const redial = 100 * time.Millisecond

// Config describes a node to its mesh.
type Config struct {
	Self view.NodeID
	Addr string
	View *view.View
	// Dial opens an authenticated connection.
	Dial func(ctx context.Context, addr string, tag byte) (net.Conn, error)
	// Deliver takes messages that arrived together. It is called from one
	// goroutine for each connection, and must not keep the slice.
	Deliver func(from view.NodeID, batch []wire.Message)
	// Met is called with each new connection, before it delivers anything.
	Met    func(view.NodeID)
	Logger *slog.Logger
}

// Mesh is safe for concurrent use.
type Mesh struct {
	cfg     Config
	life    context.Context
	stop    context.CancelFunc
	workers sync.WaitGroup

	mu    sync.Mutex
	view  *view.View
	peers map[view.NodeID]*peer
	conns map[*conn]bool
	// probing has the addresses that are being dialled to see who is there.
	probing map[string]bool
	refusal string
}

type peer struct {
	// conn carries both directions, so that acknowledgements ride on replies.
	conn *conn
	// addr is where the node last said that it was, which may be news to the view.
	addr     string
	dials    int
	dialling bool
	dialled  time.Time
}

// New returns a mesh with no connections.
func New(cfg Config) *Mesh {
	m := &Mesh{cfg: cfg, view: cfg.View, peers: map[view.NodeID]*peer{}, conns: map[*conn]bool{}, probing: map[string]bool{}}
	m.life, m.stop = context.WithCancel(context.Background())
	return m
}

// SetView gives the mesh a later view to take addresses from.
func (m *Mesh) SetView(v *view.View) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.view = v
	for id, p := range m.peers {
		if p.conn == nil && !p.dialling && v.Node(id) == nil {
			delete(m.peers, id)
		}
	}
}

func (m *Mesh) peer(id view.NodeID) *peer {
	p := m.peers[id]
	if p == nil {
		p = new(peer)
		m.peers[id] = p
	}
	return p
}

// addr returns where to try a node next, taking turns if there are two places.
func (m *Mesh) addr(id view.NodeID) string {
	p, n := m.peer(id), m.view.Node(id)
	if p.dials++; n != nil && (p.addr == "" || p.dials%2 == 0) {
		return n.Addr
	}
	return p.addr
}

// Send queues a message, and returns the writer that the caller must flush, or
// nil if the message was lost.
func (m *Mesh) Send(to view.NodeID, msg wire.Message) *socket.Writer {
	m.mu.Lock()
	p := m.peer(to)
	c := p.conn
	if c == nil && !p.dialling && time.Since(p.dialled) >= redial && m.life.Err() == nil {
		p.dialled = time.Now()
		if addr := m.addr(to); !m.connected(addr) { // or its replacement has the address
			p.dialling = true
			m.workers.Go(func() { m.connect(addr, func() { p.dialling = false }) })
		}
	}
	m.mu.Unlock()
	if c == nil {
		return nil
	}
	c.writer.Send(msg)
	return c.writer
}

// connected reports whether the mesh already knows who is at an address.
func (m *Mesh) connected(addr string) bool {
	for c := range m.conns {
		if c.addr == addr {
			return true
		}
	}
	return addr == m.cfg.Addr
}

// Probe dials addresses that may be nodes of the cluster that have moved.
func (m *Mesh) Probe(addrs []string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, addr := range addrs {
		if !m.connected(addr) && !m.probing[addr] && m.life.Err() == nil {
			m.probing[addr] = true
			m.workers.Go(func() { m.connect(addr, func() { delete(m.probing, addr) }) })
		}
	}
}

// Sweep closes the connections on which nothing has come since the last Sweep.
// Nodes gossip, so those are dead, or spare. TCP would take minutes to tell, and
// would be slow to resume after a partition.
func (m *Mesh) Sweep() {
	m.mu.Lock()
	defer m.mu.Unlock()
	for c := range m.conns {
		if !c.heard.Swap(false) {
			socket.Abort(c.Conn)
		}
	}
}

// Refusal says why another node lately refused this one, if its epoch is over.
func (m *Mesh) Refusal() string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.refusal
}

// Close closes every connection. Deliver is not
// called after it returns.
func (m *Mesh) Close() {
	m.mu.Lock()
	m.stop()
	for c := range m.conns {
		socket.Abort(c.Conn)
	}
	m.mu.Unlock()
	m.workers.Wait()
}
