// Package peerconn keeps a node's connections to the others, by their IDs. It sends
// messages as datagrams: one for a node that is not connected is lost, and starts
// a dial. It knows nothing of what they say, and admits only nodes of the same
// cluster and history, which support its version.
//
// Two nodes have two connections. What the replicas send each other goes on the bulk
// lane, where megabytes may be queued. All else goes on the control lane, so that a
// heartbeat never waits behind those.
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

// A lane is one of the two connections between a pair of nodes.
type lane uint8

const (
	control lane = iota
	bulk
)

// route names a lane to a node.
type route struct {
	node view.NodeID
	lane lane
}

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
	// Met is called with each new control lane, before it delivers anything.
	Met func(view.NodeID)
	// Refused, if set, is called each time that a dial is refused or reset, of a node
	// that had been connected. That is evidence that it is dead, but no proof.
	Refused func(view.NodeID)
	// Strayed, if set, is called when another node shows that this one was started
	// from an old copy of its data directory.
	Strayed func()
	// Superseded, if set, is called when another node shows that the cluster has been
	// recovered into a later epoch.
	Superseded func()
	// Stranger, if set, is given the address of a node of another cluster that has dialled
	// this one.
	Stranger func(addr string)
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
	dials   *dialloop.Loops[route, struct{}]
	probes  *dialloop.Loops[string, struct{}]

	mu      sync.Mutex
	view    *view.View
	peers   map[view.NodeID]*peer
	conns   map[*conn]bool
	refusal string
}

type peer struct {
	// Each lane carries both directions, so that acknowledgements ride on replies.
	lanes [2]*conn
	// addr is where the node last said that it was, which may be news to the view.
	addr  string
	dials int
	// lost is set from the end of its control lane until the next.
	lost bool
}

// New returns a mesh with no connections.
func New(cfg Config) *Mesh {
	m := &Mesh{cfg: cfg, view: cfg.View, peers: map[view.NodeID]*peer{}, conns: map[*conn]bool{}}
	m.life, m.stop = context.WithCancel(context.Background())
	m.dials = dialloop.New(m.life, dialloop.Config[route, struct{}]{Queue: 1, Interval: redial, Connect: m.connectNode})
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
		if p.lanes == [2]*conn{} && v.Node(id) == nil {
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

func (p *peer) laneFor(msg wire.Message) lane {
	_, replication := msg.(wire.Replication)
	if replication && p.hasBulkLane() {
		return bulk
	}
	return control
}

// hasBulkLane reports whether the node is connected, and of a version with two lanes.
func (p *peer) hasBulkLane() bool { return p.lanes[control] != nil && p.lanes[control].version >= 3 }

// Send queues a message, and returns the writer that the caller must flush, or
// nil if the message was lost.
func (m *Mesh) Send(to view.NodeID, msg wire.Message) *frameconn.Writer {
	m.mu.Lock()
	p := m.peer(to)
	way := route{to, p.laneFor(msg)}
	c := p.lanes[way.lane]
	m.mu.Unlock()
	if c == nil {
		m.dials.Send(way, struct{}{})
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
		if c.addr == addr && c.lane == control {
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
//
// A bulk lane has no gossip. Each Sweep pings on it, and allows it a few of silence.
func (m *Mesh) Sweep() {
	allowed := [...]int{control: 0, bulk: 2}
	m.mu.Lock()
	defer m.mu.Unlock()
	for c := range m.conns {
		c.silentSweeps++
		if c.heard.Swap(false) {
			c.silentSweeps = 0
		}
		switch {
		case c.silentSweeps > allowed[c.lane]:
			frameconn.Abort(c.Conn)
		case c == m.peer(c.node).lanes[bulk]:
			c.writer.Send(&wire.Ping{})
			c.writer.FlushSoon()
		}
	}
}

// Arriving returns the nodes from which parts of a long message have come since the
// last call. On a thin link one message can take many failure timeouts.
func (m *Mesh) Arriving() (nodes []view.NodeID) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for c := range m.conns {
		if c.arriving.Swap(false) {
			nodes = append(nodes, c.node)
		}
	}
	return nodes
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
