package bag

import (
	"bytes"
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
)

// A source makes tuples and templates from few values, so that they often match.
// The values are those that hashes and ranks could get wrong.
type source struct{ *rand.Rand }

func drawSource(t *rapid.T) source {
	return source{rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))}
}

var (
	long    = strings.Repeat("a", 70)
	numbers = []any{0, math.Copysign(0, -1), 1, 1.0, -1, -2.5, 2.5, 1 << 53, 1<<53 + 1, float64(1 << 53),
		math.MaxInt64, float64(1 << 63), math.MinInt64, float64(-1 << 63), -1e30, 1e30, -0.5, 1e-300, 255, 256, -256, -257}
	texts = []string{"", "a", "a\x00", "ab", "b", long[:16], long[:17], long[:40], long + "b", long + "c",
		"é", long[:31], long[:32], long[:33], strings.Repeat(long, 15) + "b", strings.Repeat(long, 15) + "c"}
)

func (r source) number() any {
	if r.IntN(2) == 0 {
		return r.IntN(200) - 100
	}
	return numbers[r.IntN(len(numbers))]
}

func (r source) text() any { return texts[r.IntN(len(texts))] }

func (r source) scalar() any {
	return []any{r.number(), r.number(), r.text(), r.text(), nil, r.IntN(2) == 0}[r.IntN(6)]
}

// value is sometimes a list or a map, and those are often equal but for 1 and 1.0.
func (r source) value() any {
	one := []any{1, 1.0, 2}[r.IntN(3)]
	switch r.IntN(20) {
	case 0:
		return list(one)
	case 1:
		return object(map[string]any{"b": list(one, long)})
	}
	return r.scalar()
}

func (r source) span(end func() any) any {
	ends := []any{end(), end(), nil, nil}
	ends[r.IntN(4)] = nil
	return between(ends[0], ends[1])
}

func (r source) matcher() any {
	switch r.IntN(17) {
	case 0, 1:
		return r.span(r.number)
	case 2:
		return r.span(r.text)
	case 3:
		return prefix(r.text().(string))
	case 4:
		return oneOf([]any{r.value(), r.scalar(), r.value()}[:r.IntN(4)]...)
	case 5:
		return oneOf(r.matcher(), r.matcher())
	case 6:
		return raw(tuplecodec.AppendIntRange(nil, -50, 50))
	case 7:
		return raw{byte(tuplecodec.Any) + byte(r.IntN(10))}
	case 8:
		return regex([]string{"^a", "^ab?$", "b$", "(?i)^A", "^a|b", "^aaa.*c"}[r.IntN(6)])
	case 9:
		return oneOf(prefix(r.text().(string)), r.span(r.number), r.span(r.text))
	case 10, 11, 12, 13, 14:
		return anything
	}
	return r.scalar()
}

// fields lays out leaves in one of a few ways, with tail after each level.
func (r source) fields(leaf func() any, tail ...any) []any {
	var fields []any
	switch r.IntN(8) {
	case 0:
		fields = []any{leaf()}
	case 1:
		fields = []any{"k", list(append([]any{leaf()}, tail...)...)}
	case 2:
		fields = []any{"k", object(map[string]any{"a": leaf(), "b": leaf()}, tail...)}
	case 3:
		fields = []any{"k", object(map[string]any{"b": leaf()}, tail...)}
	case 4, 5, 6:
		fields = []any{"k", leaf(), leaf()}
	default:
		fields = []any{"k", leaf()}
	}
	return append(fields, tail...)
}

func (r source) tuple() raw {
	if r.IntN(300) == 0 {
		return pack("k", strings.Repeat("z", r.IntN(2*pageBytes)))
	}
	return pack(r.fields(r.value)...)
}

func (r source) template() *tuplecodec.Template {
	return template(r.fields(r.matcher, []any{rest}[:r.IntN(2)]...)...)
}

func (r source) path() tuplecodec.Path {
	return at([]string{"1", "1", "1", "2", "2", "0", "1.0", "1.b"}[r.IntN(8)])
}

func (r source) state() State {
	return []State{Ready, Ready, Ready, State(r.IntN(numStates))}[r.IntN(4)]
}

func (r source) query(t *tuplecodec.Template) Query {
	q := Query{Template: t, Limit: []int{0, 0, 1, 3, 1000}[r.IntN(5)], IndexRoom: int64(r.IntN(8)) << 40}
	if q.Limit > 0 && r.IntN(2) == 0 {
		q.Order, q.Descending = r.path(), r.IntN(2) == 0
	}
	if q.Limit > 0 && r.IntN(3) == 0 {
		q.Group = r.path()
	} else if r.IntN(3) == 0 {
		q.States = States(r.IntN(1 << numStates))
	}
	return q
}

// expect answers q from a list, in the plainest way.
func expect(items []Item, q Query) (ids []uint64) {
	var found []Item
	matches := slices.DeleteFunc(slices.Clone(items), func(item Item) bool { return !q.Template.Match(item.Tuple) })
	var closed []*tuplecodec.Template // of the groups' values
	isClosed := func(v tuplecodec.Value) bool {
		return slices.ContainsFunc(closed, func(t *tuplecodec.Template) bool { return t.Match(v) })
	}
	groupOf := func(item Item) tuplecodec.Value {
		if q.Group == nil {
			return nil
		}
		return q.Group.Find(item.Tuple)
	}
	for _, item := range matches {
		v := groupOf(item)
		if v != nil && (item.State == Held || item.State == BackingOff) && !isClosed(v) {
			closed = append(closed, template(raw(v)))
		}
	}
	for _, item := range matches {
		v := groupOf(item)
		if !q.States.Has(item.State) || v != nil && isClosed(v) {
			continue
		}
		found = append(found, item)
		if v != nil {
			closed = append(closed, template(raw(v)))
		}
	}
	if q.Order != nil {
		slices.SortStableFunc(found, func(a, b Item) int {
			return compareForOrder(q.Order.Find(a.Tuple), q.Order.Find(b.Tuple), q.Descending)
		})
	}
	for _, item := range found {
		if q.Limit == 0 || len(ids) < q.Limit {
			ids = append(ids, item.ID)
		}
	}
	return ids
}

func compareForOrder(a, b tuplecodec.Value, descending bool) int {
	last := func(v tuplecodec.Value) int {
		if v != nil && (v.Kind().IsNumber() || v.Kind() == tuplecodec.String) {
			return 0
		}
		return 1
	}
	switch {
	case last(a)+last(b) > 0:
		return last(a) - last(b)
	case descending:
		return tuplecodec.Compare(b, a)
	}
	return tuplecodec.Compare(a, b)
}

// A model is a bag beside the plain list that it must agree with.
type model struct {
	bag   *Bag
	items []Item
	open  []openSearch
	last  uint64
	// past has the queries so far. Asking them again is what gets them better indexes.
	past []Query
}

type openSearch struct {
	*Search
	asked Query
}

func sameItem(a, b Item) bool {
	return a.ID == b.ID && a.Attempts == b.Attempts && a.Deadline == b.Deadline && a.State == b.State &&
		bytes.Equal(a.Tuple, b.Tuple)
}

func (m *model) add(r source, older bool) {
	m.last += 1 + uint64(r.IntN(8)/7*5)
	item := Item{ID: m.last, Tuple: r.tuple(), Attempts: r.Uint32(), Deadline: r.Int64(), State: r.state()}
	if older {
		item.ID = r.Uint64N(m.last) + 1
	}
	if r.IntN(2000) == 0 {
		item.ID = math.MaxUint64
	}
	i, found := slices.BinarySearchFunc(m.items, item.ID, func(a Item, id uint64) int { return cmp.Compare(a.ID, id) })
	if !found {
		m.items = slices.Insert(m.items, i, item)
		m.bag.Add(item)
	}
}

func (m *model) remove(t *rapid.T, i int) {
	want := m.items[i]
	m.items = slices.Delete(m.items, i, i+1)
	got, ok := m.bag.Remove(want.ID)
	if !ok || !sameItem(got, want) {
		t.Fatalf("Remove(%d) = %v, %v; want %v", want.ID, got, ok, want)
	}
	_, ok = m.bag.Get(want.ID)
	if ok {
		t.Fatalf("item %d outlived its removal", want.ID)
	}
}

func (m *model) change(t *rapid.T, r source, kind int) {
	switch {
	case kind < 3 || len(m.items) == 0:
		m.add(r, kind == 0)
	case kind == 3:
		m.remove(t, 0)
	case kind == 4:
		m.remove(t, r.IntN(len(m.items)))
	default:
		item := &m.items[r.IntN(len(m.items))]
		item.State, item.Attempts, item.Deadline = r.state(), r.Uint32(), r.Int64()
		m.bag.Update(Item{ID: item.ID, State: item.State, Attempts: item.Attempts, Deadline: item.Deadline})
	}
}

// run gives s a budget, and checks its result if it is done.
func (m *model) run(t *rapid.T, s openSearch, budget int) bool {
	if !s.Run(&budget) {
		if budget > 0 {
			t.Fatalf("the search stopped with %d of its budget left", budget)
		}
		return false
	}
	q := s.asked
	want := expect(m.items, q)
	if s.Count() != len(want) || q.Limit > 0 && !slices.Equal(s.IDs(), want) {
		t.Fatalf("template %.200x in %+v: got %d %v, want %d %v", q.Template.Bytes(), q, s.Count(), s.IDs(), len(want), want)
	}
	return true
}

func (m *model) search(r source) openSearch {
	q := r.query(r.template())
	if len(m.past) > 0 && r.IntN(3) > 0 {
		q = m.past[r.IntN(len(m.past))]
		switch r.IntN(4) {
		case 0, 1:
			q = r.query(q.Template)
		case 2:
			q.Template = template("k", r.span(r.number), anything)
		}
	}
	m.past = append(m.past, q)
	return openSearch{m.bag.Find(q), q}
}

func (m *model) check(t *rapid.T) {
	var counts [numStates]int
	var size int64
	for _, item := range m.items {
		size += int64(len(item.Tuple))
		counts[item.State]++
	}
	if m.bag.counts != counts || m.bag.Bytes() != size {
		t.Fatalf("the bag has %v items of %d bytes, want %v of %d", m.bag.counts, m.bag.Bytes(), counts, size)
	}
	if !slices.EqualFunc(slices.Collect(m.bag.After(0)), m.items, sameItem) {
		t.Fatal("the bag's items differ from the list's")
	}
	oldest, ok := m.bag.Oldest()
	i := slices.IndexFunc(m.items, func(item Item) bool { return item.State == Ready })
	if ok != (i >= 0) || ok && !sameItem(oldest, m.items[i]) {
		t.Fatalf("Oldest() = %d, %v; want item %d of the list", oldest.ID, ok, i)
	}
}

func TestBagAgreesWithPlainList(t *testing.T) {
	t.Parallel()
	rapid.Check(t, bagAgreesWithPlainList)
}

func FuzzBagAgreesWithPlainList(f *testing.F) { f.Fuzz(rapid.MakeFuzz(bagAgreesWithPlainList)) }

func bagAgreesWithPlainList(t *rapid.T) {
	r := drawSource(t)
	m := &model{bag: New()}
	models := []*model{m}
	for range rapid.SampledFrom([]int{600, 40, 0}).Draw(t, "items") {
		m.add(r, false)
	}
	t.Repeat(map[string]func(*rapid.T){
		"change": func(t *rapid.T) {
			kind := rapid.IntRange(0, 5).Draw(t, "kind")
			for range rapid.SampledFrom([]int{1, 20, 300}).Draw(t, "times") {
				m.change(t, r, kind)
			}
			m.check(t)
		},
		"open a search": func(*rapid.T) { m.open = append(m.open, m.search(r)) },
		"run the open searches": func(t *rapid.T) {
			budget := rapid.SampledFrom([]int{1, 30, 500, math.MaxInt}).Draw(t, "budget")
			for _, s := range m.open {
				m.run(t, s, budget)
			}
		},
		"search amid changes": func(t *rapid.T) {
			s := m.search(r)
			defer s.Close()
			most := rapid.SampledFrom([]int{60, 600}).Draw(t, "most budget")
			for runs, answers := 0, 0; answers < 3; runs++ {
				if m.run(t, s, 1+r.IntN(most)) {
					answers++
					// The first match is the likeliest to be taken.
					for _, id := range s.IDs()[:min(len(s.IDs()), 1)] {
						i := slices.IndexFunc(m.items, func(item Item) bool { return item.ID == id })
						m.items[i].State = State(r.IntN(numStates))
						m.bag.Update(m.items[i])
					}
				}
				// Changes that cost more than the budget would keep a search behind for ever.
				if runs < 200 {
					m.change(t, r, r.IntN(6))
				}
			}
		},
		"shed or prepare an index": func(*rapid.T) {
			if r.IntN(4) == 0 {
				m.bag.ShedIndex()
			}
			for _, q := range models[r.IntN(len(models))].bag.Examples() {
				budget := r.IntN(3000)
				m.bag.Prepare(roomy(q), &budget)
			}
		},
		"clone or switch": func(t *rapid.T) {
			if rapid.Bool().Draw(t, "clone") {
				models = append(models, &model{bag: m.bag.Clone(), items: slices.Clone(m.items), last: m.last})
			} else {
				m = models[r.IntN(len(models))]
			}
		},
	})
	for _, m := range models {
		m.check(t)
		for _, s := range m.open {
			m.run(t, s, math.MaxInt)
			s.Close()
		}
		for _, x := range m.bag.indexes.list {
			if x.users != 0 {
				t.Fatalf("an index has %d users after every search is closed", x.users)
			}
		}
	}
}

func TestWaitersAgreeWithPlainList(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := drawSource(t)
		var ws Waiters[*tuplecodec.Template]
		var live []*Waiter[*tuplecodec.Template]
		crowded := rapid.Bool().Draw(t, "crowded")
		add := func() {
			tmpl := r.template()
			// Many waiters of one class make its tree deep.
			if crowded {
				tmpl = template("k", r.span(r.number), oneOf(r.span(r.number), r.span(r.text)))
			}
			live = append(live, ws.Add(tmpl, tmpl))
		}
		remove := func(w *Waiter[*tuplecodec.Template]) {
			ws.Remove(w)
			ws.Remove(w)
			live = slices.DeleteFunc(live, func(other *Waiter[*tuplecodec.Template]) bool { return other == w })
		}
		for range rapid.IntRange(1, 40).Draw(t, "rounds") {
			for range r.IntN(30) {
				add()
			}
			tuple, want := r.tuple(), slices.Clone(live)
			waiters := ws.All()
			if r.IntN(8) > 0 {
				waiters = ws.Matching(tuple)
				want = slices.DeleteFunc(want, func(w *Waiter[*tuplecodec.Template]) bool { return !w.Value.Match(tuple) })
			}
			for w := range waiters {
				if len(want) == 0 || w != want[0] {
					t.Fatalf("tuple %x: template %x came out of turn", tuple, w.Value.Bytes())
				}
				want = want[1:]
				if r.IntN(2) == 0 {
					remove(w)
				}
				for len(want) > 0 && r.IntN(3) == 0 {
					i := r.IntN(min(len(want), 3))
					remove(want[i])
					want = slices.Delete(want, i, i+1)
					add()
				}
			}
			if len(want) > 0 || ws.Len() != len(live) {
				t.Fatalf("tuple %x: %d waiters missed; Len = %d, want %d", tuple, len(want), ws.Len(), len(live))
			}
		}
		for w := range ws.All() {
			ws.Remove(w)
		}
		n := ws.Len() + len(ws.classes) + len(ws.byName)
		if n > 0 {
			t.Fatalf("%d entries outlived their waiters", n)
		}
	})
}

// The bags above have too few matches in each group to make a sieve work hard.
func TestGroupsWithChangingRangesAgreeWithPlainList(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		r, m := drawSource(t), &model{bag: New()}
		groups, hidden := 1+r.IntN(6), 1+r.IntN(2)*r.IntN(400)
		for range r.IntN(3 * maxSifted) {
			m.last++
			item := Item{ID: m.last, Tuple: pack("k", r.IntN(groups)*r.IntN(2), r.IntN(100))}
			if r.IntN(hidden) == 0 {
				item.State = State(r.IntN(numStates))
			}
			m.items = append(m.items, item)
			m.bag.Add(item)
		}
		for range 6 {
			lo := r.IntN(100) * r.IntN(2)
			q := roomy(take("k", anything, between(lo, lo+r.IntN(100))).grouped())
			q.Limit += r.IntN(3)
			if r.IntN(3) == 0 {
				q = q.by("-2")
			}
			s := openSearch{m.bag.Find(q), q}
			for !m.run(t, s, 1+r.IntN(2000)) {
				m.change(t, r, r.IntN(6))
			}
			s.Close()
		}
		if len(m.bag.searches) > 0 {
			t.Fatalf("%d searches are left open", len(m.bag.searches))
		}
	})
}

// These are too large for a plan to take all of them in.
func TestHugeTemplatesAgreeWithPlainList(t *testing.T) {
	t.Parallel()
	const n = 80
	wide := func(last any) raw { return list(slices.Repeat(pack(1), maxNested+5), last) }
	var evens, ranges []any
	for i := range 1000 {
		evens, ranges = append(evens, 2*i), append(ranges, between(3*i, 3*i+1))
	}
	templates := []*tuplecodec.Template{
		template(anything, anything, wide(between(1, 2))),
		template(oneOf(evens...), oneOf(ranges...), anything),
		template(oneOf(evens...), oneOf(evens...), anything),
	}
	b := fill(n, func(i int) raw { return pack(i, i/2, wide(i%5)) })
	items := slices.Collect(b.After(0))
	var ws Waiters[*tuplecodec.Template]
	for _, tmpl := range templates {
		ws.Add(tmpl, tmpl)
		all := roomy(Query{Template: tmpl, Limit: n})
		for _, q := range []Query{all, all.by("-1"), all.grouped(), roomy(Query{Template: tmpl})} {
			for range 3 {
				got, want := ask(b, q), expect(items, q)
				if got.count != len(want) || q.Limit > 0 && got.first != want[0] {
					t.Fatalf("template %.40x in %+v: got %+v, want %v", tmpl.Bytes(), q, got, want)
				}
			}
		}
	}
	for _, item := range items {
		var got []*tuplecodec.Template
		for w := range ws.Matching(item.Tuple) {
			got = append(got, w.Value)
		}
		want := slices.DeleteFunc(slices.Clone(templates), func(t *tuplecodec.Template) bool { return !t.Match(item.Tuple) })
		if !slices.Equal(got, want) {
			t.Errorf("item %d has %d waiters, want %d", item.ID, len(got), len(want))
		}
	}
}

// A matcher on the field that gives the order narrows the walk, and a count borrows that
// index. The test above seldom draws either.
func TestMatchersOnTheOrderedFieldAgreeWithPlainList(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		r, m := drawSource(t), &model{bag: New()}
		for range 200 {
			m.add(r, false)
		}
		order := pick(rapid.Bool().Draw(t, "descending"), "-1", "1")
		ask(m.bag, take("k", anything).by(order))
		for range 10 {
			tmpl := template("k", oneOf(r.matcher(), r.span(r.number), prefix("a")))
			for _, q := range []Query{{Template: tmpl}, Query{Template: tmpl, Limit: 100}.by(order)} {
				s := openSearch{m.bag.Find(q), q}
				for runs := 0; !m.run(t, s, 1+r.IntN(10)); runs++ {
					if runs < 20 {
						m.change(t, r, r.IntN(6))
					}
				}
				s.Close()
			}
		}
	})
}
