package peerconn

import (
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/transport/frameconn"
	"tuplespace.example/tsd/internal/transport/portmux"
)

const dialTimeout = time.Second

// dial connects to whichever node of the cluster is at addr.
func (m *Mesh) dial(ctx context.Context, addr string, tag byte, l lane, buffer int) (*conn, *wire.Reader, error) {
	if addr == "" {
		return nil, nil, errors.New("the node's address is not known")
	}
	if err := m.awaitIntroduction(ctx); err != nil {
		return nil, nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, max(dialTimeout, m.currentView().Settings.FailureTimeout))
	defer cancel()
	raw, err := m.cfg.Dial(ctx, addr, tag)
	if err != nil {
		return nil, nil, err
	}
	c := &conn{Conn: raw, reader: frameconn.NewReader(raw), addr: addr}
	r := wire.NewReader(c, buffer)
	hello := wire.NewHello()
	hello.Cluster, hello.Epoch, hello.Node, hello.Addr = m.cfg.View.Cluster, m.cfg.View.Epoch, m.cfg.Self, m.cfg.Addr
	release := frameconn.Guard(ctx, raw)
	welcome, err := frameconn.Greet(raw, r, hello)
	if err == nil {
		c.node, c.version = welcome.Node, welcome.Version
		if c.version >= 3 {
			c.lane = l
		}
		err = m.identify(c, r, true)
	}
	if !release() {
		err = ctx.Err()
	}
	if err != nil {
		frameconn.Abort(raw)
		m.noteRefusal(addr, err)
		return nil, nil, err
	}
	c.preferred = m.cfg.Self < c.node
	return c, r, nil
}

func (m *Mesh) awaitIntroduction(ctx context.Context) error {
	if m.cfg.Introduce == nil {
		return nil
	}
	select {
	case <-m.cfg.Introduce:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// errRecovered refuses a node of an earlier epoch. That node knows it by its words, so
// they are part of the protocol.
var errRecovered = wire.Errorf(wire.Refused, "the cluster was recovered without it; empty its data directory and join it again")

func (m *Mesh) supersede() {
	if m.cfg.Superseded != nil {
		m.cfg.Superseded()
	}
}

func (m *Mesh) noteRefusal(addr string, err error) {
	var refusal *wire.Error
	if !errors.As(err, &refusal) || refusal.Code != wire.Refused {
		return
	}
	if *refusal == *errRecovered {
		m.supersede()
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.refusal == "" {
		m.refusal = fmt.Sprintf("%s refuses this node: %s", addr, refusal.Message)
		m.cfg.Logger.Warn("refused by a node", "addr", addr, "reason", refusal.Message)
	}
}

// greet answers a node's Hello, and reports whether it belongs here.
func (m *Mesh) greet(raw net.Conn, buffer int) (*conn, *wire.Reader, bool) {
	if m.awaitIntroduction(m.life) != nil {
		frameconn.Abort(raw)
		return nil, nil, false
	}
	c := &conn{Conn: raw, reader: frameconn.NewReader(raw)}
	r := wire.NewReader(c, buffer)
	hello, version, ok := portmux.ReadHello(raw, r)
	if !ok {
		return nil, nil, false
	}
	if err := m.check(hello); err != nil {
		frameconn.Refuse(raw, err)
		return nil, nil, false
	}
	c.node, c.addr, c.preferred = hello.Node, hello.Addr, hello.Node < m.cfg.Self
	c.version = version
	v := m.cfg.View
	_, err := raw.Write(wire.Frame(&wire.Welcome{Version: version, Cluster: v.Cluster, Epoch: v.Epoch, Node: m.cfg.Self}))
	return c, r, err == nil && m.identify(c, r, false) == nil && raw.SetDeadline(time.Time{}) == nil
}

// identify has the two ends compare their histories, the dialer's going first.
func (m *Mesh) identify(c *conn, r *wire.Reader, dialer bool) error {
	v := m.currentView()
	if c.version < v.ClusterVersion {
		return fmt.Errorf("%s runs a tsd that is too old for the cluster", c.addr)
	}
	ours := &wire.Identity{Ancestry: v.Ancestry(), Outranks: v.Outranks(c.node), Bulk: c.lane == bulk}
	var err error
	if dialer {
		_, err = c.Write(wire.FrameAt(c.version, ours))
	}
	var msg wire.Message
	if err == nil {
		msg, err = r.Read()
	}
	if err == nil && !dialer {
		_, err = c.Write(wire.FrameAt(c.version, ours))
	}
	theirs, ok := msg.(*wire.Identity)
	switch {
	case err != nil:
		return err
	case !ok:
		return wire.ErrFrame
	case theirs.ClusterVersion < view.OldestVersion:
		err = wire.Errorf(wire.Refused, "its cluster is at version %d, which is too old to upgrade node by node; "+
			"stop every node, and start them all with this tsd", theirs.ClusterVersion)
		m.noteRefusal(c.addr, err)
		return err
	case !theirs.Forks(ours.Ancestry):
		if theirs.Bulk {
			c.lane = bulk
		}
		return nil
	case theirs.Lineage == ours.Lineage && theirs.Outranks && v.DecidedBy(m.cfg.Self) && m.cfg.Strayed != nil:
		// This node decides alone, and the real history has gone on without it.
		m.cfg.Strayed()
	}
	err = wire.Errorf(wire.Refused, "the two have different histories, since one was recovered apart from the other or started "+
		"from an old copy of its data directory; keep one of them, and empty the other's directory before it joins again")
	m.noteRefusal(c.addr, err)
	return err
}

func (m *Mesh) currentView() *view.View {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.view
}

func (m *Mesh) check(hello *wire.Hello) *wire.Error {
	v := m.currentView()
	switch {
	case hello.Cluster != v.Cluster:
		if m.cfg.Stranger != nil {
			m.cfg.Stranger(hello.Addr)
		}
		return wire.Errorf(wire.Denied, "it belongs to another cluster")
	case hello.Epoch < v.Epoch:
		return errRecovered
	case hello.Epoch > v.Epoch:
		m.supersede()
		return wire.Errorf(wire.Denied, "it is from before the cluster's recovery")
	case hello.Node == 0 || hello.Node == m.cfg.Self:
		return wire.Errorf(wire.Denied, "it has the caller's own ID")
	case hello.Newest < v.ClusterVersion:
		return wire.TooOld(v.ClusterVersion, hello.Newest)
	}
	return nil
}
