package portmux

import (
	"crypto/tls"
	"net"

	"github.com/soheilhy/cmux"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/transport/frameconn"
)

// forHTTP gives back the methods that net/http looks for and cmux hides.
func (p *Port) forHTTP(conn *cmux.MuxConn) net.Conn {
	web := &webConn{MuxConn: conn, stream: frameconn.NewStream(conn.Conn)}
	if p.lobby.crowded(conn.Conn) {
		web.lobby = p.lobby
	} else {
		p.lobby.leave(conn.Conn)
	}
	if secure, ok := conn.Conn.(*tls.Conn); ok {
		return secureWebConn{web, secure}
	}
	return web
}

type webConn struct {
	*cmux.MuxConn
	stream *frameconn.Stream
	// begun is set once the byte that cmux looked at has been read.
	begun bool
	// lobby is set for a connection that is crowded, and so stays there until it closes.
	lobby *lobby
}

func (c *webConn) Read(b []byte) (int, error) {
	if c.begun {
		return c.stream.Read(b)
	}
	n, err := c.MuxConn.Read(b)
	c.begun = n > 0
	return n, err
}

func (c *webConn) Write(b []byte) (int, error) { return c.stream.Write(b) }

// Refusal returns why the connection must be closed after its first request, or nil.
func (c *webConn) Refusal() *wire.Error {
	if c.lobby == nil {
		return nil
	}
	return ErrCrowded
}

func (c *webConn) Close() error {
	if c.lobby != nil {
		defer c.lobby.leave(c.Conn)
	}
	return c.MuxConn.Close()
}

// CloseWrite lets net/http end the refusal of a body that it has not read, before
// the reset that closing the socket then sends.
func (c *webConn) CloseWrite() error { return c.Conn.(interface{ CloseWrite() error }).CloseWrite() }

type secureWebConn struct {
	*webConn
	secure *tls.Conn
}

// ConnectionState sets Request.TLS.
func (c secureWebConn) ConnectionState() tls.ConnectionState { return c.secure.ConnectionState() }

// NetConn is for frameconn.Abort.
func (c secureWebConn) NetConn() net.Conn { return c.secure.NetConn() }
