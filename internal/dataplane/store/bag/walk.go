package bag

import (
	"bytes"
	"container/heap"
	"math"
	"slices"
)

// maxCuts bounds the pieces that a walk by age cuts its ranges into, beyond one for
// each match. One that needs more does as well to read them all.
const maxCuts = 4096

// A gait is how a walk goes through its ranges.
type gait uint8

const (
	// merging takes the least of the ranges' first keys. It suits an index in which
	// each range is in the order that the query asks for.
	merging gait = iota
	// byAge takes the oldest key of any range, and cuts the range in two there.
	byAge
	// byKey reads one range after another to its end.
	byKey
	// counting takes each range's size from the tree, and reads no key.
	counting
)

// A walk is a search's way through an index. It names keys and not nodes, so it
// outlasts changes to the index.
type walk struct {
	lookup
	gait gait
	// opened says how many of the ranges have been made spans.
	ranges, opened int
	// spans is a heap in a walk that is in order. Otherwise it has one at most.
	spans spans
	// scratch is for ranges that are used at once.
	scratch span
}

// A span is keys that a walk has yet to visit.
type span struct {
	from, to []byte
	// next is the key that comes first in the query's order, unless it is stale. Then
	// the span's keys come after it, but for those that were added since the walk began,
	// which the backlog covers.
	next  []byte
	stale bool
	// sortFrom is where the part of next starts that gives the query's order.
	sortFrom int
}

func (sp *span) floor() []byte { return sp.next[sp.sortFrom:] }

type spans []span

func (h *spans) Len() int           { return len(*h) }
func (h *spans) Less(i, j int) bool { return bytes.Compare((*h)[i].floor(), (*h)[j].floor()) < 0 }
func (h *spans) Swap(i, j int)      { (*h)[i], (*h)[j] = (*h)[j], (*h)[i] }

// Push admits the span that extend added, and Pop returns nothing, so that no span
// is allocated to pass through an interface.
func (h *spans) Push(any) {}

func (h *spans) Pop() any {
	*h = (*h)[:len(*h)-1]
	return nil
}

// extend adds a span at the end, with the buffers of one that was there before.
func (h *spans) extend() *span {
	*h = slices.Grow(*h, 1)[:len(*h)+1]
	return &(*h)[len(*h)-1]
}

func (w *walk) start(p *plan, x *index, q *Query) {
	w.lookup = newLookup(p, x, q.States)
	w.ranges, w.opened, w.spans = w.len(), 0, w.spans[:0]
	switch {
	case q.Limit == 0 && w.exact():
		w.gait = counting
	case q.Limit == 0 || !x.order.equal(q.ordering()):
		w.gait = byKey
	case x.column != noLeaf:
		w.gait = byAge
	default:
		w.gait = merging
	}
}

// release lets go of the index, and of memory that is too much to keep.
func (w *walk) release() {
	w.lookup = lookup{}
	size := cap(w.scratch.from) + cap(w.scratch.to)
	for _, sp := range w.spans[:cap(w.spans)] {
		size += 64 + cap(sp.from) + cap(sp.to) + cap(sp.next)
	}
	if size > maxKept {
		*w = walk{}
	}
}

func (w *walk) inOrder() bool { return w.gait == merging || w.gait == byAge }

func (w *walk) done(r *result) bool {
	if w.opened < w.ranges {
		return false
	}
	return len(w.spans) == 0 || w.inOrder() && r.fullUpTo(w.spans[0].floor())
}

// ahead reports whether a walk in key order has yet to reach key, which is in one of
// its ranges.
func (w *walk) ahead(key []byte) bool {
	if len(w.spans) > 0 {
		return bytes.Compare(key, w.spans[0].from) >= 0
	}
	if w.opened == w.ranges {
		return false
	}
	w.get(w.opened, &w.scratch)
	return bytes.Compare(key, w.scratch.from) >= 0
}

// open sets sp to the next range.
func (w *walk) open(sp *span) *span {
	w.get(w.opened, sp)
	w.opened++
	return sp
}

// isAnswer reports whether the walk has one range, of matches only, in the right order.
func (w *walk) isAnswer() bool { return w.gait == merging && w.ranges == 1 && w.exact() }

// appendIDs appends the first IDs of a walk that has one range.
func (w *walk) appendIDs(ids []uint64, limit int) []uint64 {
	sp := w.open(&w.scratch)
	return w.index.tree.root.appendIDs(ids, sp.from, sp.to, limit)
}

// locate sets sp.next, and reports whether the span has a key.
func (w *walk) locate(sp *span, budget *int) bool {
	var at place
	if w.gait == byAge {
		*budget -= costOldest
		at = w.index.tree.root.oldestIn(sp.from, sp.to, place{})
	} else {
		*budget -= costSeek
		at = w.index.tree.seek(sp.from)
	}
	if at.block == nil {
		return false
	}
	sp.next, sp.stale = at.appendKey(sp.next[:0]), false
	*budget -= len(sp.next) / 256
	if w.gait == byAge {
		sp.sortFrom = len(sp.next) - idSize
	}
	return bytes.Compare(sp.next, sp.to) < 0
}

// pass takes the next key out of the first span.
func (w *walk) pass() {
	if w.gait == byAge {
		before := w.spans.extend()
		first := &w.spans[0]
		before.from = append(before.from[:0], first.from...)
		before.to = append(before.to[:0], first.next...)
		before.next = append(before.next[:0], first.next...)
		before.sortFrom, before.stale = first.sortFrom, true
		heap.Push(&w.spans, nil) // It ties with the first, which therefore stays first.
	}
	first := &w.spans[0]
	first.from, first.stale = append(append(first.from[:0], first.next...), 0), true
}

// advance takes one step of the search's walk.
func (s *Search) advance(budget *int) {
	w := &s.walk
	switch {
	case w.gait == counting:
		sp := w.open(&w.scratch)
		s.result.count += w.index.tree.root.count(sp.from, sp.to)
		*budget -= costCount
	case w.gait == byKey:
		s.readLeaf(budget)
	case w.opened < w.ranges:
		if w.locate(w.open(w.spans.extend()), budget) {
			heap.Push(&w.spans, nil)
		} else {
			w.spans.Pop()
		}
	case len(w.spans)-w.ranges-maxCuts > s.query.Limit:
		s.stopCutting(budget)
	case !w.spans[0].stale:
		s.tryID(idOf(w.spans[0].next), budget)
		w.pass()
	case w.locate(&w.spans[0], budget):
		heap.Fix(&w.spans, 0)
	default:
		// What locate left in the span is no key of its own, and may not be compared.
		w.spans.Swap(0, len(w.spans)-1)
		w.spans.Pop()
		heap.Fix(&w.spans, 0)
	}
}

// readLeaf tries up to a leaf more of the current range.
func (s *Search) readLeaf(budget *int) {
	w := &s.walk
	if len(w.spans) == 0 {
		w.open(w.spans.extend())
	}
	sp := &w.spans[0]
	*budget -= costSeek
	at, end := w.index.tree.seek(sp.from), 0
	if at.block != nil {
		end, _ = at.search(sp.to)
	}
	for ; at.i < end; at.i++ {
		s.tryID(at.id(at.i), budget)
		if *budget <= 0 || at.i+1 == at.len() {
			sp.from = append(at.appendKey(sp.from[:0]), 0)
			return
		}
	}
	w.spans.Pop()
}

// stopCutting gives up a walk by age for one by key. If the ranges are much of the bag
// it scans instead, which can stop early.
func (s *Search) stopCutting(budget *int) {
	w := &s.walk
	if 4*w.size(&w.scratch, budget) < s.bag.Total() {
		w.gait, w.opened, w.spans = byKey, 0, w.spans[:0]
		return
	}
	s.begin(nil)
	s.planner.nextReview = math.MaxInt // A review would come back to the same index.
}

// tryID tries a candidate, if it is still there.
func (s *Search) tryID(id uint64, budget *int) {
	*budget -= costGet
	item, ok := s.bag.Get(id)
	if ok && s.query.States.has(item.State) {
		s.try(item, s.walk.inOrder(), budget)
	}
}
