// Package manager decides the views: who is in the cluster, who holds each
// bucket, when servers park, and who votes. It is off the path of requests, and
// knows nothing of tuples.
//
// It is pure: beats and ticks go in, and decisions come out. A decision is a
// whole new view, and only decisions go into the consensus log. What the leader
// has merely observed stays in its memory, so a new leader carries on from the
// last view, at whatever step that was, once the nodes have pinged it.
//
//	manager.go    leading: confirming, granting leases, proposing
//	machine.go    the replicated state
//	observe.go    what the leader has heard of each node
//	decide.go     the steps of one decision
//	nodes.go      admitting, removing and killing nodes
//	blockers.go   the fewest nodes that explain why commits are stuck
//	buckets.go    failover, activation, and the two views of a move
//	join.go       the routing table's goals; park and unpark
//	voters.go     who should vote
package manager

import (
	"slices"

	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/paxos"
)

// Output is what a Manager needs from its shell. No method calls back into it.
// The last three start a call on the paxos.Log, and the shell reports its end,
// within a few failure timeouts, through the Manager's method of that name.
type Output interface {
	// Send sends a message, or loses it. It may be addressed to this node.
	Send(to view.NodeID, m wire.Message)
	// Mark notes that a rare branch was reached, for tests to count.
	Mark(branch string)

	Confirm()
	Append(command []byte)
	SetVoters(ids []uint64)
}

// Manager is one node's part in deciding views. It does nothing unless it leads.
type Manager struct {
	self    view.NodeID
	machine *Machine
	genesis *view.View
	out     Output

	status paxos.Status
	// lead is nil unless this node has confirmed that it leads.
	lead *leadership
	// busy is set during a Confirm or an Append. Taking them in turn means that no
	// lease is granted on a view which is about to be replaced.
	busy bool
	// electing has the voters of a SetVoters until a status shows its outcome,
	// which is at the first tick after votersSet.
	electing  []view.NodeID
	votersSet bool
}

// leadership is what the leader keeps for one term.
type leadership struct {
	term uint64
	// established is set once a decision of this term has committed. Until then
	// no lease is granted, so a decision that an earlier leader made in ignorance
	// of those leases can no longer apply.
	established bool
	observed    observations
	park        parkTimer

	// owed are the beats that await a Confirm, and confirming those that came
	// before the present one began.
	owed, confirming []ping
	sinceConfirm     int
	// kills await a decision, and deciding its commit.
	kills, deciding []kill
	// proposed is the decision in flight, if there is one.
	proposed *view.View
	// content is a view in which there was nothing to decide while all was quiet.
	content *view.View
}

type ping struct {
	from view.NodeID
	*wire.Beat
}

type kill struct {
	node view.NodeID
	done func(*wire.Error)
}

// New returns a manager for the log that feeds machine. If the log is empty and
// this node comes to lead it, its first decision is genesis, which may be nil on
// a node that did not found the epoch.
func New(self view.NodeID, machine *Machine, genesis *view.View, out Output) *Manager {
	return &Manager{self: self, machine: machine, genesis: genesis, out: out}
}

// Tick advances time by one of the view's Settings.Tick.
func (m *Manager) Tick(status paxos.Status) {
	m.status = status
	if m.votersSet {
		m.electing, m.votersSet = nil, false
	}
	l := m.lead
	switch {
	case !status.Leading && !m.busy:
		m.resign()
	case l == nil && !m.busy:
		m.confirm()
	case l != nil:
		l.observed.tick()
		l.park.tick()
		l.sinceConfirm++
		m.advance()
		m.adjustVoters()
	}
}

// Beat takes a node's ping, and may keep it.
func (m *Manager) Beat(from view.NodeID, b *wire.Beat) {
	l := m.lead
	if l == nil {
		return
	}
	v := m.machine.View()
	if v != nil && b.Version+1 < v.Version {
		m.out.Send(from, &wire.NewView{View: v})
	}
	news, fresh := l.observed.hear(from, b)
	if !fresh {
		return
	}
	l.owed = append(slices.DeleteFunc(l.owed, func(p ping) bool { return p.from == from }), ping{from, b})
	if news {
		m.advance()
	}
}

var errNotLeader = wire.Errorf(wire.Retry, "this node does not lead the manager")

// Kill makes a node undead, or refuses to. done is called once with the outcome,
// from this or a later method.
func (m *Manager) Kill(node view.NodeID, done func(*wire.Error)) {
	if m.lead == nil || len(m.lead.kills) >= view.MaxNodes {
		done(errNotLeader)
		return
	}
	m.lead.kills = append(m.lead.kills, kill{node, done})
	m.advance()
}

// advance starts the next call on the log, if there is a need and none is running.
func (m *Manager) advance() {
	l := m.lead
	if m.busy || l == nil {
		return
	}
	owes := l.established && len(l.owed) > 0 && l.sinceConfirm > 0
	starving := owes && l.sinceConfirm > 2
	if (starving || !m.propose()) && owes {
		l.confirming, l.owed, l.sinceConfirm = l.owed, nil, 0
		m.confirm()
	}
}

func (m *Manager) confirm() {
	m.busy = true
	m.out.Confirm()
}

// Confirmed reports the end of a Confirm.
func (m *Manager) Confirmed(term uint64, err error) {
	m.busy = false
	switch {
	case err != nil:
		m.resign()
	case m.lead == nil || m.lead.term != term:
		// Silence is counted from now, as if every node had just been granted a lease.
		m.resign()
		m.lead = &leadership{term: term}
	default:
		m.grant()
	}
	m.advance()
}

// grant answers the beats that were sent before this node last proved to lead.
func (m *Manager) grant() {
	l, v := m.lead, m.machine.View()
	copying := l.observed.copying(v)
	for _, p := range l.confirming {
		if p.Version < v.Version {
			m.out.Send(p.from, &wire.NewView{View: v})
		}
		m.out.Send(p.from, &wire.Pong{
			Incarnation: p.Incarnation, Sent: p.Sent, Version: v.Version, Copying: copying, Refusal: refusal(v, p.from, p.Beat),
		})
	}
	l.confirming = nil
}

// propose appends the next decision, and reports whether there was one.
func (m *Manager) propose() bool {
	l := m.lead
	if v := m.machine.View(); v == nil {
		l.proposed = m.genesis
	} else {
		l.proposed = m.decide(v)
	}
	if l.proposed == nil {
		l.deciding = finish(l.deciding, nil)
		return false
	}
	m.busy = true
	m.out.Append(codec.Append(nil, l.proposed))
	return true
}

// Appended reports the end of an Append.
func (m *Manager) Appended(err error) {
	m.busy = false
	l, v := m.lead, m.machine.View()
	if err != nil || v == nil || !m.machine.is(l.proposed) {
		m.out.Mark("decision in doubt")
		m.resign() // the next Confirm settles what became of it
		return
	}
	l.proposed, l.deciding = nil, finish(l.deciding, nil)
	for _, n := range v.Nodes {
		if n.Up() || l.observed.of(n.ID).responsive() || n.ID == m.self {
			m.out.Send(n.ID, &wire.NewView{View: v})
		}
		if !l.established && n.State != view.Killed {
			m.out.Send(n.ID, &wire.Pong{})
		}
	}
	l.established = true
	m.advance()
}

func (m *Manager) resign() {
	if l := m.lead; l != nil {
		finish(append(l.deciding, l.kills...), errNotLeader)
	}
	m.lead = nil
}

func finish(kills []kill, err *wire.Error) []kill {
	for _, k := range kills {
		k.done(err)
	}
	return nil
}
