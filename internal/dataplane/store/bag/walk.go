package bag

import (
	"container/heap"
	"slices"
)

// maxSpans bounds the pieces that a walk cuts its ranges into. One that needs
// more has met so many candidates that it does as well to scan.
const maxSpans = 4 * maxHashes

// A span is keys that a search has yet to visit. It names keys and not nodes, so
// it outlasts changes to the index.
type span struct {
	first, last keyBuffer // both included
	// floor is at most the ID of any key in the span, but for those added since
	// the walk began, which the backlog covers.
	floor uint64
	// oldest is the key with the ID floor, if located.
	oldest  keyBuffer
	located bool
}

// spans is a heap by floor in a search that finds, and a list in key order in
// one that counts.
type spans []span

func (h *spans) Len() int           { return len(*h) }
func (h *spans) Less(i, j int) bool { return (*h)[i].floor < (*h)[j].floor }
func (h *spans) Swap(i, j int)      { (*h)[i], (*h)[j] = (*h)[j], (*h)[i] }

// Push admits the span that was just appended, and Pop returns nothing, so that
// no span is allocated to pass through an interface.
func (h *spans) Push(any) {}

func (h *spans) Pop() any {
	*h = (*h)[:len(*h)-1]
	return nil
}

// startWalk makes a span for each hash, the lowest last.
func (s *Search) startWalk(budget *int) {
	var sp span
	s.plan.bounds(sp.first[:s.index.width], sp.last[:s.index.width])
	s.spans = slices.Grow(s.spans, len(s.plan.hashes))
	for _, h := range slices.Backward(s.plan.hashes) {
		sp.first[0], sp.last[0] = h, h
		s.spans = append(s.spans, sp)
	}
	*budget -= len(s.spans)
	s.stage = walking
}

// walkByAge takes one step towards the oldest candidate that is left.
func (s *Search) walkByAge(budget *int) {
	switch top := &s.spans[0]; {
	case len(s.spans) >= maxSpans:
		s.restart(scanning)
		s.clearResult()
	case top.located:
		s.try(top.floor, budget)
		s.cutTop()
	case s.locate(top, budget):
		heap.Fix(&s.spans, 0)
	default:
		heap.Pop(&s.spans)
	}
}

// oneRank reports whether the span's keys differ only in their IDs, which makes
// key order the order of age.
func (sp *span) oneRank(width int) bool {
	return slices.Equal(sp.first[:width-1], sp.last[:width-1])
}

// locate finds the oldest key of sp, and reports whether there is one.
func (s *Search) locate(sp *span, budget *int) bool {
	width := s.index.width
	first, last := key(sp.first[:width]), key(sp.last[:width])
	var k key
	if sp.oneRank(width) {
		*budget -= costSeek
		if words := s.index.tree.from(first); len(words) > 0 && !last.less(words) {
			k = words[:width]
		}
	} else {
		*budget -= costOldest
		k = s.index.tree.oldest(first, last)
	}
	if k == nil {
		return false
	}
	copy(sp.oldest[:], k)
	sp.floor, sp.located = k.id(), true
	return true
}

// cutTop replaces the top span with its parts on either side of its oldest key.
func (s *Search) cutTop() {
	width, top := s.index.width, &s.spans[0]
	top.located = false
	if !top.oneRank(width) && top.first != top.oldest {
		before := *top
		before.last = top.oldest
		key(before.last[:width]).decrement()
		s.spans = append(s.spans, before)
		heap.Push(&s.spans, nil) // its floor ties with the top's, which stays
		top = &s.spans[0]
	}
	if top.oldest == top.last {
		heap.Pop(&s.spans)
		return
	}
	top.first = top.oldest
	key(top.first[:width]).increment()
}

// walkByKey counts up to a leaf more of the lowest span.
func (s *Search) walkByKey(budget *int) {
	width, sp := s.index.width, &s.spans[len(s.spans)-1]
	first, last := key(sp.first[:width]), key(sp.last[:width])
	*budget -= costSeek
	words := s.index.tree.from(first)
	for len(words) > 0 && !last.less(words) {
		k := key(words[:width])
		if s.try(k.id(), budget); !k.less(last) {
			break
		}
		copy(first, k)
		first.increment()
		if words = words[width:]; len(words) == 0 || *budget <= 0 {
			return
		}
	}
	s.spans.Pop()
}

// willCount reports whether a count by key has yet to reach c, which matches.
func (s *Search) willCount(c change) bool {
	if s.stage != walking || s.limit > 0 || len(s.spans) == 0 {
		return false
	}
	var buf keyBuffer
	k := key(buf[:s.index.width])
	return s.index.shape.key(k, c.id, c.tuple) && !k.less(s.spans[len(s.spans)-1].first[:])
}

// try records a candidate if it is still there, and matches.
func (s *Search) try(id uint64, budget *int) {
	*budget -= costGet
	if item, ok := s.bag.Get(id); ok && !item.Held && s.matches(item.Tuple, budget) {
		s.record(id, +1, budget)
	}
}
