package port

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

	port    *Port
	version int
	// trusted is set for a node, which has checked its own callers.
	trusted    bool
	grant      *auth.Grant
	generation uint64
}

// ReadHello reads the first frame and agrees on a version, or refuses the caller.
func ReadHello(conn net.Conn, r *wire.Reader) (hello *wire.Hello, version int, ok bool) {
	m, err := r.Read()
	hello, ok = m.(*wire.Hello)
	switch {
	case err != nil:
		socket.Refuse(conn, wire.Errorf(wire.Invalid, "%v", err))
	case !ok:
		socket.Refuse(conn, wire.Errorf(wire.Invalid, "a connection must start with a hello"))
	default:
		if version, err = hello.Agree(); err == nil {
			return hello, version, true
		}
		socket.Refuse(conn, wire.Errorf(wire.Refused, "%v", err))
	}
	return nil, 0, false
}

func (p *Port) serveClient(conn net.Conn, trusted bool, handle func(*Client)) {
	c := &Client{Conn: conn, Reader: wire.NewReader(socket.NewReader(conn), clientBuffer), port: p, trusted: trusted}
	var ok bool
	if c.Hello, c.version, ok = ReadHello(conn, c.Reader); !ok {
		return
	}
	c.generation = p.creds.Tokens.Generation()
	if c.grant, ok = p.creds.Tokens.Lookup(c.Hello.Token); !ok && !trusted {
		socket.Refuse(conn, wire.Errorf(wire.Unauthenticated, "the token is missing or wrong; this cluster needs one"))
		return
	}
	defer p.countClient(-1)
	if p.countClient(+1) > MaxClients && !trusted {
		socket.Refuse(conn, wire.Errorf(wire.Limit, "this node has %d clients, which is the limit", MaxClients))
		return
	}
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
	w.Version = c.version
	if _, err := c.Conn.Write(wire.Frame(&w)); err != nil {
		return err
	}
	c.Reader.Limit = wire.MaxClientFrame
	return c.Conn.SetDeadline(time.Time{})
}

// Stale reports whether the tokens have been reloaded since the client showed
// its own. It is then disconnected, so that all it waits for is checked again.
func (c *Client) Stale() bool { return !c.trusted && c.port.creds.Tokens.Generation() != c.generation }

// Authorize checks the client's right to a request, and marks it as the client's.
func (c *Client) Authorize(r *wire.Request) *wire.Error {
	if c.trusted {
		return nil
	}
	g := c.grant
	r.Session.Owner = g.Owner()
	right := auth.Read
	switch {
	case r.Op == wire.OpStatus || r.Op == wire.OpPosition:
		return nil
	case r.Op == wire.OpSpaces:
		r.Visible = func(space string) bool { return g.Allows(auth.Read, space) }
		return nil
	case !r.Op.OnSpace() && g.Admin():
		return nil
	case !r.Op.OnSpace():
		return wire.Errorf(wire.Denied, "%v needs the admin right, which token %q lacks", r.Op, g.Name())
	case r.Floor != 0:
		right = auth.Admin
		if !g.Admin() {
			// IDs are shared with the other spaces of the bucket.
			return wire.Errorf(wire.Denied, "restoring needs the admin right, which token %q lacks", g.Name())
		}
	case r.Op.Writes() || r.Op == wire.OpExtend:
		right = auth.Write
	}
	if !g.Allows(right, r.Space) {
		return wire.Errorf(wire.Denied, "%v needs the %v right in space %q, which token %q lacks", r.Op, right, r.Space, g.Name())
	}
	return nil
}

// Tunnel carries the connection on to the node that its Hello names, which checks
// the token for itself. The caller has made sure that the node is the cluster's.
// It returns when either end closes, or ctx ends.
func (c *Client) Tunnel(ctx context.Context) {
	tag := wire.TagClient
	if c.trusted {
		tag = wire.TagHop
	}
	dialling, cancel := context.WithTimeout(ctx, time.Second)
	far, err := c.port.Dial(dialling, c.Hello.Through, tag)
	cancel()
	if err != nil {
		socket.Refuse(c.Conn, wire.Errorf(wire.Unavailable, "%v", err))
		return
	}
	defer socket.Abort(far)
	// If that node stalls, both copies wait on it, and closing c.Conn wakes neither.
	defer socket.Guard(ctx, far)()
	hello := *c.Hello
	hello.Through = ""
	if _, err := far.Write(wire.Frame(&hello)); err != nil || c.Conn.SetDeadline(time.Time{}) != nil {
		return
	}
	// Either end's failure closes both, and the client knows how to go on.
	c.port.workers.Go(func() {
		_, _ = io.Copy(c.Conn, far)
		socket.Abort(c.Conn)
	})
	_, _ = io.Copy(far, c.Conn)
}
