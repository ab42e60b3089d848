package client_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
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
	// old makes the cluster seem to be at version 1. It is set before the dial.
	old bool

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
	unread  bytes.Buffer
}

// readOld passes on whole frames, with every view at version 1.
func (s *strand) readOld(b []byte) (int, error) {
	if s.unread.Len() == 0 {
		if _, err := io.CopyN(&s.unread, s.Conn, 4); err != nil {
			return 0, err
		}
		if _, err := io.CopyN(&s.unread, s.Conn, int64(binary.BigEndian.Uint32(s.unread.Bytes()))); err != nil {
			return 0, err
		}
		m, _ := wiretest.Unframe(wire.NewestVersion, s.unread.Bytes())
		if news, ok := m.(*wire.NewView); ok {
			news.View.ClusterVersion = 1
			s.unread = *bytes.NewBuffer(wire.Frame(news))
		}
	}
	return s.unread.Read(b)
}

func (s *strand) Read(b []byte) (int, error) {
	if s.cable.old {
		return s.readOld(b)
	}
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
