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
		math.MaxInt64, float64(1 << 63), math.MinInt64, float64(-1 << 63)}
	texts = []string{"", "a", "a\x00", "ab", "b", long[:16], long[:17], long[:40], long + "b", long + "c"}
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

func (r source) span(end func() any) any {
	ends := []any{end(), end(), nil, nil}
	ends[r.IntN(4)] = nil
	return between(ends[0], ends[1])
}

func (r source) matcher() any {
	switch r.IntN(12) {
	case 0, 1:
		return r.span(r.number)
	case 2:
		return r.span(r.text)
	case 3:
		return prefix(r.text().(string))
	case 4:
		return oneOf([]any{r.scalar(), r.scalar(), r.scalar()}[:r.IntN(4)]...)
	case 5:
		return oneOf(r.scalar(), r.matcher())
	case 6:
		return raw(packed.AppendIntRange(nil, -50, 50))
	case 7:
		return raw{byte(packed.AnyNumber)}
	case 8, 9:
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
	case 4:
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
	return pack(r.fields(r.scalar)...)
}

func (r source) template() *packed.Template {
	return template(r.fields(r.matcher, []any{rest}[:r.IntN(2)]...)...)
}

// A model is a bag beside the plain list that it must agree with.
type model struct {
	bag   *Bag
	items []Item
	open  []openSearch
	last  uint64
}

type openSearch struct {
	*Search
	template *packed.Template
	limit    int
}

func sameItem(a, b Item) bool {
	return a.ID == b.ID && a.Attempts == b.Attempts && a.Deadline == b.Deadline && a.Held == b.Held &&
		bytes.Equal(a.Tuple, b.Tuple)
}

func (m *model) add(r source, older bool) {
	m.last += 1 + uint64(r.IntN(8)/7*5)
	item := Item{ID: m.last, Tuple: r.tuple(), Attempts: r.Uint32(), Deadline: r.Int64(), Held: r.IntN(10) == 0}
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
	if got, ok := m.bag.Remove(want.ID); !ok || !sameItem(got, want) {
		t.Fatalf("Remove(%d) = %v, %v; want %v", want.ID, got, ok, want)
	}
	if _, ok := m.bag.Get(want.ID); ok {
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
		item.Held, item.Attempts, item.Deadline = r.IntN(3) == 0, r.Uint32(), r.Int64()
		m.bag.Update(Item{ID: item.ID, Held: item.Held, Attempts: item.Attempts, Deadline: item.Deadline})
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
	var want []uint64
	for _, item := range m.items {
		if !item.Held && s.template.Match(item.Tuple) && (s.limit == 0 || len(want) < s.limit) {
			want = append(want, item.ID)
		}
	}
	if s.Count() != len(want) || s.limit > 0 && !slices.Equal(s.IDs(), want) {
		t.Fatalf("template %x, limit %d: got %d %v, want %d %v", s.template.Bytes(), s.limit, s.Count(), s.IDs(), len(want), want)
	}
	return true
}

func (m *model) search(r source) openSearch {
	t, limit := r.template(), []int{0, 0, 1, 3, 1000}[r.IntN(5)]
	return openSearch{m.bag.Search(t, limit), t, limit}
}

func (m *model) check(t *rapid.T) {
	held, size := 0, int64(0)
	for _, item := range m.items {
		if size += int64(len(item.Tuple)); item.Held {
			held++
		}
	}
	if b := m.bag; b.Len() != len(m.items)-held || b.Held() != held || b.Bytes() != size {
		t.Fatalf("Len, Held, Bytes = %d, %d, %d; want %d, %d, %d", b.Len(), b.Held(), b.Bytes(), len(m.items)-held, held, size)
	}
	if !slices.EqualFunc(slices.Collect(m.bag.After(0)), m.items, sameItem) {
		t.Fatal("the bag's items differ from the list's")
	}
}

func TestBagAgreesWithPlainList(t *testing.T) { rapid.Check(t, bagAgreesWithPlainList) }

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
			for !m.run(t, s, 1+r.IntN(60)) {
				m.change(t, r, r.IntN(6))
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
	}
}

func TestWaitersAgreeWithPlainList(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := drawSource(t)
		var ws Waiters[*packed.Template]
		var live []*Waiter[*packed.Template]
		add := func() {
			tmpl := r.template()
			live = append(live, ws.Add(tmpl, tmpl))
		}
		remove := func(w *Waiter[*packed.Template]) {
			ws.Remove(w)
			ws.Remove(w)
			live = slices.DeleteFunc(live, func(other *Waiter[*packed.Template]) bool { return other == w })
		}
		for range rapid.IntRange(1, 40).Draw(t, "rounds") {
			for range r.IntN(30) {
				add()
			}
			tuple, want := r.tuple(), slices.Clone(live)
			waiters := ws.All()
			if r.IntN(8) > 0 {
				waiters = ws.Matching(tuple)
				want = slices.DeleteFunc(want, func(w *Waiter[*packed.Template]) bool { return !w.Value.Match(tuple) })
			}
			for w := range waiters {
				if len(want) == 0 || w != want[0] {
					t.Fatalf("tuple %x: template %x came out of turn", tuple, w.Value.Bytes())
				}
				if want = want[1:]; r.IntN(2) == 0 {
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
		if n := ws.Len() + len(ws.groups) + len(ws.shapes) + len(ws.queues); n > 0 {
			t.Fatalf("%d entries outlived their waiters", n)
		}
	})
}
