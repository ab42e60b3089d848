package bag

import (
	"runtime"
	"slices"
	"testing"
	"unsafe"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
)

// shapes returns a bag, and templates of so many shapes. Each matches only the last tuple.
func shapes(n, many int) (*Bag, []*tuplecodec.Template) {
	b := fill(n, func(i int) raw { return slices.Repeat(pack(i), many) })
	var templates []*tuplecodec.Template
	for i := range many {
		templates = append(templates, template(slices.Repeat(anything, i), n-1, rest))
	}
	return b, templates
}

func TestTooManyShapesKeepMostOfTheirIndexes(t *testing.T) {
	t.Parallel()
	const n, rounds = 200, 20
	b, templates := shapes(n, maxKeysPerTuple*5/4)
	indexed := 0
	for range rounds {
		for _, tmpl := range templates {
			id, _, cost := oldestOf(b, tmpl, 1)
			if id != n || len(b.indexes.list) > maxKeysPerTuple {
				t.Fatalf("found ID %d with %d indexes", id, len(b.indexes.list))
			}
			if cost <= cheap {
				indexed++
			}
		}
	}
	total := rounds * len(templates)
	if indexed < total/2 {
		t.Errorf("%d of %d lookups used an index", indexed, total)
	}
}

func TestWithoutRoomASearchScansAndSaysSo(t *testing.T) {
	const n = 5000
	b := fill(n, job)
	for _, q := range []Query{take("job", n-1, anything), jobs.by("-1")} {
		for range 2 * costInsert {
			a := ask(b, q)
			if a.first != n || !a.scanned || b.IndexBytes() != 0 {
				t.Fatalf("got %+v, with indexes of %d bytes", a, b.IndexBytes())
			}
		}
	}
	small := fill(200, job)
	a := ask(small, take("job", 199, anything))
	if a.scanned || small.IndexBytes() == 0 {
		t.Errorf("a small bag gave %+v, with indexes of %d bytes", a, small.IndexBytes())
	}
}

func TestWithoutRoomAnIndexDisplacesOldOnesButNotOneInUse(t *testing.T) {
	const n = 3000
	b, templates := shapes(n, 5)
	open := search(b, templates[0], 1)
	defer open.Close()
	finish(open)
	for _, tmpl := range templates[1:4] {
		oldestOf(b, tmpl, 1)
	}
	before := len(b.indexes.list)
	var last answer
	for range 2 * costInsert {
		last = ask(b, Query{Template: templates[4], Limit: 1})
	}
	if last.cost > cheap || len(b.indexes.list) > before {
		t.Errorf("the new shape costs %d units, and the indexes went from %d to %d", last.cost, before, len(b.indexes.list))
	}
	_, _, cost := oldestOf(b, templates[3], 1)
	if cost > cheap || !slices.Contains(b.indexes.list, open.index) {
		t.Error("an open search, or the last one, lost its index")
	}
}

func TestGroupsAreTakenEvenWithoutRoom(t *testing.T) {
	const n = 3000
	b := workload{item: busy}.bag(n)
	oldestOf(b, template("job", anything, n-1), 1)
	ask(b, jobs.grouped())
	a := ask(b, jobs.grouped())
	if a.first != n || a.cost > cheap || len(b.indexes.list) != 1 {
		t.Errorf("got %+v, with %d indexes", a, len(b.indexes.list))
	}
}

func TestShedIndexDropsTheLongestUnusedThatIsNotInUse(t *testing.T) {
	b, templates := shapes(500, 3)
	open := search(b, templates[0], 1)
	finish(open)
	for _, i := range []int{1, 2, 1} {
		oldestOf(b, templates[i], 1)
	}
	b.ShedIndex()
	_, _, cost := oldestOf(b, templates[1], 1)
	if cost > cheap || !b.ShedIndex() || b.ShedIndex() {
		t.Errorf("the last index to be used costs %d units, and %d are left", cost, len(b.indexes.list))
	}
	open.Close()
	if !b.ShedIndex() || b.IndexBytes() != 0 {
		t.Errorf("%d bytes are left", b.IndexBytes())
	}
}

func TestRegexThatDoesNotComeBackGetsNoIndex(t *testing.T) {
	b := workload{item: scheduled}.bag(500)
	for i := 400; i < 410; i++ {
		a := ask(b, roomy(take("job", regex(path(i)[22:30]), rest)))
		if a.first != uint64(i+1) || !a.scanned || b.IndexBytes() != 0 {
			t.Fatalf("got %+v, with indexes of %d bytes", a, b.IndexBytes())
		}
	}
}

func TestSearchPaysForTheRegexOfAnIndexAndTheWriterDoesNot(t *testing.T) {
	b, q := fill(100, job), roomy(take("job", anything, regex("x$")).grouped())
	ask(b, q)
	steady, keys := ask(b, q).cost, b.indexes.list[0].keys()
	for i := range 10_000 {
		b.Add(Item{ID: uint64(1000 + i), Tuple: job(i)})
		if i >= 100 {
			b.Remove(uint64(1000 + i))
		}
	}
	x := b.indexes.list[0]
	if x.keys() != keys || len(x.pending) > 3*b.Total() {
		t.Errorf("writes added %d keys and left %d IDs pending", x.keys()-keys, len(x.pending))
	}
	cost := ask(b, q).cost
	if cost < steady+100*q.Template.Cost(len(job(0))) || x.keys() != keys+100 {
		t.Errorf("the next search cost %d units, and added %d keys", cost, x.keys()-keys)
	}
}

func TestWalkThatCutsTooOftenFindsTheOldestAnotherWay(t *testing.T) {
	t.Parallel()
	const n = 3 * maxCuts
	for _, others := range []int{0, 4 * n} {
		b := fill(others+n, func(i int) raw { return pack(pick(i < others, -1, scatter(i)), nil) })
		b.Add(Item{ID: 1 << 20, Tuple: pack(9, true)})
		b.Add(Item{ID: 1<<20 + 1, Tuple: pack(5, true)})
		oldestOf(b, template(between(nil, -2), anything), 1)
		s := b.Find(take(between(0, nil), raw{byte(tuplecodec.AnyBool)}))
		finish(s)
		byScan := s.stage == scanning
		if !slices.Equal(s.IDs(), []uint64{1 << 20}) || byScan != (others == 0) || !byScan && s.walk.gait != byKey {
			t.Errorf("among %d others, found %v in stage %d", others, s.IDs(), s.stage)
		}
		s.Close()
	}
}

func TestOrderedScanSurvivesTheLossOfAllThatItKept(t *testing.T) {
	const n = 3000
	b := fill(n, job)
	s, budget := b.Find(jobs.by("1")), n
	defer s.Close()
	if s.Run(&budget) || s.stage != scanning {
		t.Fatal("the search should be halfway through a scan")
	}
	for id := range uint64(3 * minSpare) {
		b.Remove(id + 1)
	}
	finish(s)
	if !slices.Equal(s.IDs(), []uint64{3*minSpare + 1}) {
		t.Errorf("found %v", s.IDs())
	}
}

func heapBytes() int64 {
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

// It is not parallel, as it weighs the heap.
func TestIndexBytesAreSmallAndNearTheHeapsAndTheEstimate(t *testing.T) {
	const n = 30_000
	b := fill(n, func(i int) raw { return pack("job", i, scatter(i), path(scatter(i)%n)) })
	for _, q := range []Query{
		take("job", -1, rest), take("job", anything, -1, rest), take("job", rest).by("2"), take("job", rest).grouped(),
		take("job", anything, anything, prefix("x")), take("job", anything, anything, "x"),
	} {
		heap, claimed := heapBytes(), b.IndexBytes()
		s, budget := b.Find(roomy(q)), 1000
		s.Run(&budget)
		estimate := b.IndexBytes() - claimed
		finish(s)
		s.Close()
		heap, claimed = heapBytes()-heap, b.IndexBytes()-claimed
		if claimed < heap*9/10 || claimed > heap*11/10 || estimate < claimed*3/4 || estimate > 2*claimed || claimed > 48*n {
			t.Errorf("template %x: estimated %d bytes, claims %d, and has %d", q.Template.Bytes(), estimate, claimed, heap)
		}
	}
}

func TestPagesKeepLittleMoreThanTheirTuples(t *testing.T) {
	t.Parallel()
	const n, slotSize = 10_000, 32
	if unsafe.Sizeof(slot{}) != slotSize {
		t.Errorf("a slot takes %d bytes", unsafe.Sizeof(slot{}))
	}
	for _, size := range []int{1, 60, 900} {
		b := fill(n, func(i int) raw { return pack(string(make([]byte, size*(1+i%3)))) })
		for tenth := range 9 {
			for i := range n {
				if scatter(i)>>8%10 == tenth {
					b.Remove(uint64(i + 1))
				}
			}
			kept := 0
			for _, p := range b.table.pages {
				kept += cap(p.data) + slotSize*cap(p.slots)
			}
			live := int(b.Bytes()) + slotSize*b.Len()
			if kept > live*8/5 {
				t.Errorf("%d tuples of %d bytes with their slots keep %d", b.Len(), live, kept)
			}
		}
	}
}

// A node may have 100,000 spaces, each with the last few tuples of a burst or a trickle.
func TestASmallBagKeepsLittleMoreThanItsTuplesWhateverItHeldBefore(t *testing.T) {
	t.Parallel()
	for _, size := range []int{1, 60, 900, 20_000} {
		b, tuple := New(), pack(string(make([]byte, size)))
		var oldest, next uint64
		move := func(adds, removes int) {
			for i := range adds + removes {
				if i < adds {
					b.Add(Item{ID: next, Tuple: tuple})
					next++
				} else {
					b.Remove(oldest)
					oldest++
				}
				kept := 0
				for _, p := range b.table.pages {
					kept += cap(p.data) + 32*cap(p.slots)
				}
				if live := int(b.Bytes()) + 32*b.Total(); kept > 2*live+512 {
					t.Fatalf("%d tuples of %d bytes keep %d, after %d in all", b.Total(), size, kept, next)
				}
			}
		}
		move(100, 99)
		for range 200 {
			move(1, 1)
		}
		move(0, 1)
	}
}

// It is not parallel, as it weighs the heap.
func TestIndexBytesOfSmallBagsAreNearTheHeaps(t *testing.T) {
	bags := make([]*Bag, 1000)
	for i := range bags {
		bags[i] = fill(2, job)
	}
	heap, claimed := heapBytes(), int64(0)
	for _, b := range bags {
		ask(b, take("job", anyInt64, anything).grouped())
		claimed += b.IndexBytes()
	}
	heap = heapBytes() - heap
	if claimed < heap*9/10 || claimed > heap*3/2 {
		t.Errorf("the indexes of %d bags claim %d bytes, and have %d", len(bags), claimed, heap)
	}
	runtime.KeepAlive(bags)
}
