// Package peerconn keeps a node's connections to the others, by their IDs. It sends
// messages as datagrams: one for a node that is not connected is lost, and starts
// a dial. It knows nothing of what they say, and admits only nodes of the same
// cluster and history, which support its version.
package peerconn

import (
	"context"
	"log/slog"
	"net"
	"sync"
	"time"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/transport/dialloop"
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
	Met func(view.NodeID)
	// Refused, if set, is called each time that a dial is refused or reset, of a node
	// that had been connected. That is evidence that it is dead, but no proof.
	Refused func(view.NodeID)
	// Strayed, if set, is called when another node shows that this one was started
	// from an old copy of its data directory.
	Strayed func()
	// Introduce, if set, holds every handshake back until it is closed.
	Introduce <-chan struct{}
	Logger    *slog.Logger
}

// Mesh is safe for concurrent use.
type Mesh struct {
	cfg  Config
	life context.Context
	stop context.CancelFunc
	// workers serve the connections that others dialled. dials go to nodes, and probes
	// to addresses, to see who is there.
	workers sync.WaitGroup
	dials   *dialloop.Loops[view.NodeID, struct{}]
	probes  *dialloop.Loops[string, struct{}]

	mu      sync.Mutex
	view    *view.View
	peers   map[view.NodeID]*peer
	conns   map[*conn]bool
	refusal string
}

type peer struct {
	// conn carries both directions, so that acknowledgements ride on replies.
	conn *conn
	// addr is where the node last said that it was, which may be news to the view.
	addr  string
	dials int
	// lost is set from the end of its last connection until the next.
	lost bool
}

// New returns a mesh with no connections.
func New(cfg Config) *Mesh {
	m := &Mesh{cfg: cfg, view: cfg.View, peers: map[view.NodeID]*peer{}, conns: map[*conn]bool{}}
	m.life, m.stop = context.WithCancel(context.Background())
	m.dials = dialloop.New(m.life, dialloop.Config[view.NodeID, struct{}]{Queue: 1, Interval: redial, Connect: m.connectNode})
	m.probes = dialloop.New(m.life, dialloop.Config[string, struct{}]{Queue: 1, Interval: redial, Connect: m.connectAddr})
	return m
}

// SetView gives the mesh a later view to take addresses from, and closes the
// connections of nodes that are too old for it.
func (m *Mesh) SetView(v *view.View) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.view = v
	for c := range m.conns {
		if c.version < v.ClusterVersion {
			frameconn.Abort(c.Conn)
		}
	}
	for id, p := range m.peers {
		if p.conn == nil && v.Node(id) == nil {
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
	p.dials++
	if n != nil && (p.addr == "" || p.dials%2 == 0) {
		return n.Addr
	}
	return p.addr
}

// Send queues a message, and returns the writer that the caller must flush, or
// nil if the message was lost.
func (m *Mesh) Send(to view.NodeID, msg wire.Message) *frameconn.Writer {
	m.mu.Lock()
	c := m.peer(to).conn
	m.mu.Unlock()
	if c == nil {
		m.dials.Send(to, struct{}{})
		return nil
	}
	// It would arrive in the older format, and could be passed on as if it were whole.
	if news, ok := msg.(*wire.NewView); ok && news.View.ClusterVersion > c.version {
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
		if !m.connected(addr) {
			m.probes.Send(addr, struct{}{})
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
			frameconn.Abort(c.Conn)
		}
	}
}

// Refusal says why another node lately refused this one, if that will not pass.
func (m *Mesh) Refusal() string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.refusal
}

// Close closes every connection. Deliver is not called after it returns.
func (m *Mesh) Close() {
	m.mu.Lock()
	m.stop()
	for c := range m.conns {
		frameconn.Abort(c.Conn)
	}
	m.mu.Unlock()
	m.dials.Wait()
	m.probes.Wait()
	m.workers.Wait()
}
