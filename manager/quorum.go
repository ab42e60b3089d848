package manager

import "tuplespace.example/tsd/internal/protocol/view"

// applyQuorum marks the buckets whose members are too few to accept writes.
func (d *draft) applyQuorum() {
	joined, present := d.CountServers()
	needsTwo := d.NeedsTwo()
	for i := range d.Buckets {
		p := &d.Buckets[i]
		var readOnly bool
		switch d.Settings.Quorum {
		case view.Two:
			readOnly = needsTwo && len(p.Members) < 2
		case view.Previous:
			// A writer that is back counts even if the table has no more use for it here.
			back := view.Filter(view.Without(p.Writers, p.Goal), d.up)
			readOnly = minority(len(view.Union(view.Within(p.Writers, p.Members), back)), len(p.Writers))
		case view.Configured:
			readOnly = minority(present, joined)
		}
		if readOnly != p.ReadOnly {
			p.ReadOnly = readOnly
			d.number()
		}
		// A view could write once it is activated. This is kept under every quorum, since
		// an operator may change to Previous at any time.
		if !p.ReadOnly && p.Activated == p.Since && d.intact(p) && !view.SameSet(p.Writers, p.Members) {
			p.Writers, d.changed = p.Members, true
		}
	}
}

// minority reports whether so many nodes are no more than half of a group.
func minority(nodes, group int) bool { return group > 0 && 2*nodes <= group }
