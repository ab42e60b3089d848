package bag

import (
	"fmt"
	"testing"
)

// A workload is a bag of any size, and queries whose cost should not depend on that.
type workload struct {
	name string
	// item returns item i of n, which gets the ID i+1.
	item func(i, n int) (raw, State)
	// query returns the query of call number k, and what it must find: the number of
	// the first item, or for a count the number of matches.
	query func(k, n int) (q Query, want int)
}

func (w workload) bag(n int) *Bag {
	b := New()
	for i := range n {
		tuple, state := w.item(i, n)
		b.Add(Item{ID: uint64(i + 1), Tuple: tuple, State: state})
	}
	return b
}

// call asks q, and holds and gives back what a take finds, as workers would.
func call(t testing.TB, b *Bag, q Query, want int) answer {
	a := ask(b, roomy(q))
	got := a.count
	if q.Limit > 0 {
		got = int(a.first) - 1
	}
	if got != want {
		t.Fatalf("template %.100x found %d, want %d", q.Template.Bytes(), got, want)
	}
	if a.first != 0 && q.States == 0 {
		setState(b, int(a.first), Held)
		setState(b, int(a.first), Ready)
	}
	return a
}

func (w workload) cost(t testing.TB, b *Bag, n, k int) int {
	q, want := w.query(k, n)
	return call(t, b, q, want).cost
}

// warmUp is how many calls a workload gets to come by its indexes.
const warmUp = 3

// steadyCost returns the most that some calls cost after the first few.
func (w workload) steadyCost(t testing.TB, b *Bag, n int) (most int) {
	for k := range warmUp {
		w.cost(t, b, n, k)
	}
	for k := range 5 {
		most = max(most, w.cost(t, b, n, warmUp+k))
	}
	return most
}

func take(fields ...any) Query  { return Query{Template: template(fields...), Limit: 1} }
func count(fields ...any) Query { return Query{Template: template(fields...)} }

func (q Query) by(order string) Query {
	q.Descending = order[0] == '-'
	q.Order = at(order[len(order)-1:])
	return q
}

func (q Query) grouped() Query {
	q.Group = at("1")
	return q
}

func (q Query) in(states States) Query {
	q.States = states
	return q
}

func pick[T any](condition bool, yes, no T) T {
	if condition {
		return yes
	}
	return no
}

// busy is one group whose first item is held, and then one item of another.
func busy(i, n int) (raw, State) {
	return pack("job", pick(i < n-1, "busy", "free"), i), pick(i == 0, Held, Ready)
}

// hidden is items in a state, and then a ready one.
func hidden(s State) func(i, n int) (raw, State) {
	return func(i, n int) (raw, State) { return job(i), pick(i < n-1, s, Ready) }
}

// tenants gives each of 100 a group that is held, and then one item of another.
func tenants(i, n int) (raw, State) {
	return pack(i%100, i >= n-100, n-i), pick(i < 100, Held, Ready)
}

// scheduled is ("job", file, priority, due).
func scheduled(i, _ int) (raw, State) { return pack("job", path(i), i%10, i), Ready }

// somewhere returns the number of an item that is not near either end.
func somewhere(k, n int) int { return n/2 + scatter(k)%(n/4) }

func severalOf(many, k, n int, alternative func(i int) any) raw {
	values := make([]any, many)
	for j := range values {
		// Only the first hundred find anything, however large the bag is.
		values[j] = alternative(pick(j < 100, somewhere(k, n)+j, n+j))
	}
	return oneOf(values...)
}

func mapShapes(shapes int) workload {
	entry := func(i int) raw { return object(map[string]any{fmt.Sprint("key", i%shapes): i}) }
	return workload{fmt.Sprintf("MapsOf%dShapes", shapes),
		func(i, _ int) (raw, State) { return pack("doc", entry(i)), Ready },
		func(k, n int) (Query, int) { return take("doc", entry(somewhere(k, n))), somewhere(k, n) }}
}

var (
	jobs = take("job", anything, anything)

	narrowRange = workload{"NarrowRange", scheduled, func(k, n int) (Query, int) {
		i := somewhere(k, n)
		return take("job", anything, anything, between(i, i+99)), i
	}}
	besideBroadRange = workload{"NarrowRangeBesideBroadRange", scheduled, func(k, n int) (Query, int) {
		i := somewhere(k, n)
		return take("job", anything, between(0, 9), between(i, i+99)), i
	}}
	besideBroadPrefix = workload{"NarrowRangeBesideBroadPrefix", scheduled, func(k, n int) (Query, int) {
		i := somewhere(k, n)
		return take("job", prefix("images/"), anything, between(i, i+99)), i
	}}
)

var workloads = []workload{
	{"GroupBehindBusyGroup", busy, func(_, n int) (Query, int) { return jobs.grouped(), n - 1 }},
	{"GroupWithTypes", busy, func(_, n int) (Query, int) { return take("job", anyText, anyInt64).grouped(), n - 1 }},
	{"GroupWithRegex", busy, func(_, n int) (Query, int) { return take(regex("ob$"), rest).grouped(), n - 1 }},
	{"GroupWithOneOf", busy, func(_, n int) (Query, int) { return take(oneOf("job", "task"), rest).grouped(), n - 1 }},
	{"GroupAndOrderBehindBusyGroup", busy, func(_, n int) (Query, int) { return jobs.grouped().by("2"), n - 1 }},
	{"GroupOfItsOwnForEach",
		func(i, _ int) (raw, State) { return job(i), Ready },
		func(int, int) (Query, int) { return jobs.grouped(), 0 }},
	{"GroupBehindBlockedGroups",
		func(i, n int) (raw, State) {
			return job(pick(i < n-1, i/2, -1)), pick(i%2 == 0, pick(i%4 == 0, Held, BackingOff), Ready)
		},
		func(_, n int) (Query, int) { return jobs.grouped(), n - 1 }},
	{"GroupAndOrderAmongManyGroups",
		func(i, _ int) (raw, State) { return pack("job", i/2, i), Ready },
		func(_, n int) (Query, int) { return jobs.grouped().by("-2"), n - 2 }},
	{"GroupWithChangingRange", scheduled, func(k, n int) (Query, int) {
		return take("job", anything, anything, between(somewhere(k, n), nil)).grouped(), somewhere(k, n)
	}},
	{"GroupAndOrderWithChangingRange", scheduled, func(k, n int) (Query, int) {
		i := somewhere(k, n)
		return take("job", anything, anything, between(i, i+9)).grouped().by("-3"), i + 9
	}},
	{"GroupForEachTenant", tenants,
		func(k, n int) (Query, int) { return take(k%100, rest).grouped(), n - 100 + k%100 }},

	{"Order",
		func(i, _ int) (raw, State) { return job(-i), Ready },
		func(_, n int) (Query, int) { return jobs.by("1"), n - 1 }},
	{"OrderDescending", scheduled, func(_, n int) (Query, int) { return take("job", rest).by("-3"), n - 1 }},
	{"OrderDescendingAmongEquals", scheduled, func(int, int) (Query, int) { return take("job", rest).by("-2"), 9 }},
	{"OrderOfLongStrings",
		func(i, _ int) (raw, State) { return pack(long + path(i)), Ready },
		func(_, n int) (Query, int) { return take(anything).by("-0"), n - 1 }},
	{"OrderWithinRange", scheduled, func(k, n int) (Query, int) {
		return take("job", anything, anything, between(nil, somewhere(k, n))).by("-3"), somewhere(k, n)
	}},
	{"OrderBesideNarrowRange", scheduled, func(k, n int) (Query, int) {
		i := somewhere(k, n) / 10 * 10
		return take("job", anything, anything, between(i, i+9)).by("-2"), i + 9
	}},
	{"OrderBehindOthers", scheduled, func(_, n int) (Query, int) {
		return take("job", anything, anything, between(n/2, nil)).by("1"), n / 2
	}},
	{"OrderForEachTenant", tenants,
		func(k, n int) (Query, int) { return take(k%100, rest).by("2"), n - 100 + k%100 }},

	{"TakeBehindDelayed", hidden(Delayed), func(_, n int) (Query, int) { return jobs, n - 1 }},
	{"TakeBehindDelayedByGroup", hidden(Delayed), func(_, n int) (Query, int) { return jobs.grouped(), n - 1 }},
	{"TakeBehindDelayedByOrder", hidden(Delayed), func(_, n int) (Query, int) { return jobs.by("1"), n - 1 }},
	{"TakeBehindHeld", hidden(Held), func(_, n int) (Query, int) { return jobs, n - 1 }},
	{"UniqueHit", hidden(Delayed), func(k, n int) (Query, int) {
		return take("job", somewhere(k, n), anything).in(anyState), somewhere(k, n)
	}},
	{"UniqueMiss", hidden(Held), func(k, n int) (Query, int) { return take("job", n+k, anything).in(anyState), -1 }},

	{"CountAll", hidden(Ready), func(_, n int) (Query, int) { return count(rest), n }},
	{"CountJobs", hidden(Ready), func(_, n int) (Query, int) { return count("job", anything, anything), n }},
	{"CountInAnyState", hidden(Delayed), func(_, n int) (Query, int) { return count("job", anyInt64, anyText).in(anyState), n }},
	{"CountHeld", hidden(Held), func(_, n int) (Query, int) { return count("job", rest).in(StatesOf(Held)), n - 1 }},
	{"CountForEachTenant", tenants, func(k, n int) (Query, int) { return count(k%100, rest).in(anyState), n / 100 }},
	{"CountRange", scheduled, func(k, n int) (Query, int) {
		return count("job", anything, anything, between(somewhere(k, n), nil)), n - somewhere(k, n)
	}},
	{"CountRangeBesideBroadRange", scheduled, func(k, n int) (Query, int) {
		return count("job", prefix("images/"), between(0, 9), between(somewhere(k, n), nil)), n - somewhere(k, n)
	}},

	{"Type",
		func(i, n int) (raw, State) { return pack("job", pick[any](i < n-1, i, 0.5)), Ready },
		func(_, n int) (Query, int) { return take("job", anyFloat), n - 1 }},
	{"RepeatedRegex", scheduled, func(_, n int) (Query, int) { return take("job", regex(path(n - 1)[22:30]), rest), n - 1 }},
	{"OneOfPrefixes", scheduled, func(k, n int) (Query, int) {
		return take("job", severalOf(3, k, n, func(i int) any { return prefix(path(i)[:31]) }), rest), somewhere(k, n)
	}},
	{"OneOf5000Keys", hidden(Ready), func(k, n int) (Query, int) {
		return take("job", severalOf(5000, k, n, func(i int) any { return i }), rest), somewhere(k, n)
	}},
	narrowRange, besideBroadRange, besideBroadPrefix,
}

func TestCostDoesNotGrowWithTheBag(t *testing.T) {
	// Fewer hidden items than this are passed over without an index.
	const small, large = 1000, 10_000
	for _, w := range workloads {
		t.Run(w.name, func(t *testing.T) {
			t.Parallel()
			before := w.steadyCost(t, w.bag(small), small)
			b := w.bag(large)
			after := w.steadyCost(t, b, large)
			if after > 2*before {
				t.Errorf("a call costs %d units among %d items, and %d among %d", before, small, after, large)
			}
			q, want := w.query(100, large)
			if call(t, b, q, want).scanned {
				t.Error("the search says that it scanned")
			}
		})
	}
}

func TestBroadRangeDoesNotHideNarrowOne(t *testing.T) {
	const n = 5000
	alone := narrowRange.steadyCost(t, narrowRange.bag(n), n)
	for _, w := range []workload{besideBroadRange, besideBroadPrefix} {
		// The broad ones have an index already, which is the wrong one to choose.
		b := w.bag(n)
		oldestOf(b, template("job", anything, between(10, nil), anything), 1)
		oldestOf(b, template("job", prefix("other/"), anything, anything), 1)
		cost := w.steadyCost(t, b, n)
		if cost > 3*alone {
			t.Errorf("%s costs %d units, and the narrow range alone %d", w.name, cost, alone)
		}
	}
}

func TestEachOfManyShapesKeepsItsIndex(t *testing.T) {
	const n, shapes = 3000, 100
	w := mapShapes(shapes)
	b := w.bag(n)
	for k := range 20 * shapes {
		cost := w.cost(t, b, n, k)
		if k > 15*shapes && cost > cheap {
			t.Fatalf("call %d costs %d units, with %d indexes", k, cost, len(b.indexes.list))
		}
	}
}
