package manager

import (
	"slices"

	"tuplespace.example/tsd/internal/protocol/view"
)

// upgrade is the leader's progress towards raising the cluster's version.
//
// Every node that is not killed must support the new version, also one that is down,
// so that an upgrade can be undone until its very last step. And version 2 fences a
// dropped node only for as long as a short read lease lasts, so the long ones must be
// over first. The leader stops granting them once all nodes are ready, and raises the
// version when that has lasted for longer than they do.
type upgrade struct {
	// ready counts the ticks for which every node has supported the next version.
	ready int
}

func (u *upgrade) tick(v *view.View, observed *observations) {
	u.ready++
	if v == nil || !upgradable(v, observed) {
		u.ready = 0
	}
}

func upgradable(v *view.View, observed *observations) bool {
	return v.ClusterVersion < view.NewestVersion && !slices.ContainsFunc(v.Nodes, func(n view.Node) bool {
		o := observed.of(n.ID)
		return n.State != view.Killed && (!o.responsive() || o.heartbeat.Supports <= v.ClusterVersion)
	})
}

func (d *draft) raiseVersion(u *upgrade) {
	// No node of version 2 takes a long read lease before the buckets are placed.
	leasesOver := !d.Placed() || u.ready > view.ReadLeaseTicks(d.ClusterVersion)+1
	if leasesOver && len(d.Nodes) >= d.Settings.Expect && upgradable(d.View, d.observed) {
		d.mark("version raised")
		d.ClusterVersion++
		d.number() // clients hear only of a view with a new number
		u.ready = 0
	}
}
