package manager

import (
	"slices"

	"tuplespace.example/tsd/internal/protocol/view"
)

// recordActivations believes the primaries that report their view activated.
// Nothing else makes a holder.
func (d *draft) recordActivations() {
	for _, n := range d.Nodes {
		b := d.observed.of(n.ID).heartbeat
		if b == nil || b.Incarnation != n.Incarnation {
			continue
		}
		for _, i := range b.Activated {
			if i >= len(d.Buckets) {
				continue
			}
			// A placement no later than the sender's view is the one that it meant.
			p := &d.Buckets[i]
			if p.Primary == n.ID && p.Since <= b.Number && p.Activated != p.Since {
				d.activate(p)
			}
		}
	}
}

func (d *draft) activate(p *view.Placement) {
	// The report says nothing of a member that has started again since.
	vouched := view.Filter(p.Members, func(id view.NodeID) bool {
		n := d.node(id)
		return n.Admitted <= p.Since && n.State != view.Killed
	})
	p.Activated, p.Fenced = p.Since, nil
	p.Holders, p.Suspects = view.Union(p.Holders, vouched), view.Without(p.Suspects, vouched)
	d.changed = true
}

// candidates returns the holders with which a bucket can go on, if it must do without
// some nodes. A suspect may lack committed entries, so suspects alone will do
// only if there is no other holder and all of them are there to be compared.
func (d *draft) candidates(p *view.Placement, without []view.NodeID) []view.NodeID {
	present := view.Filter(p.Holders, func(id view.NodeID) bool { return d.reliable(id) && !slices.Contains(without, id) })
	trusted := view.Without(present, p.Suspects)
	if len(trusted) > 0 {
		return trusted
	}
	if len(present) == len(p.Holders) {
		return present
	}
	return nil
}

// intact reports whether a bucket's members are all up, in the incarnations for
// which its placement was made.
func (d *draft) intact(p *view.Placement) bool {
	return p.Since != 0 && all(p.Members, func(id view.NodeID) bool {
		n := d.node(id)
		return n.Up() && n.Admitted <= p.Since
	})
}

// failOver gives a new view to each bucket that has lost a member, or has one
// that started again. A bucket with no candidate keeps its members and waits.
func (d *draft) failOver() {
	var load map[view.NodeID]int
	for i := range d.Buckets {
		p := &d.Buckets[i]
		if p.Since == 0 || d.intact(p) {
			continue
		}
		candidates := d.candidates(p, nil)
		if len(candidates) == 0 {
			d.mark("bucket waits for a holder")
			continue
		}
		// The refusals of nodes that die together come one by one. Acting on the first
		// could leave the only copy with another of the dead, which may have lost its tail.
		if !slices.ContainsFunc(candidates, func(id view.NodeID) bool { return d.observed.outlived(d.heartbeat(id)) }) {
			continue
		}
		primary := p.Primary
		switch {
		case d.up(primary) && slices.Contains(p.Holders, primary):
		case slices.Contains(candidates, p.GoalPrimary):
			primary = p.GoalPrimary // any other would have to hand over again
		default:
			if load == nil {
				load = d.primaries()
			}
			primary = slices.MinFunc(candidates, func(a, b view.NodeID) int { return load[a] - load[b] })
			load[primary]++
		}
		d.issue(p, view.Filter(p.Members, d.up), primary)
	}
}

func (d *draft) primaries() map[view.NodeID]int {
	load := map[view.NodeID]int{}
	for i := range d.Buckets {
		load[d.Buckets[i].Primary]++
	}
	return load
}

// issue starts a new view of a bucket. The view may commit before the manager
// hears of it again, so whoever is left out stops being a holder now.
func (d *draft) issue(p *view.Placement, members []view.NodeID, primary view.NodeID) {
	dropped := view.Without(view.Union(p.Fenced, p.Members), members)
	p.Fenced = view.Filter(dropped, func(id view.NodeID) bool { return d.observed.of(id).mayRead() })
	p.Since, p.Members, p.Parked = d.number(), members, false
	p.Holders, p.Suspects = view.Within(p.Holders, members), view.Within(p.Suspects, members)
	if p.Primary != primary {
		p.Primary, p.Moved = primary, p.Since
	}
}

// finishMoves issues the second view of a move, which drops the old members and
// moves the primary. It waits until the first has made the new ones holders.
func (d *draft) finishMoves() {
	for i := range d.Buckets {
		p := &d.Buckets[i]
		if p.Activated != p.Since && d.intact(p) && d.reliable(p.Primary) && p.Since == d.Number {
			return // let the latest view finish, so that one more does for all
		}
	}
	for i := range d.Buckets {
		p := &d.Buckets[i]
		if p.Settled() || p.Activated != p.Since || !d.intact(p) || !view.Covers(p.Holders, p.Goal) || !all(p.Goal, d.reliable) {
			continue
		}
		if !p.ReadOnly {
			p.Writers = p.Goal // a planned move is no loss of quorum
		}
		d.issue(p, p.Goal, p.GoalPrimary)
		d.note(view.Rebalanced, nil)
	}
}
