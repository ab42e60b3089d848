package host

import (
	"context"
	"fmt"
	"time"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/transport/peerconn"
	"tuplespace.example/tsd/manager"
	"tuplespace.example/tsd/paxos"
	"tuplespace.example/tsd/paxos/paxoslog"
	"tuplespace.example/tsd/paxos/raftlog"
)

// Engines are the consensus engines, by the name that --consensus gives them.
var Engines = map[string]func(paxos.Config) (paxos.Log, error){"raft": raftlog.Open, "multipaxos": paxoslog.Open}

// managerShell runs the manager on a goroutine of its own, so that a busy server
// holds up no decision. A nil one stands for a node that is no manager.
type managerShell struct {
	host      *Host
	settings  view.Settings
	found     bool
	machine   manager.Machine
	manager   *manager.Manager
	transport *mesh.Transport
	log       paxos.Log
	inbox     chan func()
}

func newManagerShell(h *Host, v *view.View) *managerShell {
	m := &managerShell{host: h, settings: v.Settings, found: v.FoundedBy(h.self), transport: h.mesh.Transport(), inbox: make(chan func(), 4*view.MaxNodes)}
	if !m.found {
		v = nil
	}
	m.manager = manager.New(h.self, &m.machine, v, m)
	return m
}

func (m *managerShell) open(dir string) (err error) {
	open := Engines[m.settings.Consensus]
	if open == nil {
		return fmt.Errorf("the cluster runs on the consensus engine %q, which this release lacks; run a newer tsd", m.settings.Consensus)
	}
	m.log, err = open(paxos.Config{
		ID: uint64(m.host.self), Dir: dir, Found: m.found, Timeout: m.settings.FailureTimeout,
		Machine: &m.machine, Transport: m.transport, Logger: m.host.cfg.Logger,
	})
	return err
}

func (m *managerShell) run() {
	timer := time.NewTimer(0)
	for {
		select {
		case f := <-m.inbox:
			f()
		case <-timer.C:
			m.manager.Tick(m.log.Status())
			timer.Reset(m.settings.Tick())
		case <-m.host.life.Done():
			return
		}
	}
}

// hear passes on a beat, or loses it. It does not block.
func (m *managerShell) hear(from view.NodeID, b *wire.Beat) {
	if m == nil {
		return
	}
	select {
	case m.inbox <- func() { m.manager.Beat(from, b) }:
	default:
	}
}

func (m *managerShell) post(f func()) {
	select {
	case m.inbox <- f:
	case <-m.host.life.Done():
	}
}

// call runs a call on the log beside the manager, and posts what it returns.
func (m *managerShell) call(f func(context.Context) func()) {
	m.host.workers.Go(func() {
		ctx, cancel := context.WithTimeout(m.host.life, 4*m.settings.FailureTimeout)
		defer cancel()
		m.post(f(ctx))
	})
}

func (m *managerShell) Confirm() {
	m.call(func(ctx context.Context) func() {
		term, err := m.log.Confirm(ctx)
		return func() { m.manager.Confirmed(term, err) }
	})
}

func (m *managerShell) Append(command []byte) {
	m.call(func(ctx context.Context) func() {
		err := m.log.Append(ctx, command)
		return func() { m.manager.Appended(err) }
	})
}

func (m *managerShell) SetVoters(ids []uint64) {
	m.call(func(ctx context.Context) func() {
		_ = m.log.SetVoters(ctx, ids) // the manager sees the voters, and tries again
		return m.manager.VotersSet
	})
}

func (m *managerShell) Send(to view.NodeID, msg wire.Message) {
	if h := m.host; to == h.self {
		h.deliver(to, []wire.Message{msg})
	} else if w := h.mesh.Send(to, msg); w != nil {
		w.Flush()
	}
}

func (*managerShell) Mark(string) {}

// resign hands the leadership on, if this node has it and another can take it.
func (m *managerShell) resign(ctx context.Context) {
	if m == nil {
		return
	}
	if status := m.log.Status(); status.Leading && len(status.Voters) > 1 {
		ctx, cancel := context.WithTimeout(ctx, 2*m.settings.FailureTimeout)
		defer cancel()
		_ = m.log.Transfer(ctx) // failing that, the others hold an election
	}
}

func (m *managerShell) close() error {
	if m == nil {
		return nil
	}
	return m.log.Close()
}

// Kill asks the manager to kill a node, and returns once that one is undead.
func (h *Host) Kill(ctx context.Context, node view.NodeID) *wire.Error {
	m := h.manager
	if m == nil {
		return wire.Errorf(wire.Retry, "this node is not a manager")
	}
	outcome := make(chan *wire.Error, 1)
	m.post(func() { m.manager.Kill(node, func(err *wire.Error) { outcome <- err }) })
	select {
	case err := <-outcome:
		return err
	case <-ctx.Done():
		return wire.Errorf(wire.Retry, "this node is stopping")
	}
}
