package replica

import "tuplespace.example/tsd/internal/protocol/wire"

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
	// Ready: there are learners, and they are close behind.
	Ready bool
	// Parked: nothing is in flight, and the learners have everything.
	Parked bool
}

// Standing returns the zero Standing on any replica but an active primary.
func (r *Replica) Standing() (s Standing) {
	if !r.leads() {
		return s
	}
	v := r.view
	s.Activated = v.Activated != v.Since
	if len(v.sender.peers) < len(v.Members) {
		return s // there are no learners
	}
	l := &r.log
	s.Ready = true
	s.Parked = r.Parked() && l.open.Len() == 0 && l.committed == l.last()
	for _, p := range v.sender.peers {
		if !p.member {
			s.Ready = s.Ready && p.state == stateReplicate && !p.warming &&
				p.acked >= max(v.start, l.base.Index) && l.size(p.acked, l.committed) < readyLag
			s.Parked = s.Parked && p.acked == l.last()
		}
	}
	return s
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
