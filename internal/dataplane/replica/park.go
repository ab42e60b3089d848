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

func (r *Replica) parked() bool { return r.term.Parked && r.host.Managed() }

// Parked reports whether this is a primary whose writes wait for a join.
func (r *Replica) Parked() bool { return r.term != nil && r.term.role == primary && r.parked() }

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
	t := r.term
	if t == nil || t.role != primary || !t.active {
		return s
	}
	s.Activated = t.Activated != t.Since
	if len(t.feeders) < len(t.Members) {
		return s // there are no learners
	}
	l := &r.log
	s.Ready = true
	s.Parked = r.parked() && l.open.Len() == 0 && l.committed == l.last()
	for _, f := range t.feeders {
		if !f.member {
			s.Ready = s.Ready && f.state == streaming && !f.warming &&
				f.acked >= max(t.start, l.base.Index) && l.size(f.acked, l.committed) < readyLag
			s.Parked = s.Parked && f.acked == l.last()
		}
	}
	return s
}

// Progress adds to all how much of this bucket each learner has.
func (r *Replica) Progress(all []wire.Progress) []wire.Progress {
	if r.term == nil || r.term.role != primary {
		return all
	}
	for _, f := range r.term.feeders {
		if f.member {
			continue
		}
		p := wire.Progress{Node: f.to, Total: r.log.saved.snapshot.Size() + entryOverhead}
		switch f.state {
		case transferring:
			p.Done = min(f.outgoing.done, p.Total)
		case streaming:
			p.Done = max(p.Total-r.log.size(f.acked, r.log.committed), 0)
		}
		all = wire.AddProgress(all, p)
	}
	return all
}
