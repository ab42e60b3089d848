package frameconn

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/transport/dnscache"
)

// DefaultPort is the port of an address that names none.
const DefaultPort = "7654"

// WithPort returns addr, with DefaultPort if it has no port.
func WithPort(addr string) string {
	addr = strings.TrimSpace(addr)
	_, _, err := net.SplitHostPort(addr)
	if err == nil {
		return addr
	}
	return net.JoinHostPort(strings.Trim(addr, "[]"), DefaultPort)
}

// names is shared by the whole process, as the system's resolver is.
var names = dnscache.New(net.DefaultResolver)

// Prepare looks up an address in the background, so that slow DNS does not hold
// up a later Dial of it.
func Prepare(addr string) { names.Warm(addr) }

// Dial connects to a node's port, through TLS if secure is not nil, and sends
// the tag that picks the protocol.
func Dial(ctx context.Context, addr string, secure *tls.Config, tag byte) (net.Conn, error) {
	conn, err := names.Dial(ctx, addr, new(net.Dialer).DialContext)
	if err == nil && secure != nil {
		conn, err = handshake(ctx, conn, addr, secure)
	}
	if err != nil {
		return nil, plain(err)
	}
	if _, err := conn.Write([]byte{tag}); err != nil {
		Abort(conn)
		return nil, plain(err)
	}
	return conn, nil
}

// handshake starts TLS on conn, and closes it if that fails. The certificate must
// name the host of addr, unless config names another.
func handshake(ctx context.Context, conn net.Conn, addr string, config *tls.Config) (net.Conn, error) {
	if config.ServerName == "" {
		config = config.Clone()
		config.ServerName, _, _ = net.SplitHostPort(addr) // it has just been dialled
	}
	secure := tls.Client(conn, config)
	if err := secure.HandshakeContext(ctx); err != nil {
		conn.Close()
		return nil, err
	}
	return secure, nil
}

// plain strips an error of the addresses that its caller already knows.
func plain(err error) error {
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return op.Err
	}
	return err
}

// Guard closes conn if ctx ends before the returned function is called.
func Guard(ctx context.Context, conn net.Conn) (release func() bool) {
	return context.AfterFunc(ctx, func() { Abort(conn) })
}

// Greet sends hello and reads the answer, whose version r then expects. A
// refusal is a *wire.Error.
func Greet(conn net.Conn, r *wire.Reader, hello *wire.Hello) (*wire.Welcome, error) {
	if _, err := conn.Write(wire.Frame(hello)); err != nil {
		return nil, plain(err)
	}
	m, err := r.Read()
	if errors.Is(err, io.EOF) {
		return nil, errors.New("it hung up at once; check that it is a tsd, and whether it uses TLS")
	}
	if err != nil && !errors.Is(err, wire.ErrFrame) {
		return nil, plain(err)
	}
	welcome, ok := m.(*wire.Welcome)
	switch {
	case !ok:
		return nil, errors.New("it does not speak tsd's protocol; check the address, and whether it uses TLS")
	case welcome.Code != wire.OK:
		return nil, &wire.Error{Code: welcome.Code, Message: welcome.Message}
	case welcome.Version < hello.Oldest || welcome.Version > hello.Newest:
		return nil, fmt.Errorf("it chose protocol version %d, which was not offered", welcome.Version)
	}
	r.SetVersion(welcome.Version)
	return welcome, nil
}

// Refuse answers a Hello with an error, and closes the connection.
func Refuse(conn net.Conn, err *wire.Error) {
	_ = conn.SetWriteDeadline(time.Now().Add(time.Second)) // the refusal is a courtesy
	_, _ = conn.Write(wire.Frame(&wire.Welcome{Code: err.Code, Message: err.Message}))
	conn.Close()
}
