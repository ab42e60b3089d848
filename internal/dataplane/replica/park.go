package replica

import (
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// Learners copy a bucket while it runs. When little is left, the manager parks
// it: the primary commits what it has ordered, and new writes wait in line, while
// reads go on and waiters keep their place. Once the learners have everything,
// the view that makes them members has nothing left to copy.
//
// No promise rests on parking, since a learner is no holder until that view is
// activated. So a primary that loses the manager can unpark by itself.

// readyLag is how many bytes a learner may be behind when the bucket is parked.
const readyLag = 1 << 20

// Parked reports whether this is a primary whose writes wait for a join.
func (r *Replica) Parked() bool {
	v := r.view
	return v != nil && v.role == primary && v.Parked && r.host.Managed()
}

// Standing is what a primary has to tell the manager of its bucket.
type Standing struct {
	// Activated: the view is activated, and the manager does not know.
	Activated bool
	// Ready: some learner is close behind.
	Ready bool
	// Parked: nothing is in flight, and each such learner has everything.
	Parked bool
}

// Standing returns the zero Standing on any replica but an active primary.
func (r *Replica) Standing() (s Standing) {
	if !r.leads() {
		return s
	}
	v := r.view
	s.Activated = v.Activated != v.Since
	l := &r.log
	complete := true
	for _, p := range v.sender.peers {
		if !p.member && r.closeBehind(p) {
			s.Ready = true
			complete = complete && p.acked == l.last()
		}
	}
	s.Parked = s.Ready && complete && r.Parked() && l.open.Len() == 0 && l.committed == l.last()
	return s
}

func (r *Replica) closeBehind(p *progress) bool {
	l := &r.log
	return p.state == stateReplicate && !p.warming &&
		p.acked >= max(r.view.start, l.base.Index) && l.size(p.acked, l.committed) < readyLag
}

// Lagging returns the learners of this primary that are not close behind.
func (r *Replica) Lagging() (learners []view.NodeID) {
	if !r.leads() {
		return nil
	}
	for _, p := range r.view.sender.peers {
		if !p.member && !r.closeBehind(p) {
			learners = append(learners, p.to)
		}
	}
	return learners
}

// Progress adds to all how much of this bucket each learner has.
func (r *Replica) Progress(all []wire.Progress) []wire.Progress {
	if r.view == nil || r.view.role != primary {
		return all
	}
	for _, p := range r.view.sender.peers {
		if p.member {
			continue
		}
		copied := wire.Progress{Node: p.to, Total: r.log.saved.snapshot.Size() + entryOverhead}
		switch p.state {
		case stateSnapshot:
			copied.Done = min(p.outgoing.done, copied.Total)
		case stateReplicate:
			copied.Done = max(copied.Total-r.log.size(p.acked, r.log.committed), 0)
		}
		all = wire.AddProgress(all, copied)
	}
	return all
}
