package driver

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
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
	driver    *Driver
	settings  view.Settings
	found     bool
	machine   manager.Machine
	manager   *manager.Manager
	transport *peerconn.Transport
	log       paxos.Log
	opened    time.Time
	inbox     chan func()
	// voter says that the saved view gives this node a vote, so it must have a log.
	voter bool
	// leaderChanged is raised by the log.
	leaderChanged signal
	// outdated is set once the cluster has another failure timeout than the log was opened with.
	outdated atomic.Bool
	// ended is closed when nothing reads the inbox any more.
	ended chan struct{}

	// The rest belongs to the goroutine of run.
	// calls counts the calls on the log whose outcome the manager has yet to hear.
	calls int
	// resting says that the manager surely does not lead, and so counts no time.
	resting bool
	// confirmTime is how long the latest Confirm took, and appendTime the quickest Append.
	confirmTime, appendTime time.Duration
}

// startManager opens the consensus log. A node whose log is damaged has forgotten
// its votes, and goes on without a manager: its copies of the data are still good,
// and may be the only ones.
func (d *Driver) startManager(v *view.View) error {
	m := newManagerShell(d, v)
	dir := d.cfg.Dir.ConsensusPath()
	err := m.open(dir)
	if errors.Is(err, paxos.ErrDamaged) {
		d.lostVote = fmt.Errorf("%w; this node does not vote, and rejoins as a new one once the other managers "+
			"have a majority; if they cannot, run tsctl recover", err)
		return nil
	}
	if err != nil {
		return err
	}
	d.manager.Store(m)
	d.workers.Go(func() { d.runManager(dir) })
	return nil
}

// LostVote returns nil, unless the node runs without its manager because the
// consensus log is damaged.
func (d *Driver) LostVote() error { return d.lostVote }

func newManagerShell(d *Driver, v *view.View) *managerShell {
	m := &managerShell{
		driver: d, settings: v.Settings, found: v.FoundedBy(d.self), transport: d.mesh.Transport(),
		inbox: make(chan func(), 4*view.MaxNodes), leaderChanged: make(signal, 1), ended: make(chan struct{}), resting: true,
	}
	if !m.found {
		m.voter = slices.Contains(v.Voters, d.self)
		v = nil
	}
	m.manager = manager.New(d.self, &m.machine, v, m)
	m.manager.Nonce = d.history.nonce
	return m
}

func (m *managerShell) open(dir string) (err error) {
	open := Engines[m.settings.Consensus]
	if open == nil {
		return fmt.Errorf("the cluster runs on the consensus engine %q, which this release lacks; run a newer tsd", m.settings.Consensus)
	}
	m.log, err = open(paxos.Config{
		ID: uint64(m.driver.self), Dir: dir, Found: m.found, Voter: m.voter, Timeout: m.settings.FailureTimeout,
		Machine: &m.machine, Transport: m.transport, Logger: m.driver.cfg.Logger,
		OnLeader: m.leaderChanged.raise, OnFailure: m.driver.end,
	})
	m.opened = time.Now()
	return err
}

func (m *managerShell) run() {
	defer close(m.ended)
	timer := time.NewTimer(0)
	for !m.outdated.Load() || m.calls > 0 {
		m.guardHistory()
		select {
		case f := <-m.inbox:
			f()
		case <-timer.C:
			m.tick(m.log.Status())
			timer.Reset(m.tickLength())
		case <-m.leaderChanged:
			// A manager that leads waits out leases by counting ticks, so only
			// one that is resting may be given a tick early.
			status := m.log.Status()
			if m.resting && status.Leading {
				m.tick(status)
				timer.Reset(m.tickLength())
			}
		case <-m.driver.life.Done():
			return
		}
	}
}

func (m *managerShell) tick(status paxos.Status) {
	m.resting = !status.Leading && m.calls == 0
	m.manager.Tick(status)
}

// suspect passes on evidence that a node is dead, so that the managers remove it
// at once, and replace it if it led them. It does not block, and is worth repeating.
func (m *managerShell) suspect(id view.NodeID) {
	if m == nil {
		return
	}
	select {
	case m.inbox <- func() {
		m.log.Suspect(uint64(id))
		m.manager.Refused(id)
	}:
	default:
	}
}

// reached takes that evidence back. It does not block.
func (m *managerShell) reached(id view.NodeID) {
	if m == nil {
		return
	}
	select {
	case m.inbox <- func() { m.manager.Reached(id) }:
	default:
	}
}

// hear passes on a heartbeat, or loses it. It does not block.
func (m *managerShell) hear(from view.NodeID, b *wire.Heartbeat) {
	if m == nil {
		return
	}
	select {
	case m.inbox <- func() { m.manager.Heartbeat(from, b) }:
	default:
	}
}

func (m *managerShell) post(f func()) {
	select {
	case m.inbox <- f:
	case <-m.ended:
	}
}

// call runs a call on the log beside the manager, and posts what it returns.
func (m *managerShell) call(f func(context.Context) func()) {
	m.calls++
	m.driver.workers.Go(func() {
		ctx, cancel := context.WithTimeout(m.driver.life, 4*m.settings.FailureTimeout)
		defer cancel()
		report := f(ctx)
		m.post(func() {
			m.calls--
			report()
		})
	})
}

func (m *managerShell) Confirm() {
	m.call(func(ctx context.Context) func() {
		began := time.Now()
		term, err := m.log.Confirm(ctx)
		took := time.Since(began)
		return func() {
			m.confirmTime = took
			m.manager.Confirmed(term, err)
		}
	})
}

func (m *managerShell) Append(command []byte) {
	m.call(func(ctx context.Context) func() {
		began := time.Now()
		err := m.log.Append(ctx, command)
		took := time.Since(began)
		return func() {
			if err == nil && (m.appendTime == 0 || took < m.appendTime) {
				m.appendTime = took
			}
			m.manager.Appended(err)
		}
	})
}

func (m *managerShell) SetVoters(ids []uint64) {
	m.call(func(ctx context.Context) func() {
		_ = m.log.SetVoters(ctx, ids) // the manager sees the voters, and tries again
		return m.manager.VotersSet
	})
}

func (m *managerShell) Send(to view.NodeID, msg wire.Message) {
	if to == m.driver.self {
		m.driver.deliver(to, []wire.Message{msg})
		return
	}
	w := m.driver.mesh.Send(to, msg)
	if w != nil {
		w.Flush()
	}
}

func (*managerShell) Mark(string) {}

// resign hands the leadership on, if this node has it and another can take it.
func (m *managerShell) resign(ctx context.Context) {
	if m == nil {
		return
	}
	status := m.log.Status()
	if status.Leading && len(status.Voters) > 1 {
		ctx, cancel := context.WithTimeout(ctx, 2*m.settings.FailureTimeout)
		defer cancel()
		_ = m.log.Transfer(ctx) // failing that, the others hold an election
	}
}

// Kill asks the manager to kill a node, and returns once that one is doomed.
func (d *Driver) Kill(ctx context.Context, node view.NodeID) *wire.Error {
	return d.order(ctx, func(m *managerShell, done func(*wire.Error)) { m.manager.Kill(node, done) })
}

func (d *Driver) order(ctx context.Context, give func(m *managerShell, done func(*wire.Error))) *wire.Error {
	m := d.manager.Load()
	if m == nil {
		return wire.Errorf(wire.Retry, "this node is not a manager")
	}
	outcome := make(chan *wire.Error, 1)
	m.post(func() { give(m, func(err *wire.Error) { outcome <- err }) })
	select {
	case err := <-outcome:
		return err
	case <-m.ended:
	case <-ctx.Done():
	}
	if len(outcome) > 0 {
		return <-outcome
	}
	return wire.Errorf(wire.Retry, "this node's manager is stopping")
}
