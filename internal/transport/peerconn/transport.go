package peerconn

import (
	"context"
	"fmt"
	"net"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/transport/frameconn"
	"tuplespace.example/tsd/internal/transport/portmux"
)

// greetBuffer is for a handshake alone. The dialer speaks first, and only once it
// is welcomed, so nothing of the engine's is ever read into it.
const greetBuffer = 64

// Transport is a paxos.Transport that finds nodes as the mesh does, and admits
// the same ones.
type Transport struct {
	*portmux.Queue
	mesh *Mesh
}

// Transport returns a new transport.
func (m *Mesh) Transport() *Transport { return &Transport{portmux.NewQueue(nil), m} }

// Dial connects to a node's consensus engine.
func (t *Transport) Dial(ctx context.Context, id uint64) (net.Conn, error) {
	m := t.mesh
	m.mu.Lock()
	addr := m.addr(view.NodeID(id))
	p := m.peer(view.NodeID(id))
	if p.lanes[control] != nil {
		addr = p.lanes[control].addr
	}
	m.mu.Unlock()
	c, _, err := m.dial(ctx, addr, wire.TagConsensus, control, greetBuffer)
	if err != nil {
		return nil, err
	}
	if c.node != view.NodeID(id) {
		frameconn.Abort(c.Conn)
		return nil, fmt.Errorf("another node now has the address %s", addr)
	}
	return c.Conn, nil
}

// Serve hands the engine a connection that was dialled with wire.TagConsensus.
func (t *Transport) Serve(raw net.Conn) {
	_, _, ok := t.mesh.greet(raw, greetBuffer)
	if ok {
		t.Offer(raw)
	} else {
		frameconn.Abort(raw)
	}
}
