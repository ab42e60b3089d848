package link

import (
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc/retry"
	"tuplespace.example/tsd/internal/transport/frameconn"
)

const (
	dialTimeout = 2 * time.Second
	readBuffer  = 32 << 10
)

// conn is one connection, from the start of its dial.
type conn struct {
	hangup context.CancelFunc
	writer *socket.Writer
}

// output is the Link as its caller sees it. The link's lock is held.
type output Link

func (o *output) Dial(addr, via string) {
	l := (*Link)(o)
	if !l.ticking {
		l.ticking = true
		l.workers.Go(l.tick)
	}
	ctx, hangup := context.WithCancel(l.life)
	c := &conn{hangup: hangup}
	l.conns[addr] = c
	hello := l.cfg.hello()
	if v := l.caller.View(); v != nil {
		hello.Cluster = v.Cluster
	}
	first := addr
	if via != "" {
		first, hello.Through = via, addr
	}
	l.workers.Go(func() {
		defer hangup()
		err := l.serve(ctx, c, addr, first, hello)
		l.current(c, addr, func() {
			delete(l.conns, addr)
			l.caller.Closed(addr, err)
			if refusal := (*wire.Error)(nil); errors.As(err, &refusal) && refusal.Code == wire.Unauthenticated {
				l.greet(err)
			}
		})
	})
}

func (o *output) Send(addr string, m wire.Message) {
	w := o.conns[addr].writer
	w.Send(m)
	if !slices.Contains(o.unflushed, w) {
		o.unflushed = append(o.unflushed, w)
	}
}

func (o *output) Hangup(addr string) {
	o.conns[addr].hangup()
	delete(o.conns, addr)
}

func (o *output) Finish(call *caller.Call) { o.finished = append(o.finished, call) }

func (o *output) Tell(news caller.News) {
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
func (l *Link) current(c *conn, addr string, f func()) {
	l.locked(func() {
		if l.conns[addr] == c {
			f()
		}
	})
}

// serve connects to addr by way of first, and reads until the connection ends.
func (l *Link) serve(ctx context.Context, c *conn, addr, first string, hello *wire.Hello) error {
	progress := &progressReader{heard: func() { l.current(c, addr, func() { l.caller.Heard(addr) }) }}
	s, err := l.cfg.connect(ctx, first, hello, progress)
	if err != nil {
		return err
	}
	defer socket.Abort(s.conn)
	defer socket.Guard(ctx, s.conn)()
	if s.welcome.Cluster == 0 {
		return errors.New("it is not in a cluster yet")
	}
	l.current(c, addr, func() {
		if v := l.caller.View(); v != nil && v.Cluster != s.welcome.Cluster {
			err = errors.New("it belongs to another cluster")
			return
		}
		c.writer = socket.NewWriter(s.conn)
		l.caller.Connected(addr, s.welcome.Node)
	})
	var batch []wire.Message
	for err == nil {
		batch, err = s.reader.ReadBatch(batch[:0])
		progress.bytes = 0
		l.current(c, addr, func() {
			for _, m := range batch {
				if nv, ok := m.(*wire.NewView); !ok || l.sameCluster(nv) {
					l.caller.Receive(addr, m)
				}
			}
		})
		clear(batch)
	}
	if errors.Is(err, io.EOF) {
		return errors.New("it closed the connection")
	}
	return err
}

// sameCluster keeps the link to the cluster that answered first, when its seeds
// belong to several.
func (l *Link) sameCluster(m *wire.NewView) bool {
	v := l.caller.View()
	return v == nil || v.Cluster == m.View.Cluster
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
	if p.bytes += n; p.bytes > 2*readBuffer && p.heard != nil {
		p.bytes = 0
		p.heard()
	}
	return n, err
}

// session is a connection that has been welcomed.
type session struct {
	conn    net.Conn
	reader  *wire.Reader
	welcome *wire.Welcome
}

func (cfg *Config) hello() *wire.Hello {
	hello := wire.NewHello()
	hello.Token = cfg.Token
	return hello
}

func (cfg *Config) connect(ctx context.Context, addr string, hello *wire.Hello, r *progressReader) (*session, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	var conn net.Conn
	var err error
	if cfg.Connect != nil {
		conn, err = cfg.Connect(ctx, addr)
	} else {
		conn, err = socket.Dial(ctx, addr, cfg.TLS, wire.TagClient)
	}
	if err != nil {
		return nil, err
	}
	r.Reader = socket.NewReader(conn)
	s := &session{conn: conn, reader: wire.NewReader(r, readBuffer)}
	release := socket.Guard(ctx, s.conn)
	s.welcome, err = socket.Greet(s.conn, s.reader, hello)
	if !release() {
		err = errors.New("it does not answer")
	}
	if err != nil {
		socket.Abort(s.conn)
		return nil, err
	}
	s.reader.Limit = wire.MaxClientFrame
	return s, nil
}
