package manager

import (
	"slices"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// draft is the next view, while it is being decided.
type draft struct {
	*view.View
	old      *view.View
	observed *observations
	leader   view.NodeID
	mark     func(branch string)
	// electing is what Voters may be about to become, or nil.
	electing []view.NodeID

	changed bool
	// disturbed is set when a node has come or gone, which abandons a park.
	disturbed bool
	// places finds a node in Nodes.
	places map[view.NodeID]int
}

// decide returns the view that should follow v, or nil if v will do. Departures
// come before arrivals, and both before moves.
func (m *Manager) decide(v *view.View) *view.View {
	l := m.lead
	d := &draft{
		View: v.Clone(), old: v, observed: &l.observed, leader: m.self, mark: m.out.Mark,
		electing: m.electing, changed: !l.established,
	}
	d.Version++
	d.index()

	d.recordActivations()
	d.removeFailed()
	d.removeBlockers()
	d.removeSlow()
	l.orders.carryOut(d)
	d.admit()
	d.recordVoters(m.status.Voters)

	d.raiseVersion()
	d.failOver()
	d.setGoals()
	d.placeFirst()
	d.join(&l.park)
	d.finishMoves()
	d.buryDoomed()
	d.settleNodes()
	d.applyQuorum()
	d.forgetKilled()
	m.branch(d)

	if d.changed {
		return d.View
	}
	return nil
}

// branch starts a branch of the history with the first decision of an only voter,
// whose log nobody else vouches for.
func (m *Manager) branch(d *draft) {
	if m.Nonce == 0 {
		return
	}
	if d.HasBranch(m.Nonce) || len(m.status.Voters) > 1 {
		m.Nonce = 0
	} else {
		d.Branch(m.Nonce)
		d.changed = true
	}
}

func (d *draft) index() {
	d.places = make(map[view.NodeID]int, len(d.Nodes))
	for i := range d.Nodes {
		d.places[d.Nodes[i].ID] = i
	}
}

func (d *draft) node(id view.NodeID) *view.Node {
	if i, ok := d.places[id]; ok {
		return &d.Nodes[i]
	}
	return nil
}

func (d *draft) up(id view.NodeID) bool { return d.node(id).Up() }

// heartbeat returns the latest heartbeat of a node that is up and responsive, if it came
// from the incarnation that the view lists. Otherwise it returns nil.
func (d *draft) heartbeat(id view.NodeID) *wire.Heartbeat {
	n, o := d.node(id), d.observed.of(id)
	if n == nil || !n.Up() || !o.responsive() || o.heartbeat.Incarnation != n.Incarnation || o.heartbeat.Stopping {
		return nil
	}
	return o.heartbeat
}

// reliable reports whether a view may count on a node.
func (d *draft) reliable(id view.NodeID) bool { return d.heartbeat(id) != nil }

func all(ids []view.NodeID, f func(view.NodeID) bool) bool {
	return !slices.ContainsFunc(ids, func(id view.NodeID) bool { return !f(id) })
}

// number gives the draft a number of its own, and returns it.
func (d *draft) number() uint64 {
	d.Number, d.changed = d.old.Number+1, true
	return d.Number
}

// note adds a reason to the history. The node may be nil.
func (d *draft) note(reason view.Reason, n *view.Node) {
	c := view.Change{Number: d.number(), Reason: reason}
	if n != nil {
		c.Node, c.Addr = n.ID, n.Addr
	}
	if !slices.Contains(d.History, c) {
		d.History = append(d.History, c)
		d.History = d.History[max(len(d.History)-view.MaxHistory, 0):]
	}
}

func (d *draft) setState(n *view.Node, state view.State, reason view.Reason) {
	n.State = state
	d.note(reason, n)
}
