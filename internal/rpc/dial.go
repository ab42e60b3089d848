package rpc

import (
	"context"
	"errors"
	"net"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/transport/frameconn"
)

const (
	dialTimeout = 2 * time.Second
	// headStart is how long a dial may take before a detour is tried beside it.
	headStart  = 100 * time.Millisecond
	readBuffer = 32 << 10
)

// session is a connection that has been welcomed.
type session struct {
	conn     net.Conn
	progress progressReader
	reader   *wire.Reader
	welcome  *wire.Welcome
	direct   bool // it goes by way of no other node
}

func (cfg *Config) hello(cluster uint64) wire.Hello {
	hello := wire.NewHello()
	hello.Token = cfg.Token
	hello.Cluster = cluster
	return *hello
}

// connect dials addr, by way of the node at via if that is set, and greets it.
func (cfg *Config) connect(ctx context.Context, addr, via string, hello wire.Hello) (*session, error) {
	// A detour goes by way of an address that has passed this check itself.
	if err := cfg.checkAddr(addr); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	if via != "" {
		hello.Through, addr = addr, via
	}
	conn, err := cfg.dial(ctx, addr)
	if err != nil {
		return nil, err
	}
	s := &session{conn: conn, direct: via == "", progress: progressReader{Reader: frameconn.NewReader(conn)}}
	s.reader = wire.NewReader(&s.progress, readBuffer)
	release := frameconn.Guard(ctx, conn)
	s.welcome, err = frameconn.Greet(conn, s.reader, &hello)
	if !release() {
		err = errors.New("it does not answer")
	}
	if err != nil {
		frameconn.Abort(conn)
		return nil, noCommonVersion(err)
	}
	s.reader.Limit = wire.MaxClientFrame
	return s, nil
}

func (cfg *Config) dial(ctx context.Context, addr string) (net.Conn, error) {
	if cfg.Connect != nil {
		return cfg.Connect(ctx, addr)
	}
	return frameconn.Dial(ctx, addr, cfg.TLS, wire.TagClient)
}

// connectSoonest dials addr and, if that takes long, also goes by way of a node that
// the link has reached. Behind a balancer, packets to the advertised addresses often
// vanish, and a dial that waited for its timeout would delay the first call by as much.
func (l *Link) connectSoonest(ctx context.Context, addr string, hello wire.Hello) (*session, error) {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	detoured := make(chan *session, 1)
	detour := time.AfterFunc(headStart, func() {
		var s *session
		via := l.reachedAddr()
		if via != "" {
			s, _ = l.cfg.connect(ctx, addr, via, hello) // the direct dial's error says more
		}
		if s != nil {
			stop()
		}
		detoured <- s
	})
	direct, err := l.cfg.connect(ctx, addr, "", hello)
	if detour.Stop() {
		return direct, err
	}
	stop()
	indirect := <-detoured
	switch {
	case indirect == nil:
		return direct, err
	case direct == nil:
		return indirect, nil
	}
	frameconn.Abort(indirect.conn)
	return direct, nil
}

// reachedAddr returns an address that the link has reached with no detour, or "".
func (l *Link) reachedAddr() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	for addr, c := range l.conns {
		if c.direct {
			return addr
		}
	}
	return ""
}
