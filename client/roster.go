package client

import (
	"slices"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc/retry"
)

// roster turns views and notices into updates. A client may skip views, so the
// roster replays each view's history, and then mends what that did not explain.
type roster struct {
	emit    func(Update)
	view    *view.View
	members []member
	notices map[string]wire.Notice // the latest from each address, if not empty
}

type member struct {
	Node
	id      view.NodeID
	leaving bool // a transitional view has announced it
}

func (r *roster) hear(news retry.News) {
	switch {
	case news.View == nil:
		r.notice(news.Addr, news.Notice)
	case r.view == nil:
		r.start(news.View)
	default:
		r.advance(news.View)
	}
}

func (r *roster) start(v *view.View) {
	r.view = v
	for _, n := range v.Nodes {
		if n.State == view.Live || n.State == view.Spare || n.State == view.Undead {
			r.members = append(r.members, newMember(n.ID, n.Addr))
		}
	}
	r.announce(Update{Kind: RegularView, View: v.Number})
}

func (r *roster) advance(v *view.View) {
	old := r.view
	r.view = v
	for i, m := range r.members {
		n := v.Node(m.id)
		if n != nil {
			r.members[i].Addr = n.Addr
		}
	}
	if v.Epoch != old.Epoch {
		r.mend(ReasonRecovery, ReasonRecovery, ReasonRecovery)
		return
	}
	for _, change := range v.History {
		if change.Number > old.Number {
			r.replay(change)
		}
	}
	r.mend(ReasonJoin, ReasonFailure, ReasonKill)
}

func (r *roster) replay(c view.Change) {
	switch c.Reason {
	case view.Joined:
		r.add(c.Number, newMember(c.Node, c.Addr), ReasonJoin)
	case view.Merged:
		r.add(c.Number, newMember(c.Node, c.Addr), ReasonMerge)
	case view.Silent, view.Blocking:
		r.remove(c.Number, c.Node, ReasonFailure)
	case view.Stopped:
		r.remove(c.Number, c.Node, ReasonStop)
	case view.Dying:
		r.warn(c.Number, c.Node, ReasonKill)
	case view.Dead:
		r.remove(c.Number, c.Node, ReasonKill)
	}
}

// mend makes the members those of the view, with a reason for each way in which
// they may differ. A node that is joining or undead stays what it was.
func (r *roster) mend(up, down, killed Reason) {
	v := r.view
	for _, m := range slices.Clone(r.members) {
		n := v.Node(m.id)
		if n == nil || n.State == view.Killed {
			r.remove(v.Number, m.id, killed)
		} else if n.State == view.Down {
			r.remove(v.Number, m.id, down)
		}
	}
	for _, n := range v.Nodes {
		if n.State == view.Live || n.State == view.Spare {
			r.add(v.Number, newMember(n.ID, n.Addr), up)
		}
	}
}

func newMember(id view.NodeID, addr string) member {
	return member{Node: Node{ID: id.String(), Addr: addr}, id: id}
}

func (r *roster) index(id view.NodeID) int {
	return slices.IndexFunc(r.members, func(m member) bool { return m.id == id })
}

func (r *roster) add(number uint64, m member, why Reason) {
	if r.index(m.id) < 0 {
		r.members = append(r.members, m)
		r.emit(Update{Kind: NodeAdded, View: number, Node: m.Node, Reason: why})
		r.announce(Update{Kind: RegularView, View: number, Node: m.Node, Reason: why})
	}
}

func (r *roster) warn(number uint64, id view.NodeID, why Reason) {
	i := r.index(id)
	if i >= 0 && !r.members[i].leaving {
		r.members[i].leaving = true
		r.announce(Update{Kind: TransitionalView, View: number, Node: r.members[i].Node, Reason: why})
	}
}

func (r *roster) remove(number uint64, id view.NodeID, why Reason) {
	r.warn(number, id, why)
	i := r.index(id)
	if i >= 0 {
		node := r.members[i].Node
		r.members = slices.Delete(r.members, i, i+1)
		r.emit(Update{Kind: NodeDeleted, View: number, Node: node, Reason: why})
		r.announce(Update{Kind: RegularView, View: number, Node: node, Reason: why})
	}
}

// announce emits a view with its members.
func (r *roster) announce(u Update) {
	for _, m := range r.members {
		if u.Kind == RegularView || !m.leaving {
			u.Members = append(u.Members, m.Node)
		}
	}
	r.emit(u)
}

func (r *roster) notice(addr string, now wire.Notice) {
	if r.notices == nil {
		r.notices = map[string]wire.Notice{}
	}
	before := r.notices[addr]
	r.notices[addr] = now
	if now == (wire.Notice{}) {
		delete(r.notices, addr)
	}
	u := Update{View: r.view.Number, Node: Node{Addr: addr}}
	n := r.view.Find(addr)
	if n != nil {
		u.Node.ID = n.ID.String()
	}
	switch {
	case now.Goodbye:
		u.Kind = Goodbye
	case now.CutOff && !before.CutOff:
		u.Kind = CutOff
	case before.CutOff && !now.CutOff:
		u.Kind = Reconnected
	default:
		return
	}
	r.emit(u)
}
