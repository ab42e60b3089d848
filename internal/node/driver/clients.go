package driver

import (
	"time"

	"tuplespace.example/tsd/internal/dataplane/executor"
	"tuplespace.example/tsd/internal/protocol/tuplecodec"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/transport/frameconn"
)

// goodbyeTimeout is how long a closing node waits for its last replies to leave.
const goodbyeTimeout = time.Second

// clients are the open connections of clients.
type clients struct {
	byID   map[uint64]*client
	lastID uint64
	// sockets counts those that are not in this process.
	sockets int
	closed  bool
	// now is the time, if it has been read since the lock was taken.
	now time.Duration
}

func (cs *clients) endRun() { cs.now = 0 }

// client is one connection, over a socket or from within the process.
type client struct {
	id     uint64
	out    frameconn.Outlet
	hangUp func()
	// socket is nil for a connection within the process.
	socket *socket
}

// admitted is a request that is fit for the server.
type admitted struct {
	*wire.Request
	template *tuplecodec.Template
}

// elapsed returns the time since the start, read once while the lock is held.
func (h *Driver) elapsed() time.Duration {
	if h.clients.now == 0 {
		h.clients.now = time.Since(h.started)
	}
	return h.clients.now
}

// register tells a new client of the cluster, or reports false if the node is closing.
func (h *Driver) register(c *client) bool {
	h.mu.Lock()
	defer h.unlock()
	cs := &h.clients
	if cs.closed {
		return false
	}
	if cs.byID == nil {
		cs.byID = map[uint64]*client{}
	}
	cs.lastID++
	c.id = cs.lastID
	cs.byID[c.id] = c
	if c.socket != nil {
		cs.sockets++
		c.socket.heard = h.elapsed()
	}
	h.send(c, &wire.NewView{View: h.server.View()})
	notice := h.server.Notice()
	if notice.CutOff {
		h.send(c, &notice)
	}
	return true
}

// unregister forgets a client, and withdraws its requests.
func (h *Driver) unregister(c *client) {
	h.mu.Lock()
	defer h.unlock()
	delete(h.clients.byID, c.id)
	if c.socket != nil {
		h.clients.sockets--
	}
	h.server.Disconnect(c.id)
}

// submit runs what a client has sent.
func (h *Driver) submit(c *client, requests []admitted, pinged bool) {
	h.mu.Lock()
	defer h.unlock()
	if h.clients.closed || h.clients.byID[c.id] != c {
		return
	}
	now := h.elapsed()
	if c.socket != nil {
		c.socket.heard, c.socket.slowed = now, false
	}
	for _, r := range requests {
		h.server.Request(executor.Origin{Conn: c.id, ID: r.ID, Op: r.Op, Arrived: now}, r.Request, r.template)
	}
	if pinged {
		h.send(c, new(h.server.Notice()))
	}
}

// reply sends the server's answer. m.Result never changes, but m may.
func (h *Driver) reply(to executor.Origin, m *wire.Reply) {
	c := h.clients.byID[to.Conn]
	switch {
	case c == nil:
	case c.socket == nil:
		h.send(c, new(*m))
	default:
		c.socket.reply(to, m)
		h.flushLater(c.out)
	}
	switch {
	case !to.Op.OnSpace():
	case to.Waited:
		h.stats.Waited[to.Op]++
	default:
		h.stats.Latency[to.Op].Observe(h.elapsed() - to.Arrived)
	}
}

func (h *Driver) send(c *client, m wire.Message) {
	c.out.Send(m)
	h.flushLater(c.out)
}

// broadcast sends every client a message, which must never change.
func (h *Driver) broadcast(m wire.Message) {
	encoded := wire.Encoded(m)
	for _, c := range h.clients.byID {
		if c.socket == nil {
			h.send(c, m)
		} else {
			h.send(c, encoded)
		}
	}
}

// sweepClients hangs up on the clients that have vanished, or whose rights may have changed.
func (h *Driver) sweepClients() {
	h.mu.Lock()
	defer h.unlock()
	for _, c := range h.clients.byID {
		if c.socket != nil && (c.socket.silent(h.elapsed()) || c.socket.Stale()) {
			c.hangUp()
		}
	}
}

// dismissClients sends every client a last word, and closes its connection.
func (h *Driver) dismissClients(goodbye wire.Notice) {
	var all []*client
	h.locked(func() {
		h.broadcast(&goodbye)
		for _, c := range h.clients.byID {
			all = append(all, c)
		}
		h.clients.closed = true
	})
	hangUp := func() {
		for _, c := range all {
			c.hangUp()
		}
	}
	defer time.AfterFunc(goodbyeTimeout, hangUp).Stop()
	for _, c := range all {
		c.out.Drain()
	}
	hangUp()
}
