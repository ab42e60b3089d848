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
func (d *Driver) elapsed() time.Duration {
	if d.clients.now == 0 {
		d.clients.now = time.Since(d.started)
	}
	return d.clients.now
}

// register tells a new client of the cluster, or reports false if the node is closing.
func (d *Driver) register(c *client) bool {
	d.mu.Lock()
	defer d.unlock()
	cs := &d.clients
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
		c.socket.heard = d.elapsed()
	}
	d.send(c, &wire.NewView{View: d.server.View()})
	notice := d.server.Notice()
	if notice.CutOff {
		d.send(c, &notice)
	}
	return true
}

// unregister forgets a client, and withdraws its requests.
func (d *Driver) unregister(c *client) {
	d.mu.Lock()
	defer d.unlock()
	delete(d.clients.byID, c.id)
	if c.socket != nil {
		d.clients.sockets--
	}
	d.server.Disconnect(c.id)
}

// submit runs what a client has sent.
func (d *Driver) submit(c *client, requests []admitted, pinged bool) {
	d.mu.Lock()
	defer d.unlock()
	if d.clients.closed || d.clients.byID[c.id] != c {
		return
	}
	now := d.elapsed()
	if c.socket != nil {
		c.socket.heard, c.socket.slowed = now, false
	}
	for _, r := range requests {
		d.server.Request(executor.Origin{Conn: c.id, ID: r.ID, Op: r.Op, Arrived: now}, r.Request, r.template)
	}
	if pinged {
		d.send(c, new(d.server.Notice()))
	}
}

// reply sends the server's answer. m.Result never changes, but m may.
func (d *Driver) reply(to executor.Origin, m *wire.Reply) {
	c := d.clients.byID[to.Conn]
	switch {
	case c == nil:
	case c.socket == nil:
		d.send(c, new(*m))
	default:
		c.socket.reply(to, m)
		d.flushLater(c.out)
	}
	switch {
	case !to.Op.OnSpace():
	case to.Waited:
		d.stats.Waited[to.Op]++
	default:
		d.stats.Latency[to.Op].Observe(d.elapsed() - to.Arrived)
	}
}

func (d *Driver) send(c *client, m wire.Message) {
	c.out.Send(m)
	d.flushLater(c.out)
}

// broadcast sends every client a message, which must never change.
func (d *Driver) broadcast(m wire.Message) {
	encoded := wire.Encoded(m)
	for _, c := range d.clients.byID {
		if c.socket == nil {
			d.send(c, m)
		} else {
			d.send(c, encoded)
		}
	}
}

// sweepClients hangs up on the clients that have vanished, or whose rights may have changed.
func (d *Driver) sweepClients() {
	d.mu.Lock()
	defer d.unlock()
	for _, c := range d.clients.byID {
		if c.socket != nil && (c.socket.silent(d.elapsed()) || c.socket.Stale()) {
			c.hangUp()
		}
	}
}

// dismissClients sends every client a last word, and closes its connection.
func (d *Driver) dismissClients(goodbye wire.Notice) {
	var all []*client
	d.locked(func() {
		d.broadcast(&goodbye)
		for _, c := range d.clients.byID {
			all = append(all, c)
		}
		d.clients.closed = true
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
