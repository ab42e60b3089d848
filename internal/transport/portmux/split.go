package portmux

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"time"

	"github.com/soheilhy/cmux"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/transport/frameconn"
)

// Serve starts to accept connections, and returns the listener for HTTP. Closing
// that leaves the port open.
func (p *Port) Serve(h Handlers) net.Listener {
	mux := cmux.New(acceptor{p.listener, p})
	mux.SetReadTimeout(GreetTimeout)
	tagged := mux.MatchWithWriters(p.isTagged)
	// cmux.Any would also pass on the connections that timed out or failed.
	rest := mux.Match(func(r io.Reader) bool {
		_, err := firstByte(r)
		return err == nil
	})
	p.workers.Go(func() { _ = mux.Serve() }) // it ends only when the port closes
	p.workers.Go(func() {
		accept(tagged, func(conn *cmux.MuxConn) { p.workers.Go(func() { p.serve(conn, h) }) })
	})
	p.workers.Go(func() {
		accept(rest, func(conn *cmux.MuxConn) { p.web.Offer(p.forHTTP(conn)) })
	})
	return p.web
}

// isTagged is the first matcher, so every connection passes it once.
func (p *Port) isTagged(w io.Writer, r io.Reader) bool {
	tag, err := firstByte(r)
	conn := w.(net.Conn)
	explainTLS(err)
	if err != nil {
		frameconn.Abort(conn) // or the next matcher would read again
		p.lobby.leave(conn)
		return false
	}
	p.lobby.spoke(conn)
	return wire.TagClient <= tag && tag <= wire.TagHop
}

func firstByte(r io.Reader) (byte, error) {
	var b [1]byte
	_, err := io.ReadFull(r, b[:])
	return b[0], err
}

// explainTLS answers plain HTTP on a TLS port, as net/http would if the handshake
// were its own.
func explainTLS(err error) {
	var plain tls.RecordHeaderError
	if errors.As(err, &plain) && plain.Conn != nil && 'A' <= plain.RecordHeader[0] && plain.RecordHeader[0] <= 'Z' {
		// A new socket has room for this, and the caller is about to be dropped anyway.
		_, _ = io.WriteString(plain.Conn, "HTTP/1.0 400 Bad Request\r\nContent-Type: text/plain\r\n\r\nThis node uses TLS; write https:// for http://.\n")
	}
}

func accept(l net.Listener, handle func(*cmux.MuxConn)) {
	for {
		conn, err := l.Accept()
		if err != nil {
			return
		}
		handle(conn.(*cmux.MuxConn))
	}
}

// acceptor adds TLS beneath cmux, and puts each connection in the lobby.
type acceptor struct {
	net.Listener
	port *Port
}

func (a acceptor) Accept() (net.Conn, error) {
	for {
		a.port.lobby.awaitRoom(reserveOf(a.port.descriptors()) / 4)
		conn, err := a.Listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return nil, err
		}
		if err != nil {
			// cmux would spin on an error such as a lack of file descriptors.
			a.port.complain("cannot accept a connection", "error", err)
			time.Sleep(50 * time.Millisecond)
			continue
		}
		crowded := a.port.inReserve(conn)
		if crowded {
			a.port.complain("turning callers away, for want of file descriptors; raise ulimit -n", "limit", a.port.descriptors())
		}
		config := a.port.creds.TLS.Server()
		if config != nil {
			conn = tls.Server(conn, config)
		}
		if a.port.lobby.enter(conn, crowded) {
			return conn, nil
		}
		frameconn.Abort(conn)
	}
}
