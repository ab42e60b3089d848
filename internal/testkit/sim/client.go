package sim

import (
	"errors"
	"slices"
	"time"

	"tuplespace.example/tsd/internal/dataplane/executor"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc/retry"
	"tuplespace.example/tsd/internal/testkit/lincheck"
)

// client is a retry.Caller on the simulated network: what package rpc is on a
// real one.
type client struct {
	*world
	number int
	site   site
	caller *retry.Caller
	seeds  []string
	conns  map[string]*conn
	// wallClock is how wrong its clock is.
	wallClock time.Duration
}

// addClient makes a client. One with a machine asks that first for reads, and is
// cut off along with it.
func (w *world) addClient(near *machine, timeout time.Duration) *client {
	c := &client{world: w, number: len(w.clients), site: anywhere, conns: map[string]*conn{}}
	cfg := retry.Config{ID: w.rand.Uint64(), Patience: timeout, Fresh: w.tuning.KeepAnswers / 3}
	for _, m := range w.machines {
		cfg.Seeds = append(cfg.Seeds, m.addr)
	}
	if near != nil {
		c.site, cfg.Near = near.site, near.id
	}
	c.seeds = cfg.Seeds
	c.caller = retry.New(cfg, c)
	w.clients = append(w.clients, c)
	c.tick()
	return c
}

// needs reports whether a machine is the client's last way to find the cluster.
func (c *client) needs(m *machine) bool {
	v := c.caller.View()
	return !slices.ContainsFunc(c.machines, func(other *machine) bool {
		known := slices.Contains(c.seeds, other.addr) || v != nil && v.Find(other.addr) != nil
		return known && other != m && !other.doomed
	})
}

func (c *client) tick() {
	c.caller.Tick()
	c.after(retry.TickInterval, c.tick)
}

// start makes a call, and passes it to done once it has its result.
func (c *client) start(r wire.Request, done func(lincheck.Op)) *retry.Call {
	call := &retry.Call{Request: r}
	began := c.now
	c.oracle.begins(&r)
	call.Value = func() {
		op := lincheck.Op{Client: c.number, Request: r, Result: call.Result, Call: began, Return: c.now}
		c.oracle.record(op)
		c.after(time.Microsecond, func() { done(op) })
	}
	c.caller.Start(call)
	return call
}

// try makes a call that has to be answered, while the world runs.
func (c *client) try(r wire.Request) wire.Result {
	var result *wire.Result
	c.start(r, func(op lincheck.Op) { result = &op.Result })
	c.require(time.Minute, func() error {
		if result == nil {
			return errors.New(r.Op.String() + " has no answer")
		}
		return nil
	})
	return *result
}

// must is try for a call that has to succeed.
func (c *client) must(r wire.Request) wire.Result {
	result := c.try(r)
	if err := result.Err(); err != nil {
		c.failf("%v fails in a healthy cluster: %v", r.Op, err)
	}
	return result
}

// Dial, and the methods below it, are the caller's Output.
func (c *client) Dial(addr, via string) {
	m := c.machineAt(addr)
	k := &conn{client: c, addr: addr, up: stream{net: &c.net}, down: stream{net: &c.net}, writes: map[uint64]*wire.Request{}}
	way := []site{c.site, m.site}
	if via != "" {
		way = []site{c.site, c.machineAt(via).site, m.site}
	}
	for i := range len(way) - 1 {
		k.up.hops, k.down.hops = append(k.up.hops, [2]site{way[i], way[i+1]}), append(k.down.hops, [2]site{way[i+1], way[i]})
	}
	c.conns[addr] = k
	k.up.send(func() { k.accept(m.process) })
	c.after(2*time.Second, func() {
		if !k.open {
			k.closeFromClient(errors.New("the dial timed out"))
		}
	})
}

func (c *client) Send(addr string, m wire.Message) {
	k, frame := c.conns[addr], c.frames.encode(c.conns[addr].server.supports, m)
	k.up.send(func() { k.server.do(func() { k.receive(c.frames.decode(frame)) }) })
}

func (c *client) Hangup(addr string)      { c.conns[addr].closeFromClient(nil) }
func (c *client) Finish(call *retry.Call) { call.Value.(func())() }
func (c *client) Tell(retry.News)         {}
func (c *client) Now() time.Duration      { return c.now + c.wallClock }

// conn is a client's connection to a process.
type conn struct {
	client   *client
	addr     string
	server   *process
	id       uint64
	up, down stream
	open     bool
	// writes are those that its server was sent, by their IDs.
	writes map[uint64]*wire.Request
}

func (k *conn) current() bool { return k.client.conns[k.addr] == k }

func (k *conn) accept(p *process) {
	if p == nil || p.server == nil {
		k.closeFromServer()
		return
	}
	k.server = p
	p.do(func() {
		p.lastConn++
		k.id, p.conns[p.lastConn] = p.lastConn, k
		node := p.id
		k.down.send(func() {
			k.open = true
			if k.current() {
				k.client.caller.Connected(k.addr, node)
			}
		})
		k.toClient(&wire.NewView{View: p.server.View()})
	})
}

func (k *conn) receive(m wire.Message) {
	s := k.server.server
	r, ok := m.(*wire.Request)
	if !ok {
		k.toClient(new(s.Notice()))
		return
	}
	template, err := r.Compile()
	if err != nil && r.Mode != wire.Withdraw {
		k.client.failf("a request is refused: %v", err)
	}
	if r.Op.Writes() {
		k.writes[r.ID] = r
	}
	s.Request(executor.Origin{Conn: k.id, ID: r.ID}, r, template)
}

func (k *conn) toClient(m wire.Message) {
	c := k.client
	frame := c.frames.encode(k.server.supports, m)
	k.down.send(func() {
		if k.current() {
			c.caller.Receive(k.addr, c.frames.decode(frame))
		}
	})
}

func (k *conn) closeFromServer() {
	k.down.send(func() { k.closeFromClient(errors.New("it closed the connection")) })
}

// closeFromClient ends the connection at the client, which is told unless cause
// is nil. What it had sent still arrives, perhaps much later.
func (k *conn) closeFromClient(cause error) {
	if !k.current() {
		return
	}
	delete(k.client.conns, k.addr)
	k.up.send(func() {
		p := k.server
		if p != nil {
			p.do(func() {
				delete(p.conns, k.id)
				p.server.Disconnect(k.id)
			})
		}
	})
	if cause != nil {
		k.client.caller.Closed(k.addr, cause)
	}
}
