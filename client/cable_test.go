package client_test

import (
	"context"
	"encoding/binary"
	"errors"
	"net"
	"sync"
	"sync/atomic"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/testkit/wiretest"
	"tuplespace.example/tsd/internal/transport/frameconn"
)

// A cable carries a client's connections. It notes the requests, and can fail.
type cable struct {
	deaf atomic.Bool // requests get through, and replies are lost

	mu    sync.Mutex
	cut   bool
	conns []net.Conn
	ops   []wire.Op
}

func (c *cable) option() client.Option {
	return client.WithConnect(func(ctx context.Context, addr string) (net.Conn, error) {
		conn, err := frameconn.Dial(ctx, addr, nil, wire.TagClient)
		if err != nil {
			return nil, err
		}
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.cut {
			conn.Close()
			return nil, errors.New("the cable is cut")
		}
		c.conns = append(c.conns, conn)
		return &strand{Conn: conn, cable: c}, nil
	})
}

// set breaks every connection, and says whether new ones fail too.
func (c *cable) set(cut bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, conn := range c.conns {
		conn.Close()
	}
	c.cut, c.conns = cut, nil
	c.deaf.Store(false)
}

// sent returns the operations on a space since it was last called.
func (c *cable) sent() []wire.Op {
	c.mu.Lock()
	defer c.mu.Unlock()
	ops := c.ops
	c.ops = nil
	return ops
}

type strand struct {
	net.Conn
	cable   *cable
	partial []byte // of a frame
}

func (s *strand) Read(b []byte) (int, error) {
	for {
		if n, err := s.Conn.Read(b); err != nil || !s.cable.deaf.Load() {
			return n, err
		}
	}
}

func (s *strand) Write(b []byte) (int, error) {
	s.cable.mu.Lock()
	for s.partial = append(s.partial, b...); len(s.partial) >= 4; {
		size := 4 + int(binary.BigEndian.Uint32(s.partial))
		if len(s.partial) < size {
			break
		}
		m, _ := wiretest.Unframe(wire.NewestVersion, s.partial[:size])
		if r, ok := m.(*wire.Request); ok && r.Op.OnSpace() {
			s.cable.ops = append(s.cable.ops, r.Op)
		}
		s.partial = s.partial[size:]
	}
	s.cable.mu.Unlock()
	return s.Conn.Write(b)
}
