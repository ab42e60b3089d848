package discovery

import (
	"bufio"
	"context"
	"errors"
	"log/slog"
	"net"
	"slices"
	"syscall"
	"time"
)

const (
	// linkLife is how long a connection is used. A new one finds a healed or
	// restarted peer sooner than TCP's retries would, and an idle agent has none.
	linkLife = 2 * time.Second
	// linkQueue bounds the messages that wait for one peer. More are dropped,
	// and the machine repeats what matters.
	linkQueue = 32
)

// Serve reads messages from an authenticated connection that another agent
// dialled. It closes the connection and returns when either end is done with it.
func (a *Agent) Serve(conn net.Conn) {
	defer conn.Close()
	defer context.AfterFunc(a.ctx, func() { conn.Close() })()
	lines := bufio.NewScanner(conn)
	lines.Buffer(nil, maxMessage)
	for conn.SetReadDeadline(time.Now().Add(2*linkLife)) == nil && lines.Scan() {
		msg, err := decode(lines.Bytes())
		if err != nil {
			a.warn("dropped a discovery connection", err)
			return
		}
		if !msg.Kind.multicast() {
			a.run(func(m *Machine) { m.Step(msg) })
		}
	}
}

// post sends a message without waiting for its peer. The caller holds the lock.
func (a *Agent) post(e Envelope) {
	if e.To == "" {
		if err := a.multicast.send(e.Message); err != nil {
			a.report(slog.LevelWarn, "multicast", "cannot announce this node by multicast", "error", err)
		}
		return
	}
	a.links.Send(e.To, e.Message)
}

func (a *Agent) unreachable(addr string, err error) {
	a.run(func(m *Machine) {
		m.Unreachable(addr)
		// Nodes that start together refuse each other for a moment.
		if m.now >= listenTime || !errors.Is(err, syscall.ECONNREFUSED) {
			a.report(slog.LevelWarn, addr, "cannot reach a node", "addr", addr, "error", err)
		}
	})
}

// deliver dials once, and writes for as long as the connection lasts. Only a
// failure to dial is an error.
func (a *Agent) deliver(addr string, queue <-chan Message) error {
	dialling, cancel := context.WithTimeout(a.ctx, 2*silenceTimeout)
	defer cancel()
	conn, err := a.config.Dial(dialling, addr)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(a.ctx, func() { conn.Close() })()
	err = conn.SetWriteDeadline(time.Now().Add(2 * linkLife))
	for end := time.After(linkLife); err == nil; {
		select {
		case msg := <-queue:
			_, err = conn.Write(a.complete(msg).encode())
		case <-end:
			return nil
		case <-a.ctx.Done():
			return nil
		}
	}
	return nil
}

// complete adds to an invitation the addresses that only the node knows.
func (a *Agent) complete(msg Message) Message {
	a.mu.Lock()
	addrs := a.addrs
	a.mu.Unlock()
	if msg.Kind != kindFormed || addrs == nil {
		return msg
	}
	msg.Nodes = slices.Clone(msg.Nodes)
	for _, addr := range addrs() {
		if len(msg.Nodes) < maxNodes && validAddr(addr) && !slices.Contains(msg.Nodes, addr) {
			msg.Nodes = append(msg.Nodes, addr)
		}
	}
	return msg
}
