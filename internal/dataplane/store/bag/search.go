package bag

import (
	"slices"
	"sync"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
)

const (
	// probeItems is how many items a search tries in vain before it asks for a better
	// index. A small bag, or a queue that is taken from its head, never gets one.
	probeItems = 32
	// Passing over so many items in other states costs as much as trying one.
	hiddenPerTry = 16
	// ScanMisses is how many items a search through an index, or a listing, tries in
	// vain before it counts as a scan.
	ScanMisses = 1024
	// A search starts again when it is behind by so many changes, or keeps so many
	// bytes of tuples that have gone.
	maxBacklog      = 1 << 16
	maxBacklogBytes = 32 << 20
	// maxPooled bounds the length of the slices that a closed search keeps.
	maxPooled = 256
)

// A stage is where a search gets its candidates.
type stage uint8

const (
	starting stage = iota
	scanning       // from the table
	building       // from nowhere, until its index is ready
	walking        // from its index
	sifting        // from its sieve
	answered       // from nowhere: it got its result in one step, and a change voids it
)

// Search finds or counts the matches of a query, a budget at a time.
//
// Its result covers the part of the bag that it has passed. Changes wait in a backlog,
// which it works off before it moves on, so that the writer never pays for matching.
type Search struct {
	bag   *Bag
	query Query
	ids   []uint64

	stage   stage
	result  result
	backlog backlog
	planner planner
	reader  reader

	scanned cursor
	hidden  int // items in other states that the scan has passed
	index   *index
	walk    walk
	sieve   sieve

	didScan bool
}

var searchPool = sync.Pool{New: func() any { return new(Search) }}

// Find starts a search, which must be closed.
func (b *Bag) Find(q Query) *Search {
	s := searchPool.Get().(*Search)
	s.bag, s.query = b, q
	s.query.normalize()
	s.result.limit, s.result.order, s.result.spare = q.Limit, s.query.ordering(), minSpare
	s.planner.nextReview = probeItems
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
		if *budget <= 0 {
			return false
		}
		s.step(budget)
	}
	if s.stage != answered {
		s.ids = s.result.best.root.appendIDs(s.ids[:0], nil, nil, s.query.Limit)
	}
	return true
}

// IDs returns the matches in the order asked for, or none if the search counts. The
// slice is valid until the next Run or Close, whatever happens to the bag.
func (s *Search) IDs() []uint64 { return s.ids }

// Count returns the number of matches, up to the limit if there is one.
func (s *Search) Count() int { return s.result.count + len(s.ids) }

// Scanned reports whether the search read through more than a few items for want of
// an index. Building one that other templates can use as well does not count.
func (s *Search) Scanned() bool { return s.didScan || s.planner.misses > ScanMisses }

// Close ends the search, which must not be used again.
func (s *Search) Close() {
	i := slices.Index(s.bag.searches, s)
	s.bag.searches = slices.Delete(s.bag.searches, i, i+1)
	s.use(nil)
	s.sieve.close()
	s.planner.release(&s.bag.indexes)
	s.backlog.clear()
	s.result.release()
	s.reader.release()
	s.bag, s.query, s.ids = nil, Query{}, s.ids[:0]
	s.stage, s.hidden, s.didScan = starting, 0, false
	if max(cap(s.ids), cap(s.backlog.changes)) <= maxPooled {
		searchPool.Put(s)
	}
}

// use makes x, which may be nil, the index that the search depends on.
func (s *Search) use(x *index) {
	if s.index != nil {
		s.index.users--
		s.walk.release()
	}
	s.index = x
	if x != nil {
		x.users++
		s.bag.indexes.touch(x)
	}
}

// begin forgets all progress, and goes on through x, or with a scan if x is nil.
func (s *Search) begin(x *index) {
	s.use(x)
	s.sieve.close()
	s.result.clear()
	s.backlog.clear()
	s.stage, s.scanned = scanning, cursor{}
	if x != nil {
		s.stage = building
	}
}

func (s *Search) done() bool {
	if s.stage == answered {
		return true
	}
	if !s.backlog.empty() || s.result.depleted() {
		return false
	}
	switch s.stage {
	case scanning:
		if s.query.Order == nil && s.result.full() {
			return true
		}
		p, _ := s.bag.table.next(s.scanned)
		return p == nil
	case walking:
		return s.walk.done(&s.result)
	}
	return false
}

func (s *Search) step(budget *int) {
	switch {
	case !s.backlog.empty():
		s.catchUp(budget)
	case s.stage == starting:
		s.start(budget)
	case s.result.depleted():
		s.result.spare *= 4
		s.begin(s.index)
	case s.stage == building || s.index != nil && len(s.index.pending) > 0:
		s.build(budget)
	case s.planner.misses >= s.planner.nextReview:
		s.review(budget)
	default:
		before := *budget
		switch s.stage {
		case scanning:
			s.scan(budget)
		case sifting:
			s.sift(budget)
		default:
			s.advance(budget)
		}
		s.planner.spent += before - *budget
	}
}

func (s *Search) start(budget *int) {
	b, q := s.bag, &s.query
	switch {
	case q.Limit == 0 && q.Template.Bytes()[0] == byte(tuplecodec.Rest):
		*budget--
		s.result.count, s.stage = b.countOf(q.States), answered
	case q.Group != nil:
		s.startGroups(true, budget)
	case q.Limit == 1 && q.Order == nil && s.tryFirst(budget):
		s.stage = answered
	case len(b.indexes.list) > 0 && b.Total() > probeItems/4:
		s.begin(s.bestIndex(budget))
	default:
		s.begin(nil)
	}
}

// tryFirst answers with the bag's first item if that matches, as it does in a plain queue.
func (s *Search) tryFirst(budget *int) bool {
	p, i := s.bag.table.next(cursor{})
	if p == nil || s.query.Template.Rereads() || !s.query.States.has(p.slots[i].state) {
		return false
	}
	if !s.matches(p.tuple(&p.slots[i]), budget) {
		return false
	}
	s.use(nil)
	s.ids = append(s.ids[:0], p.slots[i].id)
	return true
}

// build brings the index up to date, and then starts to use it.
func (s *Search) build(budget *int) {
	x, states := s.index, s.query.indexed()
	if !x.ready(states) {
		x.build(s.bag, states, budget)
	}
	if s.stage != building || !x.ready(states) {
		return
	}
	s.walk.start(&s.planner.plan, x, &s.query)
	s.stage = walking
	if s.walk.isAnswer() {
		// For groups this is more than a short cut. A change to one member can replace
		// its group's head, which a backlog would not show.
		s.ids = s.walk.appendIDs(s.ids[:0], s.query.Limit)
		*budget -= costSeek + len(s.ids)/4
		s.stage = answered
	}
}

// scan tries up to a page more of the bag.
func (s *Search) scan(budget *int) {
	q, pl := &s.query, &s.planner
	s.didScan = s.didScan || pl.misses >= probeItems
	p, i := s.bag.table.next(s.scanned)
	if !p.has(q.States) {
		s.scanned = p.end()
		pl.misses++
		*budget--
		return
	}
	for ; i < len(p.slots) && *budget > 0 && pl.misses < pl.nextReview; i++ {
		s.scanned = past(p.slots[i].id)
		if q.States.has(p.slots[i].state) {
			s.try(p.item(i), q.Order == nil, budget)
			if q.Order == nil && s.result.full() {
				return
			}
			continue
		}
		s.hidden++
		if s.hidden == hiddenPerTry {
			s.hidden = 0
			pl.misses++
			*budget--
		}
	}
}

// try records item if it matches. Even a match is work that a better index would have
// spared, unless candidates come in the order that was asked for.
func (s *Search) try(item Item, inOrder bool, budget *int) {
	if !s.matches(item.Tuple, budget) {
		s.planner.reject(item.ID)
		return
	}
	s.result.record(change{item, +1}, budget)
	if !inOrder || s.query.Limit == 0 {
		s.planner.misses++
	}
}

func (s *Search) matches(tuple []byte, budget *int) bool {
	*budget -= s.query.Template.Cost(len(tuple))
	return s.query.Template.Match(tuple)
}

// note hears of a change to the bag. It leaves the result, which the caller may be
// reading.
func (s *Search) note(c change) {
	switch {
	case s.stage == answered && s.index != nil:
		s.stage = building
	case s.stage == answered:
		s.stage = starting
	case s.stage == starting, s.stage == building, s.stage == sifting, !s.query.States.has(c.State):
	case s.stage == scanning && !s.scanned.passed(c.ID):
	case !s.backlog.push(c):
		s.backlog.clear()
		s.stage = starting
	}
}

// catchUp applies the oldest change of the backlog to the result.
func (s *Search) catchUp(budget *int) {
	c := s.backlog.pop()
	if !s.matches(c.Tuple, budget) {
		return
	}
	// A count takes in what lies ahead of it when it gets there.
	if s.stage == walking && s.query.Limit == 0 && s.walk.ahead(s.index.key(&s.reader, c.Item)) {
		return
	}
	s.result.record(c, budget)
}

// A backlog is a queue of changes.
type backlog struct {
	changes []change
	popped  int
	bytes   int // of the tuples in it that went
}

func (l *backlog) empty() bool { return len(l.changes) == 0 }

func (l *backlog) clear() {
	clear(l.changes)
	*l = backlog{changes: l.changes[:0]}
}

// push adds c, and reports whether there was room.
func (l *backlog) push(c change) bool {
	if c.delta < 0 {
		l.bytes += len(c.Tuple)
	}
	if len(l.changes) == maxBacklog || l.bytes > maxBacklogBytes {
		return false
	}
	l.changes = append(l.changes, c)
	return true
}

func (l *backlog) pop() change {
	c := l.changes[l.popped]
	l.changes[l.popped] = change{}
	l.popped++
	if c.delta < 0 {
		l.bytes -= len(c.Tuple)
	}
	if l.popped == len(l.changes) {
		l.clear()
	}
	return c
}
