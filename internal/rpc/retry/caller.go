// Package retry is a client's retry logic, as a pure state machine: calls,
// replies and ticks go in, and requests and results come out. It routes each
// call by the latest view, and sends it again, under the same name, until it has
// an answer or has timed out.
//
// It has no goroutines, sockets or clocks, and knows nothing of tuples. Its
// shell calls it from one goroutine at a time, and keeps each connection in
// order: a connection may break, but does not lose a message and carry on.
package retry

import (
	"container/list"
	"math/rand/v2"
	"time"

	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

const (
	// TickInterval is how often the shell calls Tick.
	TickInterval = 100 * time.Millisecond
	// MaxCalls is the most calls in progress.
	MaxCalls = 1 << 20
	// graceTicks is how long a cancelled write waits to learn its outcome.
	graceTicks = 50
)

// Output is what a Caller needs from its shell. No method calls back into it.
type Output interface {
	// Dial starts to connect to addr, by way of the node at via if that is set.
	// The shell later calls Connected or Closed.
	Dial(addr, via string)
	// Send sends a message on an open connection, and does not keep it.
	Send(addr string, m wire.Message)
	// Hangup closes a connection. Nothing more is reported of it.
	Hangup(addr string)
	// Finish hands back a call with its Result.
	Finish(*Call)
	// Tell passes on news of the cluster.
	Tell(News)
	// Now returns the time. It only dates what the caller knows, so it may jump.
	Now() time.Duration
}

// News is a later view, or a change in how a server is.
type News struct {
	View *view.View
	// Addr and Notice are set if View is not.
	Addr   string
	Notice wire.Notice
}

// Config is the settings of a Caller.
type Config struct {
	Seeds []string
	// ID is a random name for this client.
	ID uint64
	// Patience is how long a call may go without a server that attends to it.
	Patience time.Duration
	// Fresh is how long a bucket's position is good for new writes. It must be
	// well under the time for which servers keep answers.
	Fresh time.Duration
	// Near, if set, is a node to ask first for reads that do not wait.
	Near view.NodeID
}

// Caller is the state of one client.
type Caller struct {
	cfg   Config
	out   Output
	rand  *rand.Rand
	ticks int
	// now is the clock's last reading, which dates replies early enough and for free.
	now time.Duration

	view    *view.View
	peers   peers
	buckets []bucket
	// following keeps a connection open even with no calls.
	following bool

	lastID uint64
	calls  map[uint64]*Call
	order  list.List // of *Call, oldest first
	// writes counts those that have been sent, and gives them their sequence numbers.
	writes uint64
	// receipts are by bucket and slot.
	receipts map[[2]int]receipt
	// coder saves an allocation for each reply.
	coder codec.Coder
}

// New returns a Caller that has not yet dialled.
func New(cfg Config, out Output) *Caller {
	c := &Caller{cfg: cfg, out: out, rand: rand.New(rand.NewPCG(cfg.ID, 0)), calls: map[uint64]*Call{}}
	for _, addr := range cfg.Seeds {
		c.peers.at(addr)
	}
	return c
}

// View returns the latest view, or nil if no server has been reached.
func (c *Caller) View() *view.View { return c.view }

// Calls returns the number of calls in progress.
func (c *Caller) Calls() int { return len(c.calls) }

// Follow says whether to keep up with the cluster even with no calls.
func (c *Caller) Follow(on bool) {
	c.following = on
	if on && !c.peers.any((*peer).healthy) {
		c.lookAround()
	}
}

// Receive handles a message from the server at addr.
func (c *Caller) Receive(addr string, m wire.Message) {
	p := c.peers.at(addr)
	p.silent = 0
	switch m := m.(type) {
	case *wire.Reply:
		c.onReply(p, m)
	case *wire.NewView:
		c.onView(m.View)
	case *wire.Notice:
		c.onNotice(p, *m)
	}
}

// Tick advances time by TickInterval.
func (c *Caller) Tick() {
	c.ticks, c.now = c.ticks+1, c.out.Now()
	c.tickPeers()
	c.confirm()
	troubled := c.following && !c.peers.any((*peer).healthy)
	c.each(func(call *Call) {
		troubled = !c.tickCall(call) || troubled
	})
	if troubled {
		c.lookAround()
	}
}

// Close ends every call, and confirms the answers that it has had. Writes that were
// sent end as Unknown.
func (c *Caller) Close() {
	c.each(func(call *Call) { c.giveUp(call, "the client was closed") })
	c.confirm()
}

// each visits the calls, oldest first. The visit may finish its own call.
func (c *Caller) each(visit func(*Call)) {
	for e := c.order.Front(); e != nil; {
		call := e.Value.(*Call)
		e = e.Next()
		visit(call)
	}
}

// backoff returns the tick of the next try, after some failures in a row.
func (c *Caller) backoff(failures int) int {
	const longest = 5
	return c.ticks + 1 + c.rand.IntN(min(failures, longest))
}
