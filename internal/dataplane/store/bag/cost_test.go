package bag

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
)

// A lookupCase is tuples that differ in i, and a template whose oldest match is
// tuple i.
type lookupCase struct {
	name     string
	tuple    func(i int) raw
	template func(i int) *tuplecodec.Template
}

func exact(name string, tuple func(i int) raw) lookupCase {
	return lookupCase{name, tuple, func(i int) *tuplecodec.Template { return template(tuple(i)) }}
}

func path(i int) string { return fmt.Sprintf("images/2026/originals/%08d/a.png", i) }

// scatter maps i to a distinct number in no order.
func scatter(i int) int { return int(uint32(i) * 2654435761) }

var lookupCases = []lookupCase{
	{"Int", job, func(i int) *tuplecodec.Template { return template("job", i, anything) }},
	{"Range", job, func(i int) *tuplecodec.Template { return template("job", between(i, i+9), anything) }},
	{"OpenRange", job, func(i int) *tuplecodec.Template { return template("job", between(i, nil), anything) }},
	{"IntByFloat", job, func(i int) *tuplecodec.Template { return template("job", float64(i), rest) }},
	{"OneOf", job, func(i int) *tuplecodec.Template { return template("job", oneOf(i+7, -1, i), anything) }},
	exact("FirstField", func(i int) raw { return pack(path(i), 1) }),
	exact("FifthField", func(i int) raw { return pack(1, 2, 3, 4, scatter(i)) }),
	exact("TwoFieldsTogether", func(i int) raw { return pack(i/100, i%100) }),
	exact("ListElement", func(i int) raw { return pack(list("x", list(i))) }),
	{"MapKey",
		func(i int) raw { return pack(object(map[string]any{"a": 1, "id": i, "z": 2})) },
		func(i int) *tuplecodec.Template { return template(object(map[string]any{"id": i}, rest)) }},
	{"FallingRange",
		func(i int) raw { return pack(-i) },
		func(i int) *tuplecodec.Template { return template(between(nil, -i)) }},
	{"NarrowerOfTwoRanges",
		func(i int) raw { return pack(1, i) },
		func(i int) *tuplecodec.Template { return template(between(0, nil), between(i, i+1)) }},
	{"StringRange",
		func(i int) raw { return pack(path(i)) },
		func(i int) *tuplecodec.Template { return template(between(path(i), nil)) }},
	{"Prefix",
		func(i int) raw { return pack(path(i)) },
		func(i int) *tuplecodec.Template { return template(prefix(path(i)[:31])) }},
	{"AnchoredRegex",
		func(i int) raw { return pack(path(i)[20:]) },
		func(i int) *tuplecodec.Template { return template(regex("^" + path(i)[20:30])) }},
	{"LargeInts",
		func(i int) raw { return pack(1<<62 + i) },
		func(i int) *tuplecodec.Template { return template(between(1<<62+i, nil)) }},
	{"RangeOfLongStrings",
		func(i int) raw { return pack(long + long + path(i)) },
		func(i int) *tuplecodec.Template { return template(between(long+long+path(i), nil)) }},
	{"LongPrefix",
		func(i int) raw { return pack(long + path(i)) },
		func(i int) *tuplecodec.Template { return template(prefix(long + path(i)[:31])) }},
}

// cheap is more than any indexed lookup spends, and less than a scan of a page.
const cheap = 64

func TestLookupsDoNotScan(t *testing.T) {
	const n = 5000
	for _, c := range lookupCases {
		t.Run(c.name, func(t *testing.T) {
			b := fill(n, c.tuple)
			oldestOf(b, c.template(n/2), 1)
			for _, i := range []int{0, 1234, n - 1} {
				id, _, cost := oldestOf(b, c.template(i), 1)
				if id != uint64(i+1) || cost > cheap {
					t.Errorf("found ID %d for %d units, want %d for at most %d", id, cost, i+1, cheap)
				}
			}
			for limit := range 2 {
				_, count, cost := oldestOf(b, c.template(n), limit)
				if count != 0 || cost > cheap {
					t.Errorf("a miss with limit %d found %d for %d units", limit, count, cost)
				}
			}
		})
	}
}

func TestQueueDrainsAtOneCostWithoutAnIndex(t *testing.T) {
	b, oldest := fill(5000, job), template("job", anything, anything)
	for want := uint64(1); b.Len() > 0; want++ {
		id, _, cost := oldestOf(b, oldest, 1)
		if id != want || cost > 2 || len(b.indexes.list) > 0 {
			t.Fatalf("found ID %d for %d units with %d indexes, want ID %d", id, cost, len(b.indexes.list), want)
		}
		b.Remove(id)
	}
}

func TestHeldTuplesAreNotScannedTwice(t *testing.T) {
	b, oldest := fill(5000, job), template(rest)
	for id := range uint64(4000) {
		b.Update(Item{ID: id + 1, State: Held})
	}
	oldestOf(b, oldest, 1)
	id, _, cost := oldestOf(b, oldest, 1)
	if id != 4001 || cost > cheap {
		t.Errorf("found ID %d for %d units, want 4001 for at most %d", id, cost, cheap)
	}
}

func TestIndexIsBuiltWithinTheBudgetAndOnlyOnce(t *testing.T) {
	const n, slice = 5000, 100
	b, runs := fill(n, job), 0
	for done := false; !done; runs++ {
		s, budget := search(b, template("job", n-1, anything), 1), slice
		done = s.Run(&budget)
		s.Close()
		// The first run also samples the bag to choose the index, which is one step.
		if budget < -pick(runs == 0, 3*cheap, cheap) || runs > n {
			t.Fatalf("run %d left a budget of %d", runs, budget)
		}
	}
	if runs < n/slice {
		t.Errorf("%d tuples were indexed in %d runs of %d units", n, runs, slice)
	}
}

func TestUnusedIndexIsDropped(t *testing.T) {
	b := fill(100, job)
	oldestOf(b, template("job", 99, anything), 1)
	before, item := len(b.indexes.list), Item{ID: 1000, Tuple: job(0)}
	for range idleChanges {
		b.Add(item)
		b.Remove(item.ID)
	}
	after := len(b.indexes.list)
	if before != 1 || after != 0 {
		t.Errorf("indexes went from %d to %d, want from 1 to 0", before, after)
	}
}

func TestSearchFarBehindStartsAgain(t *testing.T) {
	b := fill(100, job)
	s := search(b, template("job", rest), 0)
	defer s.Close()
	finish(s)
	for id := range uint64(maxBacklog + 10) {
		b.Add(Item{ID: 1000 + id, Tuple: pack("job")})
	}
	if len(s.backlog.changes) > maxBacklog {
		t.Errorf("the backlog grew to %d", len(s.backlog.changes))
	}
	finish(s)
	if s.Count() != b.Len() {
		t.Errorf("counted %d of %d", s.Count(), b.Len())
	}
}

func TestOneOfsMultiplyOnlySoFar(t *testing.T) {
	var p plan
	p.reset(template(slices.Repeat(oneOf(1, 2), 40)), math.MaxInt)
	if len(p.partitions) < 2 || len(p.partitions) > 1024 {
		t.Errorf("the plan has %d partitions", len(p.partitions))
	}
}
