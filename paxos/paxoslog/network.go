package paxoslog

import (
	"bufio"
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"sync"
	"time"

	"tuplespace.example/tsd/internal/transport/dialloop"
	"tuplespace.example/tsd/paxos"
	"tuplespace.example/tsd/paxos/internal/engine"
	"tuplespace.example/tsd/paxos/multipaxos"
)

// queueLength is how many messages may wait for one peer, or for the node.
const queueLength = 256

// network carries messages one way on each connection, and drops what it
// cannot deliver. The other way flow only signs of life, without which the
// sender hangs up, so a connection that is idle or cut does not linger.
type network struct {
	conns   *engine.Network
	open    context.Context
	timeout time.Duration
	logger  *slog.Logger
	inbox   chan multipaxos.Message
	outbox  *dialloop.Loops[uint64, multipaxos.Message]
	workers sync.WaitGroup
	warned  sync.Once
}

func startNetwork(open context.Context, cfg paxos.Config, conns *engine.Network) *network {
	n := &network{
		conns: conns, open: open, timeout: cfg.Timeout, logger: cfg.Logger,
		inbox: make(chan multipaxos.Message, queueLength),
	}
	n.outbox = dialloop.New(open, dialloop.Config[uint64, multipaxos.Message]{Queue: queueLength, Interval: cfg.Timeout / 5, Connect: n.connect})
	n.workers.Go(n.listen)
	return n
}

// close must follow the end of n.open.
func (n *network) close() error {
	err := n.conns.Close()
	n.outbox.Wait()
	n.workers.Wait()
	return err
}

// send never blocks.
func (n *network) send(m multipaxos.Message) { n.outbox.Send(m.To, m) }

// connect writes messages to a peer until the connection fails or falls silent.
func (n *network) connect(id uint64, queue <-chan multipaxos.Message) error {
	conn, err := n.conns.Dial(id)
	if err == nil {
		n.pump(conn, queue)
	}
	return err
}

func (n *network) pump(conn net.Conn, queue <-chan multipaxos.Message) {
	defer conn.Close()
	silent := make(chan struct{})
	n.workers.Go(func() {
		defer close(silent)
		_, _ = io.Copy(io.Discard, conn)
	})
	for m := <-queue; ; {
		if _, err := conn.Write(appendFrame(nil, m)); err != nil {
			return
		}
		select {
		case m = <-queue:
		case <-silent:
			return
		}
	}
}

func (n *network) pause() {
	select {
	case <-time.After(n.timeout / 5):
	case <-n.open.Done():
	}
}

func (n *network) listen() {
	for n.open.Err() == nil {
		if conn, err := n.conns.Accept(); err == nil {
			n.workers.Go(func() { n.receive(conn) })
		} else {
			n.pause()
		}
	}
}

func (n *network) receive(conn net.Conn) {
	defer conn.Close()
	r := bufio.NewReader(&livelyReader{conn: conn, timeout: n.timeout})
	for {
		m, err := readFrame(r)
		if errors.Is(err, errBadFrame) {
			n.warned.Do(func() {
				n.logger.Warn("dropped a consensus connection; check that every manager runs the same engine", "from", conn.RemoteAddr(), "error", err)
			})
		}
		if err != nil {
			return
		}
		select {
		case n.inbox <- m:
		case <-n.open.Done():
			return
		}
	}
}

// livelyReader gives the sender a sign of life now and then, while bytes arrive.
type livelyReader struct {
	conn    net.Conn
	timeout time.Duration
	last    time.Time
}

func (r *livelyReader) Read(p []byte) (int, error) {
	// By then the sender has hung up, even if this end never hears of it.
	if err := r.conn.SetDeadline(time.Now().Add(max(10*r.timeout, 5*time.Second))); err != nil {
		return 0, err
	}
	n, err := r.conn.Read(p)
	if err == nil && time.Since(r.last) >= r.timeout/2 {
		r.last = time.Now()
		_, err = r.conn.Write([]byte{0})
	}
	return n, err
}
