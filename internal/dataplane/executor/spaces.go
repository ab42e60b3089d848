package executor

import (
	"cmp"
	"slices"

	"tuplespace.example/tsd/internal/dataplane/store/bag"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// describe lists one space, or a page of those that have tuples or waiters.
func (x *Executor) describe(q *request) {
	result := &wire.Result{Detailed: q.Detail}
	names := []string{q.Space}
	if q.Op == wire.OpSpaces {
		limit := cmp.Or(q.Max, wire.MaxTuples)
		names = x.spacesAfter(q, limit+1)
		result.More = len(names) > limit
		names = names[:min(len(names), limit)]
	}
	s, now := x.log.State(), x.node.WallClock()
	for _, name := range names {
		d := wire.Space{Name: name}
		sp := s.Space(name)
		if sp != nil {
			b := sp.Bag
			d.Tuples, d.Held, d.Delayed = b.Len(), b.Count(bag.Held), b.Count(bag.Delayed)+b.Count(bag.BackingOff)
			d.Bytes, d.Transactions = b.Bytes(), sp.Transactions
			if oldest, ok := b.Oldest(); ok {
				d.Oldest = duration(s.Stamps().Age(oldest.ID, now))
			}
		}
		r := x.rooms.bySpace[name]
		if r != nil {
			d.Waiters = r.takers.Len() + r.readers.Len()
		}
		c := x.traffic.bySpace[name]
		if c != nil {
			d.Added, d.Removed = c.added, c.removed
		}
		result.Spaces = append(result.Spaces, d)
	}
	x.answer(q, result)
}

// spacesAfter returns, in order, at least the first n spaces that q may be shown.
func (x *Executor) spacesAfter(q *request, n int) (names []string) {
	visible := func(name string) bool { return q.Visible == nil || q.Visible(name) }
	for sp := range x.log.State().SpacesAfter(q.Space) {
		if len(names) == n {
			break
		}
		if sp.Bag.Total()+sp.Transactions > 0 && visible(sp.Name) {
			names = append(names, sp.Name)
		}
	}
	for name, r := range x.rooms.bySpace {
		if name > q.Space && r.takers.Len()+r.readers.Len() > 0 && visible(name) {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// maxCounted is how many spaces of a bucket have their traffic counted.
const maxCounted = 256

// traffic counts the tuples that come and go, for people. It is kept apart from the
// spaces, since the store forgets a queue each time that it finds it empty.
type traffic struct {
	bySpace map[string]*counts
	// last saves a lookup, and overflow counts for the spaces that there is no room for.
	last     *counts
	overflow counts
}

type counts struct {
	space          string
	added, removed uint64
	// seen is their sum at the last forgetQuiet.
	seen uint64
}

func (t *traffic) of(space string) *counts {
	if t.last != nil && t.last.space == space {
		return t.last
	}
	c := t.bySpace[space]
	if c == nil {
		if len(t.bySpace) == maxCounted {
			return &t.overflow
		}
		if t.bySpace == nil {
			t.bySpace = map[string]*counts{}
		}
		c = &counts{space: space}
		t.bySpace[space] = c
	}
	t.last = c
	return c
}

// forgetQuiet drops the spaces that have had no traffic since the last call.
func (t *traffic) forgetQuiet() {
	t.last = nil
	for space, c := range t.bySpace {
		if c.added+c.removed == c.seen {
			delete(t.bySpace, space)
		}
		c.seen = c.added + c.removed
	}
}
