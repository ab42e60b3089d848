package manager

import (
	"slices"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// A kill only dooms a node. The node is buried, and may then erase its data, once every
// bucket has activated a view without it. Until then it may yet have the only copy: a
// doomed node that fails stays a holder like any other, and serves if it returns.

// keepKilled is how many killed nodes a view remembers. Each also remembers for
// itself, once it has heard.
const keepKilled = 64

// kill dooms a node, or refuses to. One that is up moves its buckets and its vote away
// first; one that is not needs no say.
func (d *draft) kill(id view.NodeID) *wire.Error {
	n := d.node(id)
	if n == nil {
		return wire.Errorf(wire.NotFound, "the cluster has no node %v", id)
	}
	candidate := func(can func(view.Role) bool) bool {
		return slices.ContainsFunc(d.Nodes, func(o view.Node) bool { return o.ID != id && o.Staying() && can(o.Role) })
	}
	switch {
	case n.State == view.Undead || n.State == view.Killed:
	case n.Up() && n.Role.Serves() && d.Placed() && !candidate(view.Role.Serves):
		return wire.Errorf(wire.Refused, "%s has the last copy of the data; join another server first", n.Addr)
	case !n.Up() && d.indispensable(n) != nil:
		return d.indispensable(n)
	case n.Role.Manages() && !candidate(view.Role.Manages):
		return wire.Errorf(wire.Refused, "%s is the last manager; join another first", n.Addr)
	case n.Up():
		d.setState(n, view.Undead, view.Dying)
		n.Doomed = true
		d.disturbed = true
	default:
		// Holders that may have lost their tails wait for all the others. The operator
		// gives this one's copy up, so that they can go on.
		for i := range d.Buckets {
			disown(&d.Buckets[i], id)
		}
		n.Doomed = true
		d.changed = true
	}
	return nil
}

// indispensable returns the reason why the cluster could not go on if a node that is
// not running never returned, or nil.
func (d *draft) indispensable(n *view.Node) *wire.Error {
	switch {
	case d.lastHolder(n.ID):
		return wire.Errorf(wire.Refused, "%s is down and may have the last copy of some data; "+
			"start it or another node that has the data, or run tsctl recover", n.Addr)
	case d.decidingVoter(n.ID):
		return wire.Errorf(wire.Refused, "the managers would have no majority without %s; bring another back first", n.Addr)
	case d.mayGetVote(n):
		return wire.Errorf(wire.Retry, "the voters are changing")
	}
	return nil
}

// lastHolder reports whether a node that is down holds some bucket of which no holder is
// running. One that is down too may have lost its disk.
func (d *draft) lastHolder(id view.NodeID) bool {
	return slices.ContainsFunc(d.Buckets, func(p view.Placement) bool {
		return slices.Contains(p.Holders, id) && !slices.ContainsFunc(p.Holders, d.reliable)
	})
}

// decidingVoter reports whether the other voters lack a majority without this one.
func (d *draft) decidingVoter(id view.NodeID) bool {
	others := view.Filter(d.Voters, func(v view.NodeID) bool { return v != id && d.observed.of(v).responsive() })
	return slices.Contains(d.Voters, id) && minority(len(others), len(d.Voters))
}

// mayGetVote reports whether a change of voters that is under way may come to
// depend on a node. One that it is waiting for may wake at any moment.
func (d *draft) mayGetVote(n *view.Node) bool {
	return slices.Contains(d.electing, n.ID) || d.electing != nil && n.Role.Manages() && !d.observed.of(n.ID).lapsed()
}

// buryDoomed buries the doomed nodes that neither the buckets nor the vote need.
func (d *draft) buryDoomed() {
	// The view does not say whom a placement dropped, so any that is under way may still
	// need a node's copy.
	if slices.ContainsFunc(d.Buckets, func(p view.Placement) bool { return p.Activated != p.Since }) {
		return
	}
	for i := range d.Nodes {
		n := &d.Nodes[i]
		handsOverVote := n.Up() && slices.Contains(d.Voters, n.ID)
		if n.Doomed && n.State != view.Killed && !handsOverVote && d.relieved(n.ID) && d.indispensable(n) == nil {
			d.bury(n)
		}
	}
}

// relieved reports whether no bucket lists a node any more.
func (d *draft) relieved(id view.NodeID) bool {
	return !slices.ContainsFunc(d.Buckets, func(p view.Placement) bool {
		return slices.Contains(p.Members, id) || slices.Contains(p.Goal, id) || slices.Contains(p.Fenced, id)
	})
}

func (d *draft) bury(n *view.Node) {
	d.setState(n, view.Killed, view.Dead)
	n.Slow = view.Slowness{}
	for i := range d.Buckets {
		p := &d.Buckets[i]
		p.Writers = view.Without(p.Writers, []view.NodeID{n.ID})
	}
}

// forgetKilled drops the oldest killed node when there are too many.
func (d *draft) forgetKilled() {
	var killed []view.NodeID
	for _, n := range d.Nodes {
		if n.State == view.Killed {
			killed = append(killed, n.ID)
		}
	}
	if len(killed) <= keepKilled || !d.relieved(killed[0]) || slices.Contains(d.Voters, killed[0]) {
		return
	}
	gone := killed[:1]
	d.Nodes = slices.DeleteFunc(d.Nodes, func(n view.Node) bool { return n.ID == gone[0] })
	for i := range d.Buckets {
		p := &d.Buckets[i]
		p.Former, p.Writers = view.Without(p.Former, gone), view.Without(p.Writers, gone)
	}
	d.changed = true
}
