package sim

import (
	"slices"

	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// answered checks that no write is acknowledged from one disk, where the quorum forbids it.
// The request is nil if the reply is not to a write.
func (o *oracle) answered(p *process, write *wire.Request, m *wire.Reply) {
	v := p.server.View()
	if write == nil || v.Settings.Quorum != view.Two || len(v.Buckets[write.BucketIn(v)].Members) > 1 {
		return
	}
	copies := 0
	for _, n := range v.Nodes {
		if n.Role.Serves() && n.Joined && n.State != view.Killed {
			copies++
		}
	}
	if copies < 3 || v.Settings.Replicas == 2 || v.Settings.Servers == 2 {
		return
	}
	o.mark("write to a lone member")
	var result wire.Result
	if codec.Decode(m.Result, &result) != nil || result.Code == wire.OK {
		o.failf("%v acknowledges %v from its own disk alone", p.machine, write.Op)
	}
}

// checkStates checks each node whose state a view changes.
func (o *oracle) checkStates(old, v *view.View) {
	if old == nil {
		return
	}
	for _, n := range v.Nodes {
		was := old.Node(n.ID)
		switch {
		case was == nil || was.State == n.State:
		case n.State == view.Killed:
			o.checkBurial(&n)
		case n.State == view.Live:
			o.checkWelcome(v, &n)
		case n.State == view.Down && n.Doomed && slices.Contains(v.Buckets[0].Holders, n.ID):
			o.mark("doomed holder fails")
		}
	}
}

// checkBurial checks that every bucket has committed a view without a node that may now
// erase its copies.
func (o *oracle) checkBurial(n *view.Node) {
	for i := range o.buckets {
		b := &o.buckets[i]
		if slices.Contains(b.issued[b.newest].members, n.ID) {
			o.failf("%s is buried, and bucket %d last committed in view %d, which has it", n.Addr, i, b.newest)
		}
	}
}

// checkWelcome checks that a node which is called live has what it could have copied.
func (o *oracle) checkWelcome(v *view.View, n *view.Node) {
	up := func(id view.NodeID) bool { return v.Node(id).Up() }
	for i, p := range v.Buckets {
		if slices.Contains(p.Goal, n.ID) && !slices.Contains(p.Holders, n.ID) && slices.ContainsFunc(p.Holders, up) {
			o.failf("%s is live without its copy of bucket %d", n.Addr, i)
		}
	}
}
