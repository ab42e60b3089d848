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
	// failedTicks of silence get a node removed. By then its lease has run out.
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
}

type observation struct {
	id     view.NodeID
	beat   *wire.Beat // the latest, or nil
	silent int
	// strikes counts its recent removals, and sinceStrike the ticks since the last.
	strikes, sinceStrike int
}

func (os *observations) of(id view.NodeID) *observation {
	o := os.byID[id]
	if o == nil {
		if os.byID == nil {
			os.byID = map[view.NodeID]*observation{}
		}
		o = &observation{id: id, silent: os.age}
		os.byID[id] = o
		os.list = append(os.list, o)
	}
	return o
}

// hear records a beat. It reports whether that may call for a decision at once,
// and whether it is the node's latest at all.
func (os *observations) hear(from view.NodeID, b *wire.Beat) (news, fresh bool) {
	if os.byID[from] == nil && len(os.list) >= 4*view.MaxNodes {
		return false, false
	}
	o := os.of(from)
	last := o.beat
	if last != nil && (b.Incarnation < last.Incarnation || b.Incarnation == last.Incarnation && b.Sent < last.Sent) {
		return false, false
	}
	o.beat, o.silent = b, 0
	return last == nil || b.Logs != nil || b.Stopping || len(b.Activated)+len(b.Ready)+len(b.Parked) > 0, true
}

func (os *observations) tick() {
	os.age++
	blocked := false
	os.list = slices.DeleteFunc(os.list, func(o *observation) bool {
		o.silent++
		if o.sinceStrike++; o.sinceStrike > forgiveTicks {
			o.strikes = 0
		}
		blocked = blocked || o.responsive() && len(o.beat.Blockers) > 0
		forget := o.silent > forgiveTicks // of would make it again, just as silent
		if forget {
			delete(os.byID, o.id)
		}
		return forget
	})
	if os.complaints++; !blocked {
		os.complaints = 0
	}
}

// responsive reports whether the node was heard lately.
func (o *observation) responsive() bool { return o.beat != nil && o.silent < responsiveTicks }

// routine reports whether a node is at its work, and has nothing to report.
func (o *observation) routine(n *view.Node) bool {
	b := o.beat
	return (n.State == view.Live || n.State == view.Spare) && o.responsive() && b.Incarnation == n.Incarnation &&
		!b.Stopping && len(b.Blockers)+len(b.Activated)+len(b.Ready)+len(b.Parked) == 0
}

// lapsed reports whether any lease that the node has must have run out.
func (o *observation) lapsed() bool { return o.silent >= failedTicks }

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
		for _, p := range o.beat.Copying {
			if v.Node(p.Node) != nil {
				all = wire.AddProgress(all, p)
			}
		}
	}
	return all
}
