// Package manager decides the views: who is in the cluster, who holds each
// bucket, when servers park, and who votes. It is off the path of requests, and
// knows nothing of tuples.
//
// It is pure: heartbeats and ticks go in, and decisions come out. A decision is a
// whole new view, and only decisions go into the consensus log. What the leader
// has merely observed stays in its memory, so a new leader carries on from the
// last view, at whatever step that was, once the nodes have sent it heartbeats.
//
//	manager.go    leading: confirming, granting read leases, proposing
//	machine.go    the replicated state
//	observe.go    what the leader has heard of each node
//	decide.go     the steps of one decision
//	orders.go     what operators ask for
//	nodes.go      admitting and removing nodes
//	kill.go       dooming a node, and burying it once nothing needs it
//	blockers.go   the fewest nodes that explain why commits are stuck
//	slow.go       removing a member that is much slower than its peers, and letting it back
//	version.go    raising the cluster's version
//	buckets.go    failover, activation, and the two views of a move
//	join.go       the routing table's goals; park and unpark
//	quorum.go     which buckets may write
//	voters.go     who should vote
package manager

import (
	"maps"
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
	// Nonce is a random number for this run of the node, which the shell sets before
	// the first Tick. It names the branch of history that an only voter starts.
	Nonce uint64

	self    view.NodeID
	machine *Machine
	genesis *view.View
	out     Output

	status paxos.Status
	// lead is nil unless this node has confirmed that it leads.
	lead *leadership
	// busy is set during a Confirm or an Append. Taking them in turn means that no
	// read lease is granted on a view which is about to be replaced.
	busy bool
	// electing has the voters of a SetVoters until a status shows its outcome,
	// which is at the first tick after votersSet.
	electing  []view.NodeID
	votersSet bool
	// refused has, for each node that has lately refused a connection, the ticks since.
	// It is kept also while another node leads, for the case that that one has died.
	refused map[view.NodeID]int
}

// leadership is what the leader keeps for one term.
type leadership struct {
	term uint64
	// established is set once a decision of this term has committed. Until then
	// no read lease is granted, so a decision that an earlier leader made in ignorance
	// of those leases can no longer apply.
	established bool
	observed    observations
	park        parkTimer
	// undecided is set when something has happened that may call for a decision.
	undecided bool

	// owed are the heartbeats that await a Confirm, and confirming those that came
	// before the present one began.
	owed, confirming []request
	sinceConfirm     int
	orders           orders
	// proposed is the decision in flight, if there is one.
	proposed *view.View
}

// request is a heartbeat that has yet to be answered.
type request struct {
	from view.NodeID
	*wire.Heartbeat
}

// New returns a manager for the log that feeds machine. If the log is empty and
// this node comes to lead it, its first decision is genesis, which may be nil on
// a node that did not found the epoch.
func New(self view.NodeID, machine *Machine, genesis *view.View, out Output) *Manager {
	return &Manager{self: self, machine: machine, genesis: genesis, out: out, refused: map[view.NodeID]int{}}
}

// Tick advances time by one of the view's Settings.Tick.
func (m *Manager) Tick(status paxos.Status) {
	m.status = status
	if m.votersSet {
		m.electing, m.votersSet = nil, false
	}
	for id := range m.refused {
		m.refused[id]++
		if m.refused[id] > failedTicks {
			delete(m.refused, id)
		}
	}
	l := m.lead
	switch {
	case !status.Leading && !m.busy:
		m.resign()
	case l == nil && !m.busy:
		m.confirm()
	case l != nil:
		l.observed.tick(m.machine.View())
		l.park.tick()
		l.sinceConfirm++
		l.undecided = true
		m.advance()
		m.adjustVoters()
		m.remindSelf()
	}
}

// remindSelf sends the view to this node again, if its heartbeats do not come. It may
// have missed every view that lists it, and the others may have too. Nobody would then
// know to send it heartbeats. Once it has the view, it passes that on to them.
func (m *Manager) remindSelf() {
	l, v := m.lead, m.machine.View()
	if l.established && !l.observed.of(m.self).responsive() {
		m.out.Send(m.self, &wire.NewView{View: v})
	}
}

// Heartbeat takes a node's heartbeat, and may keep it.
func (m *Manager) Heartbeat(from view.NodeID, b *wire.Heartbeat) {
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
	l.owed = append(slices.DeleteFunc(l.owed, func(p request) bool { return p.from == from }), request{from, b})
	l.undecided = l.undecided || news
	if news || b.WantsReadLease {
		m.advance()
	}
}

// Refused says that this node's connection to another has broken, and that a new one
// was refused or reset. That is what a machine does when the process is gone, so the
// node is removed at once. A firewall does the same, so it is fenced like any node
// that may still be running.
func (m *Manager) Refused(id view.NodeID) {
	m.refused[id] = 0
	l := m.lead
	if l != nil && !l.observed.of(id).refused {
		l.observed.of(id).refused, l.undecided = true, true
		m.advance()
	}
}

// Reached says that this node has a new connection to another.
func (m *Manager) Reached(id view.NodeID) { delete(m.refused, id) }

// advance starts the next call on the log, if there is a need and none is running.
func (m *Manager) advance() {
	l := m.lead
	if m.busy || l == nil {
		return
	}
	// One confirmation a tick does for all heartbeats, but a read lease is too short to wait.
	pressing := slices.ContainsFunc(l.owed, func(r request) bool { return r.WantsReadLease })
	owes := l.established && len(l.owed) > 0 && (l.sinceConfirm > 0 || pressing)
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
		// Silence is counted from now, as if every node had just been granted a read lease.
		m.resign()
		m.lead = &leadership{term: term, undecided: true}
		for _, id := range slices.Sorted(maps.Keys(m.refused)) {
			m.lead.observed.of(id).refused = true
		}
	default:
		m.grant()
	}
	m.advance()
}

// grant answers the heartbeats that were sent before this node last proved to lead.
func (m *Manager) grant() {
	l, v := m.lead, m.machine.View()
	copying, slow := l.observed.copying(v), l.observed.stillSlow()
	for _, p := range l.confirming {
		if p.Version < v.Version {
			m.out.Send(p.from, &wire.NewView{View: v})
		}
		m.out.Send(p.from, &wire.HeartbeatAck{
			Incarnation: p.Incarnation, Sent: p.Sent, Version: v.Version, Copying: copying, Refusal: refusal(v, p.from, p.Heartbeat),
			Grant: l.readLease(p), Slow: slow,
		})
	}
	l.confirming = nil
}

// readLease decides what a heartbeat is granted, and remembers it.
func (l *leadership) readLease(r request) wire.Grant {
	if !r.WantsReadLease || l.orders.retiming() {
		return wire.NoLease
	}
	l.observed.of(r.from).sinceGrant = 0
	return wire.ReadLease
}

// propose appends the next decision, and reports whether there was one.
func (m *Manager) propose() bool {
	l := m.lead
	if !l.undecided {
		return false
	}
	l.undecided = false
	v := m.machine.View()
	if v == nil {
		l.proposed = m.genesis
	} else {
		l.proposed = m.decide(v)
	}
	if l.proposed == nil {
		l.orders.committed()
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
	l.proposed = nil
	l.orders.committed()
	for _, n := range v.Nodes {
		if n.Up() || l.observed.of(n.ID).responsive() || n.ID == m.self {
			m.out.Send(n.ID, &wire.NewView{View: v})
		}
		if !l.established && n.State != view.Killed {
			m.out.Send(n.ID, &wire.HeartbeatAck{})
		}
	}
	l.established, l.undecided = true, true
	m.advance()
}

func (m *Manager) resign() {
	l := m.lead
	if l != nil {
		l.orders.abandon()
	}
	m.lead = nil
}
