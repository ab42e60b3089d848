package portmux

import (
	"context"
	"io"
	"net"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/transport/auth"
	"tuplespace.example/tsd/internal/transport/frameconn"
)

const clientBuffer = 16 << 10

// Client is a connection whose Hello has been accepted, and not yet answered.
type Client struct {
	Conn   net.Conn
	Reader *wire.Reader
	Hello  *wire.Hello
	// Version is the one that both ends speak.
	Version int

	// Grant is the rights of its token. It is nil for a Node, which shows none.
	Grant *auth.Grant
	// Node is set for a node of the cluster, which has checked its own callers.
	Node bool

	port       *Port
	source     tap
	generation uint64
}

// tap tells a listener of what is read.
type tap struct {
	io.Reader
	listener func(bytes int) error
}

func (t *tap) Read(b []byte) (int, error) {
	n, err := t.Reader.Read(b)
	if err == nil && t.listener != nil {
		if err := t.listener(n); err != nil {
			return 0, err // with the bytes, a reader that wanted no more would drop the error
		}
	}
	return n, err
}

// Tap makes Reader call f with the size of each read, and fail if f does.
func (c *Client) Tap(f func(bytes int) error) { c.source.listener = f }

// ReadHello reads the first frame and agrees on a version, or refuses the caller.
func ReadHello(conn net.Conn, r *wire.Reader) (hello *wire.Hello, version int, ok bool) {
	m, err := r.Read()
	hello, ok = m.(*wire.Hello)
	switch {
	case err != nil:
		frameconn.Refuse(conn, wire.Errorf(wire.Invalid, "%v", err))
	case !ok:
		frameconn.Refuse(conn, wire.Errorf(wire.Invalid, "a connection must start with a hello"))
	default:
		version, err = hello.Agree()
		if err == nil {
			r.SetVersion(version)
			return hello, version, true
		}
		frameconn.Refuse(conn, wire.Errorf(wire.Refused, "%v", err))
	}
	return nil, 0, false
}

func (p *Port) serveClient(conn net.Conn, node bool, handle func(*Client)) {
	c := &Client{Conn: conn, Node: node, port: p, source: tap{Reader: frameconn.NewReader(conn)}}
	c.Reader = wire.NewReader(&c.source, clientBuffer)
	var greeted, known bool
	c.Hello, c.Version, greeted = ReadHello(conn, c.Reader)
	if !greeted {
		return
	}
	c.generation = p.creds.Tokens.Generation()
	c.Grant, known = p.creds.Tokens.Lookup(c.Hello.Token)
	clients := p.countClient(+1)
	defer p.countClient(-1)
	switch {
	case node:
	case !known:
		frameconn.Refuse(conn, wire.Errorf(wire.Unauthenticated, "the token is missing or wrong; this cluster needs one"))
		return
	case clients > MaxClients:
		frameconn.Refuse(conn, wire.Errorf(wire.Limit, "this node has %d clients, which is the limit", MaxClients))
		return
	case p.lobby.crowded(conn):
		frameconn.Refuse(conn, ErrCrowded)
		return
	}
	p.lobby.leave(conn)
	handle(c)
}

func (p *Port) countClient(n int) int {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.clients += n
	return p.clients
}

// Welcome answers the Hello, after which requests may be read.
func (c *Client) Welcome(w wire.Welcome) error {
	w.Version = c.Version
	if _, err := c.Conn.Write(wire.Frame(&w)); err != nil {
		return err
	}
	c.Reader.Limit = wire.MaxClientFrame
	return c.Conn.SetDeadline(time.Time{})
}

// Stale reports whether the tokens have been reloaded since the client showed
// its own. It is then disconnected, so that all it waits for is checked again.
func (c *Client) Stale() bool { return !c.Node && c.port.creds.Tokens.Generation() != c.generation }

// Tunnel carries the connection on to the node that its Hello names, which checks
// the token for itself. The caller has made sure that the node is the cluster's.
// It returns when either end closes, or ctx ends.
func (c *Client) Tunnel(ctx context.Context) {
	tag := wire.TagClient
	if c.Node {
		tag = wire.TagHop
	}
	dialling, cancel := context.WithTimeout(ctx, time.Second)
	far, err := c.port.Dial(dialling, c.Hello.Through, tag)
	cancel()
	if err != nil {
		frameconn.Refuse(c.Conn, wire.Errorf(wire.Unavailable, "%v", err))
		return
	}
	defer frameconn.Abort(far)
	if !c.Node && c.port.inReserve(far) {
		frameconn.Refuse(c.Conn, ErrCrowded)
		return
	}
	// If that node stalls, both copies wait on it, and closing c.Conn wakes neither.
	defer frameconn.Guard(ctx, far)()
	hello := *c.Hello
	hello.Through = ""
	_, err = far.Write(wire.Frame(&hello))
	if err != nil || c.Conn.SetDeadline(time.Time{}) != nil {
		return
	}
	// Either end's failure closes both, and the client knows how to go on.
	c.port.workers.Go(func() {
		_, _ = io.Copy(c.Conn, far)
		frameconn.Abort(c.Conn)
	})
	_, _ = io.Copy(far, c.Conn)
}
