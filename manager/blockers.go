package manager

import (
	"cmp"
	"slices"

	"tuplespace.example/tsd/internal/protocol/view"
)

const (
	// gatherTicks pass after the first complaint, so that the others arrive too.
	gatherTicks = 4
	// maxCover is the most nodes removed at once for blocking.
	maxCover = 8
)

// complaint says that commits between two nodes are stuck, so one of them must
// go. A node with a stuck disk is both ends.
type complaint [2]view.NodeID

// removeBlockers removes the fewest nodes that send heartbeats and yet explain every
// complaint. If that would leave a bucket without a holder it removes nobody, as
// when all of them share a slow disk.
func (d *draft) removeBlockers() {
	if d.observed.complaints < gatherTicks {
		return
	}
	complaints := d.complaints()
	for size := 1; size <= maxCover && len(complaints) > 0; size++ {
		cover := d.cover(complaints, nil, size)
		if cover != nil {
			for _, id := range cover {
				d.mark("blocker removed")
				d.observed.of(id).strike(2)
				d.remove(d.node(id), view.Blocking)
			}
			return
		}
	}
}

// complaints lists those between reliable nodes that a removal could answer, the
// more expendable end first.
func (d *draft) complaints() (all []complaint) {
	for _, n := range d.Nodes {
		b := d.heartbeat(n.ID)
		if b == nil || b.Number != d.old.Number {
			continue
		}
		for _, id := range b.Blockers {
			if d.reliable(id) && (d.canSpare([]view.NodeID{id}) || d.canSpare([]view.NodeID{n.ID})) {
				c := complaint{id, n.ID}
				slices.SortFunc(c[:], d.compareWorth)
				all = append(all, c)
			}
		}
	}
	return all
}

// compareWorth orders nodes by what removing them would disturb.
func (d *draft) compareWorth(a, b view.NodeID) int {
	worth := func(id view.NodeID) int {
		switch {
		case d.node(id).State != view.Live:
			return 0
		case id != d.leader:
			return 1
		}
		return 2
	}
	return cmp.Or(cmp.Compare(worth(a), worth(b)), cmp.Compare(d.places[b], d.places[a]))
}

// cover extends chosen, to at most size nodes, so that it has an end of every
// complaint. It returns nil if it cannot.
func (d *draft) cover(complaints []complaint, chosen []view.NodeID, size int) []view.NodeID {
	i := slices.IndexFunc(complaints, func(c complaint) bool {
		return !slices.Contains(chosen, c[0]) && !slices.Contains(chosen, c[1])
	})
	if i < 0 {
		if d.canSpare(chosen) {
			return chosen
		}
		return nil
	}
	if len(chosen) == size {
		return nil
	}
	for _, id := range complaints[i] {
		cover := d.cover(complaints[i+1:], append(slices.Clip(chosen), id), size)
		if cover != nil {
			return cover
		}
	}
	return nil
}

// canSpare reports whether every bucket that can go on now could without nodes.
func (d *draft) canSpare(nodes []view.NodeID) bool {
	for i := range d.Buckets {
		p := &d.Buckets[i]
		if len(d.candidates(p, nodes)) == 0 && len(d.candidates(p, nil)) > 0 {
			return false
		}
	}
	return true
}
