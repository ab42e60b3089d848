package bag

import (
	"slices"
	"sync"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
)

const (
	// probeItems is how many items a search tries before it asks for a new index.
	// A small bag, or a queue that is taken from its head, never gets one.
	probeItems = 32
	// maxBacklog is how many changes a search may be behind before it starts again.
	maxBacklog = 1 << 16
	// maxPooled bounds the length of the slices that a closed search keeps.
	maxPooled = 256
)

// A stage is where a search gets its candidates.
type stage uint8

const (
	starting stage = iota
	probing        // from the first few items
	scanning       // from all items
	building       // from nowhere, until its index is complete
	walking        // from its index
)

// Search finds or counts the matches of a template, a budget at a time.
//
// Its result covers the part of the bag that it has passed. Changes to that part
// wait in a backlog, which it works off before it moves on, so that the writer
// never pays for matching.
type Search struct {
	bag      *Bag
	template *packed.Template
	limit    int

	ids     []uint64 // sorted, and perhaps more than limit
	count   int      // if limit is 0
	backlog []change
	settled int // how much of the backlog is worked off

	stage   stage
	scanned cursor
	tried   int // items that scanned has passed
	plan    plan
	index   *index
	spans   spans
}

var searchPool = sync.Pool{New: func() any { return new(Search) }}

// Search starts a search for the oldest limit visible matches of t. With a limit
// of 0 it counts all of them. The search must be closed.
func (b *Bag) Search(t *packed.Template, limit int) *Search {
	s := searchPool.Get().(*Search)
	s.bag, s.template, s.limit = b, t, limit
	b.searches = append(b.searches, s)
	return s
}

// Run works until the search is done or the budget is spent, and subtracts what
// it used, in units of about 50 ns. It finishes the step that it is in, such as
// matching one tuple, so the budget may end below zero.
//
// The bag may be changed between calls. When Run returns true, the result is
// exact for the bag as it is then.
func (s *Search) Run(budget *int) (done bool) {
	for !s.done() {
		switch {
		case *budget <= 0:
			return false
		case len(s.backlog) > 0:
			s.catchUp(budget)
		default:
			s.advance(budget)
		}
	}
	return true
}

// IDs returns the matches, oldest first, or none if the search counts. The slice
// is valid until the next Run or Close, whatever happens to the bag.
func (s *Search) IDs() []uint64 { return s.ids[:min(len(s.ids), s.limit)] }

// Count returns the number of matches, up to the limit if there is one.
func (s *Search) Count() int { return s.count + len(s.IDs()) }

// Close ends the search, which must not be used again.
func (s *Search) Close() {
	i := slices.Index(s.bag.searches, s)
	s.bag.searches = slices.Delete(s.bag.searches, i, i+1)
	s.restart(starting)
	s.bag, s.template, s.plan.ranged = nil, nil, nil
	s.ids = s.ids[:0]
	if max(cap(s.ids), cap(s.backlog), cap(s.spans), cap(s.plan.shape)) <= maxPooled {
		searchPool.Put(s)
	}
}

// restart forgets all progress. It leaves ids, which the caller may be reading.
func (s *Search) restart(at stage) {
	if s.index != nil {
		s.index.users--
	}
	s.clearBacklog()
	s.stage, s.index, s.spans = at, nil, s.spans[:0]
	s.scanned, s.tried = cursor{}, 0
}

func (s *Search) clearResult() { s.ids, s.count = s.ids[:0], 0 }

func (s *Search) clearBacklog() {
	clear(s.backlog)
	s.backlog, s.settled = s.backlog[:0], 0
}

func (s *Search) full() bool { return s.limit > 0 && len(s.ids) >= s.limit }

func (s *Search) done() bool {
	if len(s.backlog) > 0 {
		return false
	}
	switch s.stage {
	case probing, scanning:
		if s.full() {
			return true
		}
		p, _ := s.bag.table.next(s.scanned)
		return p == nil
	case walking:
		return len(s.spans) == 0 || s.full() && s.ids[s.limit-1] <= s.spans[0].floor
	}
	return false
}

func (s *Search) advance(budget *int) {
	switch s.stage {
	case starting:
		s.start(budget)
	case probing, scanning:
		if s.stage == probing && s.tried >= probeItems {
			s.seekIndex(budget, true)
		} else {
			s.scan(budget)
		}
	case building:
		if s.index.complete {
			s.startWalk(budget)
		} else {
			s.index.build(&s.bag.table, budget)
		}
	case walking:
		if s.limit > 0 {
			s.walkByAge(budget)
		} else {
			s.walkByKey(budget)
		}
	}
}

func (s *Search) start(budget *int) {
	s.clearResult()
	s.stage = probing
	if b := s.bag; len(b.indexes.list) > 0 && b.visible+b.held > probeItems/4 {
		s.seekIndex(budget, false)
	}
}

// seekIndex moves the search to the index of its shape, if it can have one.
func (s *Search) seekIndex(budget *int, create bool) {
	s.plan.reset(s.template, true)
	*budget -= 2 + len(s.template.Bytes())/32 + len(s.plan.hashes)
	x := s.bag.indexes.find(&s.plan)
	if x == nil && create {
		s.stage = scanning
		x = s.bag.indexes.create(&s.plan, s.bag.visible)
	}
	if x != nil {
		s.restart(building)
		s.clearResult()
		s.index = x
		x.users++
		if x.example == nil && len(s.template.Bytes()) <= maxExample {
			x.example = slices.Clone(s.template.Bytes())
		}
	}
}

// scan tries up to a page more of the bag.
func (s *Search) scan(budget *int) {
	p, i := s.bag.table.next(s.scanned)
	for ; i < len(p.slots) && *budget > 0 && !s.full(); i++ {
		if s.stage == probing && s.tried == probeItems {
			return
		}
		slot := &p.slots[i]
		s.scanned = past(slot.id)
		s.tried++
		if slot.held {
			*budget--
		} else if s.matches(p.tuple(slot), budget) {
			s.record(slot.id, +1, budget)
		}
	}
}

func (s *Search) matches(tuple []byte, budget *int) bool {
	*budget -= s.template.Cost(len(tuple))
	return s.template.Match(tuple)
}

// record adds a match to the result (+1), or takes it out (-1).
func (s *Search) record(id uint64, delta int, budget *int) {
	if s.limit == 0 {
		s.count += delta
		return
	}
	i, found := slices.BinarySearch(s.ids, id)
	*budget -= (len(s.ids) - i) / 256
	if delta > 0 && !found {
		s.ids = slices.Insert(s.ids, i, id)
	} else if delta < 0 && found {
		s.ids = slices.Delete(s.ids, i, i+1)
	}
}

// note hears of a change to the bag.
func (s *Search) note(c change) {
	switch {
	case s.stage != walking && !s.scanned.passed(c.id):
	case len(s.backlog) == maxBacklog:
		s.restart(starting)
	default:
		s.backlog = append(s.backlog, c)
	}
}

// catchUp applies the oldest change of the backlog to the result.
func (s *Search) catchUp(budget *int) {
	c := s.backlog[s.settled]
	if s.settled++; s.settled == len(s.backlog) {
		s.clearBacklog()
	}
	if s.matches(c.tuple, budget) && !s.willCount(c) {
		s.record(c.id, c.delta, budget)
	}
}
