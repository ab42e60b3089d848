package rpc

import (
	"context"
	"errors"
	"io"
	"math"
	"net"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc/retry"
	"tuplespace.example/tsd/internal/transport/frameconn"
)

// conn is one connection, from the start of its dial. The link's lock guards it.
type conn struct {
	addr   string
	hangup context.CancelFunc
	// local is set for a connection to the link's own node.
	local bool

	// These are set once it is open.
	out frameconn.Outlet
	// socket is nil if the connection is local, and direct is set if it takes no detour.
	socket net.Conn
	direct bool
	// sent is set by each send, for Close to find those that have its last frames.
	sent bool
	// settling has the keyed takes that were withdrawn from it, by ID.
	settling map[uint64]chan<- wire.Result
	// opened is closed once it is put to use, and ended once nothing more is read from it.
	opened, ended chan struct{}
}

// A greeting is the Welcome of the node at addr.
type greeting struct {
	addr string
	wire.Welcome
}

// output is the Link as its retry.Caller sees it. The link's lock is held.
type output Link

func (o *output) Dial(addr, via string) {
	l := (*Link)(o)
	if !l.ticking {
		l.ticking = true
		l.workers.Go(l.tick)
	}
	ctx, hangup := context.WithCancel(l.sockets)
	c := &conn{addr: addr, hangup: hangup, local: l.isLocal(addr), opened: make(chan struct{}), ended: make(chan struct{})}
	l.conns[addr] = c
	hello := l.cfg.hello(l.first.Cluster)
	l.workers.Go(func() {
		defer hangup()
		err := l.serve(ctx, c, via, hello)
		close(c.ended)
		l.current(c, func() {
			delete(l.conns, addr)
			l.caller.Closed(addr, err)
			refusal, ok := errors.AsType[*wire.Error](err)
			if ok && (refusal.Code == wire.Unauthenticated || refusal.Code == wire.Unsupported) {
				l.greet(err)
			}
		})
	})
}

func (o *output) Send(addr string, m wire.Message) {
	c := o.conns[addr]
	var call *forwarded
	if r, ok := m.(*wire.Request); ok {
		call = o.forwarded[r]
		if r.Mode == wire.Withdraw {
			o.withdrawnFrom = c
		}
	}
	if call != nil {
		call.sends++
	}
	if c.local {
		m = forLocal(m, call)
	}
	c.out.Send(m)
	c.sent = true
	if c.out.Claim() {
		o.unflushed = append(o.unflushed, c.out)
	}
}

func (o *output) Hangup(addr string) {
	o.conns[addr].hangup()
	delete(o.conns, addr)
}

func (o *output) Finish(call *retry.Call) {
	delete(o.forwarded, &call.Request)
	o.finished = append(o.finished, call)
}

func (o *output) Tell(news retry.News) {
	(*Link)(o).greet(nil)
	for f := range o.listeners {
		(*f)(news)
	}
}

// Now is the wall clock, which unlike Go's monotonic one counts a suspend.
func (*output) Now() time.Duration { return time.Duration(time.Now().UnixNano()) }

func (l *Link) greet(err error) {
	select {
	case l.greeted <- err:
	default:
	}
}

// current runs f on the caller if it has not hung up on c.
func (l *Link) current(c *conn, f func()) {
	l.locked(func() {
		if l.conns[c.addr] == c {
			f()
		}
	})
}

// serve opens c, by way of via if that is set, and reads until it ends.
func (l *Link) serve(ctx context.Context, c *conn, via string, hello wire.Hello) (err error) {
	var s *session
	switch {
	case c.local:
		return l.serveLocal(ctx, c)
	case via == "" || l.isLocal(via):
		s, err = l.connectSoonest(ctx, c.addr, hello)
	default:
		s, err = l.cfg.connect(ctx, c.addr, via, hello)
	}
	if err != nil {
		return err
	}
	defer frameconn.Abort(s.conn)
	defer frameconn.Guard(ctx, s.conn)()

	s.progress.heard = func() { l.current(c, func() { l.caller.Heard(c.addr) }) }
	writer := frameconn.NewWriter(s.conn, s.welcome.Version)
	// Every frame is of a call whose caller holds as much itself. A limit would only
	// turn a server's back-pressure into a broken connection.
	writer.Limit = math.MaxInt
	l.current(c, func() { c.socket, c.direct = s.conn, s.direct })
	err = l.connected(c, s.welcome, writer)
	var batch []wire.Message
	for err == nil {
		batch, err = s.reader.ReadBatch(batch[:0])
		s.progress.bytes = 0
		l.receive(c, batch)
		clear(batch)
	}
	if errors.Is(err, io.EOF) {
		return errors.New("it closed the connection")
	}
	return err
}

// connected puts c to use, unless it has reached the wrong node.
func (l *Link) connected(c *conn, welcome *wire.Welcome, out frameconn.Outlet) (err error) {
	if welcome.Cluster == 0 {
		return errors.New("it is not in a cluster yet")
	}
	l.current(c, func() {
		if l.first.Cluster == 0 {
			l.first = greeting{c.addr, *welcome}
		}
		if welcome.Cluster != l.first.Cluster {
			err = errors.New("it belongs to another cluster")
			return
		}
		l.met[welcome.Node] = true
		close(c.opened)
		c.out = out
		l.caller.Connected(c.addr, welcome.Node)
	})
	return err
}

func (l *Link) receive(c *conn, batch []wire.Message) {
	l.current(c, func() {
		for _, m := range batch {
			switch m := m.(type) {
			case *wire.NewView:
				if m.View.Cluster != l.first.Cluster {
					continue
				}
			case *wire.Reply:
				if len(c.settling) > 0 {
					c.settle(m)
				}
			}
			l.caller.Receive(c.addr, m)
		}
	})
}

// progressReader tells of a long frame while it arrives, so that a slow network
// is not taken for a silent server.
type progressReader struct {
	io.Reader
	bytes int
	heard func()
}

func (p *progressReader) Read(b []byte) (int, error) {
	n, err := p.Reader.Read(b)
	p.bytes += n
	if p.bytes > 2*readBuffer && p.heard != nil {
		p.bytes = 0
		p.heard()
	}
	return n, err
}

// finishSending ends c once all that was sent on it has been read. Closing a socket
// at once would reset it if a reply were on its way, and the server might then lose
// what it has yet to read. So only this direction is closed, and the server hangs up.
func (c *conn) finishSending() {
	c.out.Drain()
	socket, ok := c.socket.(interface{ CloseWrite() error })
	if !ok || socket.CloseWrite() != nil {
		c.hangup()
	}
}
