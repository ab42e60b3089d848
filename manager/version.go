package manager

import (
	"slices"

	"tuplespace.example/tsd/internal/protocol/view"
)

// raiseVersion waits for every node that is not killed, also one that is down, so that
// an upgrade can be undone until its very last step.
func (d *draft) raiseVersion() {
	behind := func(n view.Node) bool {
		o := d.observed.of(n.ID)
		return n.State != view.Killed && (!o.responsive() || o.heartbeat.Supports < view.NewestVersion)
	}
	if d.ClusterVersion < view.NewestVersion && len(d.Nodes) >= d.Settings.Expect && !slices.ContainsFunc(d.Nodes, behind) {
		d.mark("version raised")
		d.Upgrade()
		d.number() // clients hear only of a view with a new number
	}
}
