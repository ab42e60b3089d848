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

// Lengths of a wait, in ticks.
const (
	// fenceTicks outlasts any read lease. The first tick may come at once.
	fenceTicks = view.TicksPerTimeout + 1
	// troubleTicks pass before callers are told why a bucket does not answer.
	troubleTicks = view.TicksPerTimeout * 3 / 2
	// blockerTicks pass before the manager is told whom it waits for.
	blockerTicks = view.TicksPerTimeout * 2
)

type role uint8

const (
	primary role = iota
	follower
	learner
)

// term is a replica's part in one view.
type term struct {
	view.Placement
	role  role
	ticks int
	// active is set on a member once it knows the view to be activated.
	active  bool
	inbox   inbox
	feeders []*feeder

	// start is the index of the primary's first entry, once it has one.
	start uint64
	// trouble says why the primary has not been able to commit for some time.
	trouble string

	verifying *verifying
	hashing   *hashing
	hints     []hint
}

type report struct {
	from view.NodeID
	*wire.Report
}

// Place tells the replica its bucket's placement in the node's latest view, or
// nil if this incarnation was admitted too late to take part in it.
func (r *Replica) Place(p *view.Placement) {
	role, ok := roleIn(p, r.cfg.Self)
	if t := r.term; ok && t != nil && t.Since == p.Since {
		t.Placement = *p
		r.syncFeeders()
		return
	}
	stays := ok && role == primary && r.term != nil && r.term.role == primary
	r.endTerm()
	if !stays {
		// Under a primary that stays, waiters keep their place and answers their turn.
		r.refuseHeld("the view has changed")
		r.arbiter.RefuseAll("the view has changed")
	}
	if ok {
		r.beginTerm(p, role)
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

func (r *Replica) endTerm() {
	if r.term == nil {
		return
	}
	if r.log.open.Len() > 0 {
		r.seal()
	}
	if r.term.role == primary && !r.term.active {
		r.host.Mark("view change interrupted")
	}
	r.stopFeeding()
	r.stopVerifying("the view has changed")
	r.term = nil
}

func (r *Replica) beginTerm(p *view.Placement, role role) {
	r.term = &term{Placement: *p, role: role}
	if role == primary {
		r.syncFeeders()
	} else {
		r.term.inbox.source = p.Primary
		r.sendReport()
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
	if m, ok := m.(*wire.Report); ok && (r.term == nil || m.View > r.term.Since) {
		r.early = slices.DeleteFunc(r.early, func(e report) bool { return e.from == from })
		r.early = append(r.early, report{from, m})
	}
}

func (r *Replica) sendReport() {
	if in := &r.term.inbox; !in.reported {
		in.reported = true
		r.host.Send(in.source, &wire.Report{Header: r.header(), Ends: r.log.ends(), Committed: r.log.committed})
	}
}

func (r *Replica) onReport(from view.NodeID, m *wire.Report) {
	t := r.term
	if t.role == follower && from == t.Primary && !t.inbox.heard && len(t.feeders) == 0 {
		// The primary is adopting this log.
		t.feeders = []*feeder{{to: from, member: true}}
	}
	if f := t.feeder(from); f != nil {
		if f.report = m; f.state == unreported {
			f.idle = 0
		}
	}
}

// tryStart takes the primary through the steps before the view's first entry.
func (r *Replica) tryStart() {
	t := r.term
	if t.start != 0 || !r.adopted() || r.fenced() {
		return
	}
	t.inbox = inbox{}
	r.seal()
	t.start = r.log.last()
}

// adopted reports whether the primary's log is the best holder's, and asks for
// that log if it is not. Any holder has every committed entry, so no other
// node's log is looked at. The best of them has all that any holder has, so
// even one that lost its tail in a crash does no harm.
func (r *Replica) adopted() bool {
	t := r.term
	best, bestEnd := r.cfg.Self, r.log.end()
	for _, f := range t.feeders {
		if !slices.Contains(t.Holders, f.to) {
			continue
		}
		if f.report == nil {
			return false
		}
		if end := f.report.Ends[0]; end.After(bestEnd) {
			best, bestEnd = f.to, end
		}
	}
	if best != r.cfg.Self && t.inbox.source == 0 {
		r.host.Mark("primary adopts another's log")
		t.inbox.source = best
		r.sendReport()
	}
	return best == r.cfg.Self
}

// fenced reports whether a node that was dropped may still be answering reads.
func (r *Replica) fenced() bool {
	t := r.term
	if !slices.ContainsFunc(t.Fenced, func(id view.NodeID) bool { return !r.host.Knows(id, t.Since) }) {
		return false
	}
	if t.ticks < fenceTicks {
		return true
	}
	r.host.Mark("fence waited out")
	return false
}

// Fenced reports whether the replica waits for some node to acknowledge a view.
func (r *Replica) Fenced() bool {
	return r.term != nil && r.term.role == primary && r.term.start == 0 && len(r.term.Fenced) > 0
}

func (r *Replica) activate() {
	t := r.term
	t.active, t.trouble = true, ""
	r.arbiter.RestartLeases()
	for _, f := range t.feeders {
		f.due = true // followers answer no read until they hear of it
	}
}

// waitingFor returns the members that have held this primary up for so many ticks.
func (r *Replica) waitingFor(ticks int) (nodes []view.NodeID) {
	t := r.term
	if t == nil || t.role != primary {
		return nil
	}
	for _, f := range t.feeders {
		if f.member && (f.idle >= ticks || f.to == t.inbox.source && t.inbox.quiet >= ticks) {
			nodes = append(nodes, f.to)
		}
	}
	return nodes
}

// Blockers returns the members for which this primary has long been waiting.
func (r *Replica) Blockers() []view.NodeID { return r.waitingFor(blockerTicks) }

// tickTrouble sends callers away from a replica that is getting nowhere.
func (r *Replica) tickTrouble() {
	t := r.term
	if t.role != primary {
		if len(r.answers.held) > 0 && t.inbox.quiet >= view.TicksPerTimeout/2 {
			r.refuseHeld(r.host.Addr(r.cfg.Self) + " cannot reach " + r.host.Addr(t.Primary))
		}
		return
	}
	var addrs []string
	for _, id := range r.waitingFor(troubleTicks) {
		addrs = append(addrs, r.host.Addr(id))
	}
	switch {
	case len(addrs) > 0:
		t.trouble = r.host.Addr(r.cfg.Self) + " is waiting for " + strings.Join(addrs, ", ")
	case !t.active && t.ticks >= troubleTicks:
		t.trouble = r.host.Addr(r.cfg.Self) + " has not finished a change of view"
	default:
		t.trouble = ""
		return
	}
	if !r.host.Managed() {
		t.trouble += ", and " + Unmanaged
		r.refuseHeld(t.trouble) // no view is coming to release them
	}
	r.arbiter.RefuseQueued(t.trouble)
}

// Unmanaged ends a sentence about a node that needs the manager and lacks it.
const Unmanaged = "cannot reach a majority of the managers; bring them back or, if they are gone for good, run tsctl recover"
