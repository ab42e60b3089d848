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
	queue := a.links[e.To]
	if queue == nil && len(a.links) < 4*maxNodes {
		queue = make(chan Message, linkQueue)
		a.links[e.To] = queue
		a.running.Go(func() { a.link(e.To, queue) })
	}
	select {
	case queue <- e.Message:
	default:
	}
}

// link carries messages to one peer until there are none, or it is unreachable.
func (a *Agent) link(addr string, queue chan Message) {
	for more := true; more; {
		err := a.deliver(addr, queue)
		more = false
		a.run(func(m *Machine) {
			if more = err == nil && len(queue) > 0; more {
				return
			}
			delete(a.links, addr)
			if err == nil {
				return
			}
			m.Unreachable(addr)
			// Nodes that start together refuse each other for a moment.
			if m.now >= listenTime || !errors.Is(err, syscall.ECONNREFUSED) {
				a.report(slog.LevelWarn, addr, "cannot reach a node", "addr", addr, "error", err)
			}
		})
	}
}

// deliver dials once, and writes for as long as the connection lasts. Only a
// failure to dial is an error.
func (a *Agent) deliver(addr string, queue chan Message) error {
	dialling, cancel := context.WithTimeout(a.ctx, 2*patience)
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

// complete adds to an invitation the addresses that only the host knows.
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
