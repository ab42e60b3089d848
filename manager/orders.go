package manager

import (
	"slices"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// maxOrders bounds those that wait for a decision.
const maxOrders = view.MaxNodes

var errNotLeader = wire.Errorf(wire.Retry, "this node does not lead the manager")

// An order is what an operator has asked of the manager.
type order struct {
	// apply changes the draft, or says why it will not.
	apply func(*draft) *wire.Error
	done  func(*wire.Error)
	// retimes is set if the order changes the length of a tick. Read leases are waited out
	// by counting ticks, so it stops new ones, and waits until the last is over.
	retimes bool
}

// orders are those of one term. The waiting need a decision, and the decided its commit.
type orders struct{ waiting, decided []order }

// Kill dooms a node, or refuses to. done is called once with the outcome, from this or
// a later method.
func (m *Manager) Kill(node view.NodeID, done func(*wire.Error)) {
	m.take(order{apply: func(d *draft) *wire.Error { return d.kill(node) }, done: done})
}

// Set changes the cluster's settings, or refuses to. done is called as for Kill.
func (m *Manager) Set(a view.Amendment, done func(*wire.Error)) {
	m.take(order{apply: func(d *draft) *wire.Error { return d.set(a) }, done: done, retimes: a.FailureTimeout != 0})
}

func (m *Manager) take(o order) {
	l := m.lead
	if l == nil || len(l.orders.waiting) >= maxOrders {
		o.done(errNotLeader)
		return
	}
	l.orders.waiting = append(l.orders.waiting, o)
	l.undecided = true
	m.advance()
}

func (d *draft) set(a view.Amendment) *wire.Error {
	if d.ClusterVersion < 3 {
		return wire.Errorf(wire.Unsupported, "the cluster is at version %d; upgrade every node first", d.ClusterVersion)
	}
	if err := d.Amend(a); err != nil {
		return wire.Errorf(wire.Invalid, "%v", err)
	}
	if d.Settings != d.old.Settings || d.Floor != d.old.Floor {
		d.note(view.Amended, nil)
	}
	return nil
}

func (os *orders) retiming() bool {
	return slices.ContainsFunc(os.waiting, func(o order) bool { return o.retimes })
}

func (os *orders) carryOut(d *draft) {
	leased := func(n view.Node) bool { return d.observed.of(n.ID).mayRead() }
	if os.retiming() && slices.ContainsFunc(d.Nodes, leased) {
		return
	}
	for _, o := range os.waiting {
		if err := o.apply(d); err != nil {
			o.done(err)
		} else {
			os.decided = append(os.decided, o)
		}
	}
	os.waiting = nil
}

// committed answers the orders of a decision that has committed, or was not needed.
func (os *orders) committed() {
	for _, o := range os.decided {
		o.done(nil)
	}
	os.decided = nil
}

// abandon answers every order, at the end of the term.
func (os *orders) abandon() {
	for _, o := range slices.Concat(os.decided, os.waiting) {
		o.done(errNotLeader)
	}
}
