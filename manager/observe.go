package manager

import (
	"slices"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// Lengths of time, in ticks.
const (
	// responsiveTicks is how lately a node must have been heard to be relied on.
	// It is well short of failedTicks, so that nodes which fall silent together
	// are not removed in favour of each other.
	responsiveTicks = view.TicksPerTimeout / 2
	// failedTicks of silence get a node removed.
	failedTicks = view.TicksPerTimeout
	// replaceTicks of silence get a voter replaced.
	replaceTicks = 4 * view.TicksPerTimeout
	// forgiveTicks after a node's last removal, it is no longer held against it.
	forgiveTicks = 120 * view.TicksPerTimeout
)

// observations are what the leader has heard, in the order that it first did.
type observations struct {
	list []*observation
	byID map[view.NodeID]*observation
	// age is the ticks for which this node has led.
	age int
	// complaints counts the ticks for which some node has been blocked.
	complaints int
	// refusedIn is the number of the latest view that removed a node on a refusal.
	refusedIn uint64
}

type observation struct {
	id        view.NodeID
	heartbeat *wire.Heartbeat // the latest, or nil
	// silent counts the ticks since that, and sinceGrant those since a read lease.
	silent, sinceGrant int
	// refused is set from a refused connection until the next heartbeat.
	refused bool
	pacing  pacing
	// strikes counts its recent removals, and sinceStrike the ticks since the last.
	strikes, sinceStrike int
}

func (os *observations) of(id view.NodeID) *observation {
	o := os.byID[id]
	if o == nil {
		if os.byID == nil {
			os.byID = map[view.NodeID]*observation{}
		}
		o = &observation{id: id, silent: os.age, sinceGrant: os.age}
		os.byID[id] = o
		os.list = append(os.list, o)
	}
	return o
}

// hear records a heartbeat. It reports whether that may call for a decision at once,
// and whether it is the node's latest at all.
func (os *observations) hear(from view.NodeID, b *wire.Heartbeat) (news, fresh bool) {
	if os.byID[from] == nil && len(os.list) >= 4*view.MaxNodes {
		return false, false
	}
	o := os.of(from)
	last := o.heartbeat
	if last != nil && (b.Incarnation < last.Incarnation || b.Incarnation == last.Incarnation && b.Sent < last.Sent) {
		return false, false
	}
	alive := last == nil || o.refused || !os.outlived(last) && os.outlived(b)
	o.heartbeat, o.silent, o.refused = b, 0, false
	return alive || b.Logs != nil || b.Stopping || len(b.Activated)+len(b.Ready)+len(b.Parked) > 0, true
}

// outlived reports whether a heartbeat shows that its sender was still running after
// every node that was removed on a refusal.
func (os *observations) outlived(b *wire.Heartbeat) bool { return b.Number >= os.refusedIn }

func (os *observations) tick(v *view.View) {
	os.age++
	blocked := false
	os.list = slices.DeleteFunc(os.list, func(o *observation) bool {
		o.silent++
		o.sinceGrant++
		o.sinceStrike++
		if o.sinceStrike > forgiveTicks {
			o.strikes = 0
		}
		blocked = blocked || o.responsive() && len(o.heartbeat.Blockers) > 0
		forget := o.silent > forgiveTicks // of would make it again, just as silent
		if forget {
			delete(os.byID, o.id)
		}
		return forget
	})
	os.complaints++
	if !blocked {
		os.complaints = 0
	}
	if v != nil {
		os.tickPaces(v)
	}
}

// responsive reports whether the node was heard lately.
func (o *observation) responsive() bool {
	return o.heartbeat != nil && o.silent < responsiveTicks && !o.refused
}

// lapsed reports whether the node has been silent for so long that it counts as failed.
func (o *observation) lapsed() bool { return o.silent >= failedTicks }

// mayRead reports whether the node may still have a read lease. The first tick after
// a grant may come at once, so it does not count.
func (o *observation) mayRead() bool { return o.sinceGrant <= view.ReadLeaseTicks }

// strike counts a removal against the node.
func (o *observation) strike(n int) { o.strikes, o.sinceStrike = o.strikes+n, 0 }

// penalised reports whether the node must stay out for now. The first removal
// costs nothing, and each further one doubles the delay.
func (o *observation) penalised() bool {
	const most = 6
	return o.strikes > 1 && o.sinceStrike < view.TicksPerTimeout<<min(o.strikes-2, most)
}

// copying sums the progress that the primaries report.
func (os *observations) copying(v *view.View) (all []wire.Progress) {
	for _, o := range os.list {
		if !o.responsive() {
			continue
		}
		for _, p := range o.heartbeat.Copying {
			if v.Node(p.Node) != nil {
				all = wire.AddProgress(all, p)
			}
		}
	}
	return all
}
