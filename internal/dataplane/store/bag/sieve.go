package bag

import "slices"

// maxSifted is the most matches that a sieve looks at, beyond two for each head that it
// is asked for.
const maxSifted = 1024

// A sieve finds the heads of groups without an index of them, from the matches that block
// and the oldest that are ready. An index of groups serves one set of ranges, so a caller
// whose ranges change would otherwise build one for each call.
type sieve struct {
	blocking, ready *Search
}

func (v *sieve) close() {
	if v.ready != nil {
		v.blocking.Close()
		v.ready.Close()
		*v = sieve{}
	}
}

// startGroups begins a search with groups, through their index or with a sieve.
func (s *Search) startGroups(maySift bool, budget *int) {
	pl, xs := &s.planner, &s.bag.indexes
	s.plan(budget)
	l, left := s.strict(noLeaf)
	x := xs.find(&l)
	if x != nil {
		s.begin(x)
		return
	}
	if left == someValues && s.bag.Total() > probeItems {
		hash := l.hash()
		if maySift && xs.hasSibling(&l) && !s.bag.worthBuilding(xs.debts[hash]) {
			pl.wanted = append(pl.wanted[:0], hash)
			s.begin(nil)
			s.stage = sifting
			s.sieve.blocking = s.subsearch(StatesOf(Held, BackingOff), maxSifted)
			s.sieve.ready = s.subsearch(StatesOf(Ready), s.query.Limit)
			return
		}
		s.didScan, pl.wanted = true, pl.wanted[:0]
		delete(xs.debts, hash)
	}
	s.begin(s.obtain(&l, regardless, budget))
}

// hasSibling reports whether there is an index that differs from l only in its filter.
func (xs *indexes) hasSibling(l *layout) bool {
	for _, x := range xs.list {
		sibling := *l
		sibling.filter = x.filter
		if x.filter != nil && x.same(&sibling) {
			return true
		}
	}
	return false
}

func (s *Search) subsearch(states States, limit int) *Search {
	return s.bag.Find(Query{Template: s.query.Template, States: states, Limit: limit, IndexRoom: s.query.IndexRoom})
}

// sift works on the sieve's searches. Once they are done it answers, or asks for more of
// the ready matches, or turns to an index after all.
func (s *Search) sift(budget *int) {
	v, q := &s.sieve, &s.query
	if !v.blocking.Run(budget) || !v.ready.Run(budget) {
		return
	}
	s.didScan = s.didScan || v.blocking.Scanned() || v.ready.Scanned()
	asked, most := v.ready.query.Limit, maxSifted+2*q.Limit
	allBlocking, allReady := v.blocking.Count() < maxSifted, v.ready.Count() < asked
	if allBlocking && (allReady || q.Order == nil) {
		s.recordHeads(budget)
		if allReady || s.result.full() {
			s.ids = s.result.best.root.appendIDs(s.ids[:0], nil, nil, q.Limit)
			s.stage = answered
			v.close()
			return
		}
	}
	if !allBlocking || asked == most {
		s.startGroups(false, budget)
		return
	}
	v.ready.Close()
	v.ready = s.subsearch(StatesOf(Ready), min(8*asked, most))
}

// recordHeads makes the result the heads among the matches that the sieve has.
func (s *Search) recordHeads(budget *int) {
	s.result.clear()
	closed, r := make(map[string]bool), &s.reader
	for _, id := range slices.Concat(s.sieve.blocking.IDs(), s.sieve.ready.IDs()) {
		item, _ := s.bag.Get(id)
		*budget -= 2*costGet + len(item.Tuple)/64
		value := s.query.Group.Find(item.Tuple)
		if value != nil {
			r.key = appendIdentity(r.key[:0], value)
			if closed[string(r.key)] {
				continue
			}
			closed[string(r.key)] = true
		}
		if item.State == Ready {
			s.result.record(change{item, +1}, budget)
		}
	}
}
