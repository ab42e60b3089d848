package manager

import (
	"fmt"
	"slices"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// removeFailed takes out the nodes that are silent, refuse connections, or asked
// to stop.
func (d *draft) removeFailed() {
	for i := range d.Nodes {
		n := &d.Nodes[i]
		o := d.observed.of(n.ID)
		switch {
		case !n.Up():
		case o.lapsed():
			o.strike(1)
			d.remove(n, view.Silent)
		case o.heartbeat != nil && o.heartbeat.Stopping && o.heartbeat.Incarnation == n.Incarnation:
			d.remove(n, view.Stopped)
		case o.refused:
			d.mark("removed on a refusal")
			o.strike(1)
			d.remove(n, view.Silent)
			d.observed.refusedIn = d.number()
		case o.heartbeat != nil && refusal(d.View, n.ID, o.heartbeat) != "":
			d.remove(n, view.Silent) // these heartbeats are not from the incarnation in the view
		}
	}
}

func (d *draft) remove(n *view.Node, reason view.Reason) {
	d.disturbed = true
	d.setState(n, view.Down, reason)
}

// admit lets in new nodes, new incarnations, and nodes that were down.
func (d *draft) admit() {
	for _, o := range d.observed.list {
		if !o.responsive() || o.heartbeat.Stopping || refusal(d.View, o.id, o.heartbeat) != "" {
			continue
		}
		n := d.node(o.id)
		switch {
		case n == nil:
			d.Nodes = append(d.Nodes, view.Node{ID: o.id, State: view.Down})
			d.index()
			d.arrive(d.node(o.id), o.heartbeat)
		case n.State == view.Killed || o.heartbeat.Incarnation < n.Incarnation:
		case n.State == view.Down:
			if d.mayReturn(n, o) {
				d.arrive(n, o.heartbeat)
			}
		case o.heartbeat.Incarnation > n.Incarnation:
			if d.incarnate(n, o.heartbeat) {
				d.note(view.Restarted, n)
			}
		}
	}
}

func (d *draft) arrive(n *view.Node, b *wire.Heartbeat) {
	if b.Incarnation > n.Incarnation {
		d.incarnate(n, b)
	}
	n.Slow = view.Slowness{}
	if n.Doomed {
		d.setState(n, view.Undead, view.Dying)
	} else {
		d.setState(n, view.Joining, view.Arrived)
	}
	d.disturbed = true
}

// mayReturn keeps a node out until it reaches every server and they reach it, so
// that a cut link does not make the view flap. But a bucket that waits for it
// comes first.
func (d *draft) mayReturn(n *view.Node, o *observation) bool {
	if d.old.Node(n.ID).State != view.Down {
		return false // the view that removes it comes first
	}
	for i := range d.Buckets {
		p := &d.Buckets[i]
		if slices.Contains(p.Holders, n.ID) && len(d.candidates(p, nil)) == 0 {
			return true
		}
	}
	if o.penalised() || d.staysOut(n, o) || slices.Contains(o.heartbeat.Blockers, n.ID) {
		return false
	}
	return !n.Role.Serves() || !slices.ContainsFunc(d.Nodes, func(other view.Node) bool {
		b := d.heartbeat(other.ID) // a server whose heartbeat is late has not vouched for it
		return other.Up() && other.Role.Serves() && (b == nil || slices.Contains(b.Unheard, n.ID) || slices.Contains(o.heartbeat.Unheard, other.ID))
	})
}

// incarnate records a new run of a node, and how far its copies can be trusted.
// It reports whether there had been an earlier one.
func (d *draft) incarnate(n *view.Node, b *wire.Heartbeat) bool {
	for i := range d.Buckets {
		p := &d.Buckets[i]
		switch {
		case !slices.Contains(p.Holders, n.ID):
		case lacks(b, i, p):
			d.mark("holder lost its copy")
			disown(p, n.ID)
		case b.Doubted > n.Incarnation:
			d.mark("holder is suspect")
			p.Suspects = view.Union(p.Suspects, []view.NodeID{n.ID})
		}
	}
	ranBefore := n.Incarnation != 0
	n.Addr, n.Role, n.Incarnation, n.Admitted = b.Addr, b.Role, b.Incarnation, d.number()
	d.disturbed = true
	return ranBefore
}

// lacks reports whether a new incarnation's copy of a bucket is unreadable, or is
// older than the manager's record of it.
func lacks(b *wire.Heartbeat, bucket int, p *view.Placement) bool {
	return b.Damaged || bucket >= len(b.Logs) || b.Logs[bucket] < p.Activated
}

// refusal returns the reason never to admit a heartbeat's incarnation, if there is one.
func refusal(v *view.View, id view.NodeID, b *wire.Heartbeat) string {
	n := v.Node(id)
	switch {
	case b.Supports < v.ClusterVersion:
		return wire.TooOld(v.ClusterVersion, b.Supports).Message
	case n == nil && len(v.Nodes) >= view.MaxNodes:
		return fmt.Sprintf("the cluster has %d nodes, which is the limit; remove those that are down with tsctl kill", view.MaxNodes)
	case n == nil || b.Incarnation <= n.Incarnation:
		return ""
	case b.Role != n.Role && b.Role != view.Both:
		return fmt.Sprintf("this node joined with --role %v; to take a role away, kill it and join a new one", n.Role)
	}
	for i := range v.Buckets {
		if soleHolder(&v.Buckets[i], id) && lacks(b, i, &v.Buckets[i]) {
			return "this node's data is damaged or out of date, and no other has a whole copy; " +
				"put the right data directory back, or empty it and run tsctl recover or restore a backup"
		}
	}
	return ""
}

// settleNodes moves each node on to the state that its buckets show.
func (d *draft) settleNodes() {
	if !d.Placed() {
		return
	}
	for i := range d.Nodes {
		n := &d.Nodes[i]
		spare := n.Role.Serves() && !slices.Contains(d.Servers, n.ID)
		switch {
		case n.State == view.Joining && spare:
			d.welcome(n, view.Spare)
		case n.State == view.Joining && d.holdsGoal(n.ID):
			d.welcome(n, view.Live)
		case n.State == view.Spare && !spare:
			n.State = view.Joining
			d.number()
		}
	}
}

func (d *draft) welcome(n *view.Node, state view.State) {
	reason := view.Joined
	for _, c := range d.History {
		if c.Node == n.ID && n.Joined {
			reason = view.Joined
			if c.Reason == view.Arrived || c.Reason == view.Restarted {
				reason = view.Merged
			}
		}
	}
	n.Joined = true
	d.setState(n, state, reason)
}

// holdsGoal reports whether a node has every copy that the table gives it. A bucket
// whose holders are all down has nobody to copy from. That is not held against a node
// which has its other buckets.
func (d *draft) holdsGoal(id view.NodeID) bool {
	held, stranded := 0, 0
	for i := range d.Buckets {
		p := &d.Buckets[i]
		switch {
		case !slices.Contains(p.Goal, id):
		case slices.Contains(p.Holders, id) && p.Activated != 0:
			held++
		case slices.ContainsFunc(p.Holders, d.up):
			return false
		default:
			stranded++
		}
	}
	return held > 0 || stranded == 0
}

func soleHolder(p *view.Placement, id view.NodeID) bool {
	return len(p.Holders) == 1 && p.Holders[0] == id
}

// disown strikes a node from a bucket's holders.
func disown(p *view.Placement, id view.NodeID) {
	gone := []view.NodeID{id}
	p.Holders = view.Without(p.Holders, gone)
	p.Suspects = view.Without(p.Suspects, gone)
}
