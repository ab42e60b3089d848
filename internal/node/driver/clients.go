package host

import (
	"errors"
	"time"

	"tuplespace.example/tsd/internal/dataplane/executor"
	"tuplespace.example/tsd/internal/protocol/tuplecodec"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/transport/frameconn"
	"tuplespace.example/tsd/internal/transport/portmux"
)

const (
	// clientSilence is how long a client may go without finishing a frame. An idle
	// one pings more often than that, so one that vanished leaves no waiters.
	clientSilence = 30 * time.Second
	// clientBacklog is the size of unsent replies past which no request is read.
	clientBacklog = 4 << 20
	// goodbyeTimeout is how long a closing node waits for its last replies to leave.
	goodbyeTimeout = time.Second
)

// clients are the open connections of clients.
type clients struct {
	byID   map[uint64]*client
	lastID uint64
	closed bool
	// run counts the times that the lock was taken, and now is the time in this one.
	run uint64
	now time.Duration
}

func (cs *clients) endRun() { cs.run, cs.now = cs.run+1, 0 }

type client struct {
	*port.Client
	id     uint64
	writer *socket.Writer
	heard  time.Duration
	// flushed is one more than the last run in which it was written to.
	flushed uint64
}

// elapsed returns the time since the start, read once while the lock is held.
func (h *Host) elapsed() time.Duration {
	if h.clients.now == 0 {
		h.clients.now = time.Since(h.started)
	}
	return h.clients.now
}

// ServeClient serves a client's connection until it ends.
func (h *Host) ServeClient(pc *port.Client) {
	v := h.View()
	switch {
	case pc.Hello.Cluster != 0 && pc.Hello.Cluster != v.Cluster:
		socket.Refuse(pc.Conn, wire.Errorf(wire.Refused, "it belongs to another cluster"))
		return
	case pc.Hello.Through != "":
		if n := v.Find(pc.Hello.Through); n != nil && n.Addr == pc.Hello.Through && n.Up() {
			pc.Tunnel(h.life)
		} else {
			socket.Refuse(pc.Conn, wire.Errorf(wire.Unavailable, "it is not a node that is up"))
		}
		return
	}
	c := &client{Client: pc, writer: socket.NewWriter(pc.Conn)}
	if pc.Welcome(wire.Welcome{Cluster: v.Cluster, Epoch: v.Epoch, Node: h.self}) != nil || !h.register(c) {
		return
	}
	err := h.read(c)
	h.locked(func() {
		delete(h.clients.byID, c.id)
		h.server.Disconnect(c.id)
	})
	if errors.Is(err, wire.ErrFrame) {
		c.writer.Send(&wire.Notice{Goodbye: true, Reason: err.Error()})
		c.writer.Flush()
		c.writer.Wait(0)
	}
}

func (h *Host) register(c *client) bool {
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
	c.id, c.heard = cs.lastID, h.elapsed()
	cs.byID[c.id] = c
	h.send(c, &wire.NewView{View: h.server.View()})
	if n := h.server.Notice(); n.CutOff {
		h.send(c, &n)
	}
	return true
}

// checked is a request that is fit for the server.
type checked struct {
	*wire.Request
	template *packed.Template
}

func (h *Host) read(c *client) error {
	var batch []wire.Message
	var requests []checked
	for {
		var err error
		batch, err = c.Reader.ReadBatch(batch[:0])
		pinged := false
		for _, m := range batch {
			switch m := m.(type) {
			case *wire.Request:
				if r, ok := h.check(c, m); ok {
					requests = append(requests, r)
				}
			case *wire.Ping:
				pinged = true
			default:
				err = errors.Join(wire.ErrFrame, errors.New("a client may send only requests and pings"))
			}
		}
		h.submit(c, requests, pinged)
		if err != nil {
			return err
		}
		clear(batch)
		clear(requests)
		requests = requests[:0]
		c.writer.Wait(clientBacklog)
	}
}

// check does all that needs no lock, and answers what is not for the server.
func (h *Host) check(c *client, r *wire.Request) (_ checked, ok bool) {
	if r.Mode == wire.Withdraw {
		return checked{Request: r}, r.Op.OnSpace() || r.Op.OnBucket() // it can touch only this connection's calls
	}
	var template *packed.Template
	err := c.Authorize(r)
	if err == nil {
		template, err = r.Compile()
	}
	var result *wire.Result
	switch {
	case err != nil:
		result = err.Result()
	case r.Op.OnNode():
		result = h.cfg.Operate(h.life, r)
	default:
		return checked{r, template}, true
	}
	c.writer.Send(&wire.Reply{ID: r.ID, Result: result.Encode()})
	c.writer.Flush()
	return checked{}, false
}

func (h *Host) submit(c *client, requests []checked, pinged bool) {
	h.mu.Lock()
	defer h.unlock()
	if h.clients.closed {
		return
	}
	c.heard = h.elapsed()
	for _, r := range requests {
		h.server.Request(arbiter.Origin{Conn: c.id, ID: r.ID, Op: r.Op, Arrived: c.heard}, r.Request, r.template)
	}
	if pinged {
		n := h.server.Notice()
		h.send(c, &n)
	}
}

func (h *Host) reply(to arbiter.Origin, m *wire.Reply) {
	if c := h.clients.byID[to.Conn]; c != nil {
		h.send(c, m)
	}
	switch {
	case !to.Op.OnSpace():
	case to.Waited:
		h.stats.Waited[to.Op]++
	default:
		h.stats.Latency[to.Op].Observe(h.elapsed() - to.Arrived)
	}
}

func (h *Host) send(c *client, m wire.Message) {
	c.writer.Send(m)
	if c.flushed != h.clients.run+1 {
		c.flushed = h.clients.run + 1
		h.unflushed = append(h.unflushed, c.writer)
	}
}

func (h *Host) broadcast(m wire.Message) {
	if len(h.clients.byID) > 0 {
		m = wire.Encoded(m)
	}
	for _, c := range h.clients.byID {
		h.send(c, m)
	}
}

func (h *Host) sweepClients() {
	h.mu.Lock()
	defer h.unlock()
	for _, c := range h.clients.byID {
		if h.elapsed()-c.heard > clientSilence || c.Stale() {
			socket.Abort(c.Conn)
		}
	}
}

// dismissClients sends every client a last word, and closes its connection.
func (h *Host) dismissClients(goodbye wire.Notice) {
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
			socket.Abort(c.Conn)
		}
	}
	defer time.AfterFunc(goodbyeTimeout, hangUp).Stop()
	for _, c := range all {
		c.writer.Wait(0)
	}
	hangUp()
}
