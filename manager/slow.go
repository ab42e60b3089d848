package manager

import (
	"slices"
	"time"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

const (
	// slowTicks of being named slow without a break get a member removed.
	slowTicks = 4 * view.TicksPerTimeout
	// keepUpTicks of good probes let it back. That doubles each time that it is removed
	// again, up to maxDoublings times, unless it has kept up for relapseTicks.
	keepUpTicks  = 4 * view.TicksPerTimeout
	maxDoublings = 7
	relapseTicks = 2 * keepUpTicks << maxDoublings
)

// pacing is what the leader has heard of one node's pace.
type pacing struct {
	// named is the latest complaint, and slow counts the ticks for which there has been one.
	named wire.Pace
	slow  int
	// outvoted counts those for which two other members were quicker. Only they count
	// towards removal, or a newcomer's arrival would remove a node that it is no quicker than.
	outvoted int
	// keptUp counts the ticks for which its probes were good, while the node is out.
	keptUp int
	// removals counts those that came soon after each other, and sinceRemoval the
	// ticks since the last.
	removals, sinceRemoval int
}

func (os *observations) tickPaces(v *view.View) {
	named := map[view.NodeID]wire.Pace{}
	for _, o := range os.list {
		if o.responsive() {
			for _, p := range o.heartbeat.Slow {
				if !os.congested(o, p) {
					named[p.Node] = p
				}
			}
		}
	}
	usual := os.quickestProbe(v)
	for _, n := range v.Nodes {
		o := os.of(n.ID)
		p := &o.pacing
		p.named = named[n.ID]
		p.slow++
		p.outvoted++
		p.keptUp++
		if p.named.Node == 0 {
			p.slow, p.outvoted = 0, 0
		} else if p.named.OfTwo {
			p.outvoted = 0
		}
		// It must be twice as quick as would get it removed, or it would come and go.
		if !o.responsive() || o.heartbeat.Probed == 0 || v.Settings.Slow(2*o.heartbeat.Probed, max(n.Slow.Others, usual)) {
			p.keptUp = 0
		}
		p.sinceRemoval++
		if p.sinceRemoval > relapseTicks {
			p.removals = 0
		}
	}
}

// congested reports whether a full link, rather than the member's disk, explains a pace
// that a primary has complained of. Such a member is doing all that its link allows.
func (os *observations) congested(primary *observation, p wire.Pace) bool {
	member := os.byID[p.Node]
	if member == nil || !member.responsive() {
		return false
	}
	// An entry may wait for one write before its own, so the disk gets the blame easily.
	return (primary.heartbeat.Loaded || member.heartbeat.Loaded) && 4*member.heartbeat.Synced < p.Took
}

// stillSlow returns the members that have been slow for long enough to be removed,
// and have not been.
func (os *observations) stillSlow() (all []wire.Pace) {
	for _, o := range os.list {
		if o.pacing.slow > slowTicks {
			all = append(all, o.pacing.named)
		}
	}
	return all
}

// quickestProbe returns the least time that a node which is up reports, or zero.
func (os *observations) quickestProbe(v *view.View) (least time.Duration) {
	for _, n := range v.Nodes {
		o := os.of(n.ID)
		if n.Up() && o.responsive() && o.heartbeat.Probed != 0 && (least == 0 || o.heartbeat.Probed < least) {
			least = o.heartbeat.Probed
		}
	}
	return least
}

// removeSlow removes a member that is much slower than its peers, if the cluster can
// do without it. It removes one at a time, since the others are then measured anew.
func (d *draft) removeSlow() {
	if d.disturbed || d.shortOfServers() {
		return
	}
	for i := range d.Nodes {
		n := &d.Nodes[i]
		p := &d.observed.of(n.ID).pacing
		if n.State != view.Live || p.outvoted < slowTicks || !d.thrivesWithout(n.ID) {
			continue
		}
		d.mark("slow member removed")
		d.remove(n, view.Blocking)
		n.Slow = view.Slowness{Took: p.named.Took, Others: p.named.Others}
		*p = pacing{removals: p.removals + 1}
		return
	}
}

// thrivesWithout reports whether, without a node, every bucket has two copies that
// are sure to be whole, and its quorum. A slow cluster is better than a fragile one.
func (d *draft) thrivesWithout(id view.NodeID) bool {
	gone := []view.NodeID{id}
	joined, present := d.CountServers()
	if d.Settings.Quorum == view.Configured && minority(present-1, joined) {
		return false
	}
	return !slices.ContainsFunc(d.Buckets, func(p view.Placement) bool {
		if !slices.Contains(p.Members, id) {
			return false
		}
		whole := view.Filter(view.Without(view.Without(p.Holders, p.Suspects), gone), d.reliable)
		writers := view.Filter(view.Without(p.Writers, gone), d.up)
		return len(whole) < 2 || d.Settings.Quorum == view.Previous && minority(len(writers), len(p.Writers))
	})
}

// staysOut reports whether a node that was removed for being slow must wait longer.
// One that has been restarted may have been mended, and gets the benefit of the doubt.
func (d *draft) staysOut(n *view.Node, o *observation) bool {
	if n.Slow == (view.Slowness{}) || o.heartbeat.Incarnation != n.Incarnation {
		return false
	}
	return !d.shortOfServers() && o.pacing.keptUp < keepUpTicks<<min(max(o.pacing.removals-1, 0), maxDoublings)
}

// shortOfServers reports whether failures have left a bucket in need of any server,
// however slow. Removing and letting back both ask this, or a node would come and go.
// No newcomer can help a bucket that has nobody to copy from.
func (d *draft) shortOfServers() bool {
	return slices.ContainsFunc(d.Buckets, func(p view.Placement) bool {
		holders := len(view.Filter(p.Holders, d.up))
		return holders == 1 || holders > 1 && p.ReadOnly
	})
}
