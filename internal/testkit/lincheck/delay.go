package lincheck

import (
	"math/bits"
	"slices"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
)

// A delay may end at any moment from its due time on. The search puts that moment
// off until some step needs it, which loses no order: whatever can follow an early
// end can also follow a late one.

// run appends to after each world that the step can make of w, if it takes its
// place no later than the given time.
func (w *world) run(after []*world, s *step, latest time.Duration) []*world {
	places := w.ripenable(s, latest)
	var enough []uint
	for set := range uint(1) << len(places) {
		// A result fixes what the step does, so ending more delays adds nothing.
		if !s.unknown() && slices.ContainsFunc(enough, func(less uint) bool { return set&less == less }) {
			continue
		}
		// Without groups, a take is changed only by the end of a delay of a tuple that it gets.
		if s.unknown() && s.Group == nil && bits.OnesCount(set) > max(s.Request.Max, 1) {
			continue
		}
		next := *w
		if set != 0 {
			next.ripen(places, set)
		}
		if rules[s.Request.Op](&next, s) {
			after, enough = append(after, &next), append(enough, set)
		}
	}
	return after
}

// ripenable returns the places of the delayed tuples that s may need to be ready.
func (w *world) ripenable(s *step, latest time.Duration) (places []int) {
	r := &s.Request
	if s.template == nil || r.Op == wire.OpOut && !s.failed(wire.NoMatch) {
		return nil
	}
	onlyResult := (r.Op == wire.OpIn || r.Op == wire.OpRd) && !s.unknown() && s.Group == nil && r.State == 0
	for i, it := range w.items {
		if it.due == 0 || it.due > latest || !s.template.Match(it.tuple.bytes) {
			continue
		}
		if !onlyResult || slices.ContainsFunc(s.Result.Matches, func(m wire.Match) bool { return m.ID == it.id }) {
			places = append(places, i)
		}
	}
	return places
}

// ripen ends the delays of the tuples at those places that have a bit in set.
func (w *world) ripen(places []int, set uint) {
	w.items = slices.Clone(w.items)
	for bit, place := range places {
		if set&(1<<bit) != 0 {
			it := &w.items[place]
			w.now = max(w.now, it.due)
			it.due, it.backingOff = 0, false
		}
	}
}
