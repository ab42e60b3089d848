package bag

import (
	"strings"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
)

// maxExample is the size of the largest template that an index remembers.
const maxExample = 1 << 10

// Examples returns a query for each index. With Prepare they give another bag the same
// indexes.
func (b *Bag) Examples() (queries []Query) {
	for _, x := range b.indexes.list {
		q := x.example
		if q.Template == nil {
			continue
		}
		if x.group == nil {
			q.States = x.complete | x.building
		}
		queries = append(queries, q)
	}
	return queries
}

// example returns a query whose strict index is x, which s uses. It has no template if
// that would be too large.
func (s *Search) example(x *index) Query {
	p := &s.planner.plan
	template := p.rewrite(nil, func(i int) tuplecodec.Value {
		switch {
		case p.leaves[i].equal:
			return tuplecodec.AppendNull(nil)
		case x.filter != nil:
			return p.leaves[i].value
		case i == x.column:
			return tuplecodec.AppendPrefix(nil, strings.Repeat("x", x.width/2))
		}
		return anyValue
	})
	if len(template) > maxExample {
		return Query{}
	}
	return Query{Template: mustCompile(template), Limit: 1, Order: x.order.path, Descending: x.order.descending, Group: x.group}
}

// Prepare builds an index that has just the matches of q, until that is done or the
// budget is spent, and counts as a use of it. It does nothing if there is no room.
func (b *Bag) Prepare(q Query, budget *int) (done bool) {
	s := b.Find(q)
	defer s.Close()
	l := s.preparedLayout(budget)
	states := s.query.indexed()
	x := b.indexes.find(&l)
	if x == nil || states&^(x.complete|x.building) != 0 {
		x = s.obtain(&l, ifRoom, budget)
	}
	if x == nil {
		return true
	}
	s.use(x)
	x.build(b, states, budget)
	return x.ready(states)
}

// preparedLayout returns the strict layout that Prepare has begun for the query, or else
// the best one.
func (s *Search) preparedLayout(budget *int) layout {
	p := s.plan(budget)
	if s.query.Group != nil || s.query.Order != nil {
		l, _ := s.strict(noLeaf)
		return l
	}
	for _, x := range s.bag.indexes.list {
		if s.canUse(x) {
			l := newLookup(p, x, s.query.States)
			if l.exact() {
				return x.layout
			}
		}
	}
	l, _ := s.strict(s.survey(budget).column)
	return l
}
