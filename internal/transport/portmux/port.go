// Package portmux is a node's one TCP port. It splits connections by their first
// byte, and finds out who is calling: nodes prove the cluster's secret, and
// clients show a token. It knows nothing of what they say after that.
package portmux

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"sync"
	"syscall"
	"time"

	"github.com/soheilhy/cmux"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/transport/auth"
	"tuplespace.example/tsd/internal/transport/frameconn"
)

const (
	// GreetTimeout is how long a caller may take to say who it is.
	GreetTimeout = 5 * time.Second
	// MaxClients is the most connections of clients, other than HTTP's.
	MaxClients = 10_000
)

// Credentials are a node's. Any of them may be nil.
type Credentials struct {
	Secret auth.Secret
	Tokens *auth.Tokens
	TLS    *auth.TLS
}

// Handlers each serve a connection until they return. The port then closes it,
// except for Consensus, which takes it over.
type Handlers struct {
	Client    func(*Client)
	Peer      func(net.Conn)
	Consensus func(net.Conn)
	Discovery func(net.Conn)
}

// Port is safe for concurrent use.
type Port struct {
	creds    Credentials
	log      *slog.Logger
	listener net.Listener
	addr     string
	web      *Queue
	workers  sync.WaitGroup

	lobby *lobby
	// descriptors returns how many files the process may have open.
	descriptors func() int

	mu sync.Mutex
	// conns has those whose handlers are running. It is nil once the port is closed.
	conns      map[net.Conn]bool
	clients    int
	complained time.Time
}

// Listen opens the port. advertise is the address at which others reach it, or
// empty for the one that it listens on.
func Listen(listen, advertise string, creds Credentials, log *slog.Logger) (*Port, error) {
	l, err := net.Listen("tcp", listen)
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, fmt.Errorf("address %s is in use, perhaps by another tsd; choose another with --listen", listen)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot listen on %s: %w", listen, err)
	}
	p := &Port{
		creds: creds, log: log, listener: l, addr: advertise, web: NewQueue(l.Addr()),
		conns: map[net.Conn]bool{}, lobby: newLobby(), descriptors: descriptorLimit,
	}
	if advertise == "" {
		host, port, _ := net.SplitHostPort(listen)
		if port == "0" {
			_, port, _ = net.SplitHostPort(l.Addr().String())
		}
		p.addr = net.JoinHostPort(host, port)
	}
	return p, nil
}

// Addr returns the address at which others reach the port.
func (p *Port) Addr() string { return p.addr }

// Local returns the address that it listens on.
func (p *Port) Local() string { return p.listener.Addr().String() }

// track reports false if the port is closed.
func (p *Port) track(conn net.Conn) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.conns == nil {
		return false
	}
	p.conns[conn] = true
	return true
}

func (p *Port) serve(sniffed *cmux.MuxConn, h Handlers) {
	// cmux has read the tag and no more, so after it the plain connection will do.
	var tag [1]byte
	_, err := sniffed.Read(tag[:])
	conn := sniffed.Conn
	defer p.lobby.leave(conn)
	if err != nil || !p.track(conn) {
		frameconn.Abort(conn)
		return
	}
	handedOver := false
	defer func() {
		p.mu.Lock()
		delete(p.conns, conn)
		p.mu.Unlock()
		if !handedOver {
			frameconn.Abort(conn)
		}
	}()
	_ = conn.SetDeadline(time.Now().Add(GreetTimeout)) // a closed connection fails its next read
	if tag[0] != wire.TagClient && !p.admitNode(conn) {
		return
	}
	switch tag[0] {
	case wire.TagClient, wire.TagHop:
		p.serveClient(conn, tag[0] == wire.TagHop, h.Client)
	case wire.TagPeer:
		h.Peer(conn)
	case wire.TagConsensus:
		handedOver = true
		h.Consensus(conn)
	case wire.TagDiscovery:
		_ = conn.SetDeadline(time.Time{})
		h.Discovery(conn)
	}
}

func (p *Port) admitNode(conn net.Conn) bool {
	err := auth.Prove(conn, p.creds.Secret, false, binding(conn))
	if errors.Is(err, auth.ErrSecretMismatch) {
		p.complain("refused a node", "from", conn.RemoteAddr().String(), "error", err)
	}
	if err != nil {
		return false
	}
	p.lobby.leave(conn)
	return true
}

func binding(conn net.Conn) []byte {
	if secure, ok := conn.(*tls.Conn); ok {
		state := secure.ConnectionState()
		return auth.Binding(&state)
	}
	return nil
}

// complain logs at most one warning a minute, whatever strangers do.
func (p *Port) complain(message string, args ...any) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if time.Since(p.complained) > time.Minute {
		p.complained = time.Now()
		p.log.Warn(message, args...)
	}
}

// Dial connects to a node, and proves the secret unless the tag is a client's.
func (p *Port) Dial(ctx context.Context, addr string, tag byte) (net.Conn, error) {
	config := p.creds.TLS.Peer()
	target := addr
	if addr == p.addr {
		// A node need not be able to reach the address that it advertises.
		target = p.Local()
		if config != nil {
			config = config.Clone()
			config.ServerName, _, _ = net.SplitHostPort(addr)
		}
	}
	conn, err := frameconn.Dial(ctx, target, config, tag)
	if errors.As(err, new(tls.RecordHeaderError)) {
		return nil, fmt.Errorf("%w; this node uses TLS, so check that the other does too", err)
	}
	if err != nil || tag == wire.TagClient {
		return conn, err
	}
	release := frameconn.Guard(ctx, conn)
	err = auth.Prove(conn, p.creds.Secret, true, binding(conn))
	if !release() {
		err = ctx.Err()
	}
	if err != nil {
		frameconn.Abort(conn)
		if errors.Is(err, auth.ErrSecretMismatch) {
			p.complain("refused by a node", "addr", addr, "error", err)
		}
		if config == nil && hungUp(err) {
			err = fmt.Errorf("%w; if that node uses TLS, give this one --tls-cert, --tls-key and --tls-ca", err)
		}
		return nil, err
	}
	return conn, nil
}

// hungUp reports whether err says that the other end closed the connection.
func hungUp(err error) bool {
	return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE)
}

// Close closes the port and its connections, and waits for their handlers. Those
// that HTTP or consensus took over are theirs to close.
func (p *Port) Close() {
	p.listener.Close()
	p.web.Close()
	p.lobby.close()
	p.mu.Lock()
	for conn := range p.conns {
		frameconn.Abort(conn)
	}
	p.conns = nil
	p.mu.Unlock()
	p.workers.Wait()
}
