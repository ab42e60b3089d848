package replica

import (
	"slices"
	"strings"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// A view starts in four steps, and another failure in the middle of them only
// starts the next view:
//
//  1. Every member stops accepting the old view, and reports its log's end.
//  2. The primary adopts the log of the holder that ranks highest.
//  3. It waits out the fence, then appends an empty entry that starts the view.
//  4. That entry commits, so every member has that log: the view is activated.

// troubleTicks pass before callers are told why a bucket does not answer.
const troubleTicks = view.TicksPerTimeout * 3 / 2

type role uint8

const (
	primary role = iota
	follower
	learner
)

// viewState is a replica's part in one view.
type viewState struct {
	view.Placement
	exchange
	role  role
	ticks int

	// start is the index of the primary's first entry, once it has one.
	start uint64
	// settled grows with each commit and each round, as of the last pulse.
	settled uint64
	// trouble says why the primary has not been able to commit for some time.
	trouble string

	sender   sender
	receiver receiver
	pace     pace
	verifier verifier
	warmer   warmer
}

// exchange is what the chapters that talk to other replicas in a view share.
type exchange struct {
	host   Host
	log    *durableLog
	header wire.Header
	// active is set on a member once it knows the view to be activated.
	active bool
}

type report struct {
	from view.NodeID
	*wire.Report
}

// Place tells the replica its bucket's placement in the node's latest view, or
// nil if this incarnation was admitted too late to take part in it.
func (r *Replica) Place(p *view.Placement) {
	role, ok := roleIn(p, r.cfg.Self)
	old := r.view
	if ok && role == primary && p.Unbacked() {
		r.replies.takeBack("too few servers have a copy for the cluster's quorum")
	}
	if ok && old != nil && old.Since == p.Since {
		old.Placement = *p
		if old.role == primary {
			old.sender.place(p)
		}
		return
	}
	// Under a primary that stays, waiters keep their place, answers their turn, and
	// learners what they have of their snapshots.
	stays := ok && old != nil && old.role == role && old.Primary == p.Primary
	var kept transfers
	if stays {
		kept = old.takeTransfers(p)
	}
	r.endView()
	if !stays || role != primary {
		r.replies.takeBack("the view has changed")
		r.executor.RefuseAll("the view has changed")
	}
	if ok {
		r.beginView(p, role, kept)
	}
}

func roleIn(p *view.Placement, self view.NodeID) (_ role, ok bool) {
	switch {
	case p == nil || p.Since == 0:
		return 0, false
	case p.Primary == self:
		return primary, true
	case slices.Contains(p.Members, self):
		return follower, true
	}
	return learner, slices.Contains(p.Goal, self)
}

func (r *Replica) endView() {
	v := r.view
	if v == nil {
		return
	}
	if r.log.open.Len() > 0 {
		r.log.seal(v)
	}
	if v.role == primary && !v.active {
		r.host.Mark("view change interrupted")
	}
	v.sender.stop()
	v.verifier.stop("the view has changed")
	r.view = nil
}

func (r *Replica) beginView(p *view.Placement, role role, kept transfers) {
	v := &viewState{Placement: *p, role: role}
	v.exchange = exchange{host: r.host, log: &r.log, header: wire.Header{Bucket: r.log.bucket, View: p.Since}}
	v.sender = sender{exchange: &v.exchange, peers: kept.outgoing, hints: role == primary}
	v.receiver = receiver{exchange: &v.exchange, role: role, startOver: r.startOver}
	v.verifier = verifier{exchange: &v.exchange, view: v, replies: &r.replies}
	v.pace.host, v.warmer.executor = r.host, r.executor
	r.view = v
	if role == primary {
		v.sender.place(p)
	} else {
		v.receiver.listen(p.Primary)
		v.receiver.incoming = kept.incoming
	}
	early := r.early
	r.early = nil
	for _, e := range early {
		r.Receive(e.from, e.Report)
	}
}

// keepIfEarly saves a report that has overtaken its view, which spares the view
// change the wait for it to be repeated.
func (r *Replica) keepIfEarly(from view.NodeID, m wire.Replication) {
	if m, ok := m.(*wire.Report); ok && (r.view == nil || m.View > r.view.Since) {
		r.early = slices.DeleteFunc(r.early, func(e report) bool { return e.from == from })
		r.early = append(r.early, report{from, m})
	}
}

func (r *Replica) onReport(from view.NodeID, m *wire.Report) {
	v := r.view
	if v.role == follower && from == v.Primary && !v.receiver.heard && len(v.sender.peers) == 0 {
		// The primary is adopting this log.
		v.sender.peers = []*progress{{to: from, member: true}}
	}
	v.sender.onReport(from, m)
}

// tryStart takes the primary through the steps before the view's first entry.
func (r *Replica) tryStart() {
	v := r.view
	if v.start != 0 || !v.adopted() || v.fenced() {
		return
	}
	v.receiver.listen(0)
	r.log.seal(v)
	v.start = r.log.last()
}

// adopted reports whether the primary's log is the best holder's, and asks for
// that log if it is not. Any holder has every committed entry, so no other
// node's log is looked at. The best of them has all that any holder has, so
// even one that lost its tail in a crash does no harm.
func (v *viewState) adopted() bool {
	best, bestEnd := v.Primary, v.log.end()
	for _, p := range v.sender.peers {
		if !slices.Contains(v.Holders, p.to) {
			continue
		}
		if p.report == nil {
			return false
		}
		if p.report.Ends[0].After(bestEnd) {
			best, bestEnd = p.to, p.report.Ends[0]
		}
	}
	if best != v.Primary && v.receiver.source == 0 {
		v.host.Mark("primary adopts another's log")
		v.receiver.listen(best)
	}
	return best == v.Primary
}

// fenced reports whether a node that was dropped may still be answering reads. A
// write that committed meanwhile would make those reads stale.
func (v *viewState) fenced() bool {
	if !slices.ContainsFunc(v.Fenced, func(id view.NodeID) bool { return !v.host.Knows(id, v.Since) }) {
		return false
	}
	// The first tick may come at once, so it does not count.
	if v.ticks <= view.ReadLeaseTicks {
		return true
	}
	v.host.Mark("fence waited out")
	return false
}

// Fenced reports whether the replica waits for some node to acknowledge a view.
func (r *Replica) Fenced() bool {
	v := r.view
	return v != nil && v.role == primary && v.start == 0 && len(v.Fenced) > 0
}

func (r *Replica) activate() {
	v := r.view
	v.active, v.trouble = true, ""
	r.executor.Interrupt()
	for _, p := range v.sender.peers {
		p.due = true // followers answer no read until they hear of it
	}
}

// waitingFor returns the members that have held this primary up for so many ticks.
func (v *viewState) waitingFor(ticks int) (nodes []view.NodeID) {
	for _, p := range v.sender.peers {
		late := p.idle >= ticks || p.to == v.receiver.source && v.receiver.quiet >= ticks
		// One that keeps turning the entries down is not waiting for its link.
		if p.member && late && max(v.host.Stalled(p.to), p.fruitless) >= ticks {
			nodes = append(nodes, p.to)
		}
	}
	return nodes
}

// Blockers returns the members for which this primary has long been waiting.
func (r *Replica) Blockers() []view.NodeID {
	if r.view == nil || r.view.role != primary {
		return nil
	}
	return r.view.waitingFor(view.BlockerTicks)
}

// tickTrouble sends callers away from a replica that is getting nowhere.
func (r *Replica) tickTrouble() {
	v := r.view
	if v.role != primary {
		if len(r.replies.held) > 0 && v.receiver.quiet >= view.TicksPerTimeout/2 {
			r.replies.takeBack(r.host.Addr(r.cfg.Self) + " cannot reach " + r.host.Addr(v.Primary))
		}
		return
	}
	var addrs []string
	for _, id := range v.waitingFor(troubleTicks) {
		addrs = append(addrs, r.host.Addr(id))
	}
	switch {
	case len(addrs) > 0:
		v.trouble = r.host.Addr(r.cfg.Self) + " is waiting for " + strings.Join(addrs, ", ")
	case !v.active && v.ticks >= troubleTicks:
		v.trouble = r.host.Addr(r.cfg.Self) + " has not finished a change of view"
	default:
		v.trouble = ""
		return
	}
	if !r.host.Managed() {
		v.trouble += ", and " + Unmanaged
		r.replies.takeBack(v.trouble) // no view is coming to release them
	}
	r.executor.RefuseQueued(v.trouble)
}

// Unmanaged ends a sentence about a node that needs the manager and lacks it.
const Unmanaged = "cannot reach a majority of the managers; bring them back or, if they are gone for good, run tsctl recover"
