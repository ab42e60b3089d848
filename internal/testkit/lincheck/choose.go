package lincheck

import (
	"bytes"
	"cmp"
	"slices"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// matches appends the places of the matches in a state, oldest first, up to limit.
// The zero state stands for Ready.
func (w *world) matches(places []int, template *tuplecodec.Template, state wire.State, limit int) []int {
	state = cmp.Or(state, wire.Ready)
	for i := 0; i < len(w.items) && len(places) < limit; i++ {
		it := &w.items[i]
		if (state == wire.AnyState || state == it.state()) && template.Match(it.tuple.bytes) {
			places = append(places, i)
		}
	}
	return places
}

// choose appends the places of what an in or an rd gets, in the order of its result.
func (w *world) choose(places []int, s *step, limit int) []int {
	switch {
	case s.Group != nil:
		places = w.heads(places, s)
	case s.Order != nil:
		places = w.matches(places, s.template, s.Request.State, len(w.items))
	default:
		return w.matches(places, s.template, s.Request.State, limit)
	}
	if s.Order != nil {
		slices.SortStableFunc(places, func(i, j int) int { return s.compare(w.items[i].tuple, w.items[j].tuple) })
	}
	return places[:min(len(places), limit)]
}

// heads appends the place of the oldest ready match in each group that is not blocked.
func (w *world) heads(places []int, s *step) []int {
	all := w.matches(nil, s.template, wire.AnyState, len(w.items))
	closed := map[string]bool{}
	for _, i := range all {
		it := &w.items[i]
		if it.tx != 0 || it.backingOff {
			closed[string(s.Group.Find(it.tuple.bytes))] = true
		}
	}
	for _, i := range all {
		it := &w.items[i]
		group := s.Group.Find(it.tuple.bytes)
		// A tuple that lacks the field is a group of its own.
		if it.state() == wire.Ready && (group == nil || !closed[string(group)]) {
			closed[string(group)] = true
			places = append(places, i)
		}
	}
	return places
}

// The kinds of value that an order knows, least first.
const (
	number = iota
	word
	unordered
)

func rank(v tuplecodec.Value) int {
	switch {
	case v != nil && v.Kind().IsNumber():
		return number
	case v != nil && v.Kind() == tuplecodec.String:
		return word
	}
	return unordered
}

// compare says which of two tuples the step's order puts first.
func (s *step) compare(a, b *tuple) int {
	x, y := s.Order.Find(a.bytes), s.Order.Find(b.bytes)
	order := cmp.Compare(rank(x), rank(y))
	switch {
	case rank(x) == unordered || rank(y) == unordered:
		return order // These come last in both directions.
	case order != 0:
	case rank(x) == number:
		order = tuplecodec.Compare(x, y)
	default:
		order = bytes.Compare(x.Body(), y.Body())
	}
	if s.Descending {
		return -order
	}
	return order
}
