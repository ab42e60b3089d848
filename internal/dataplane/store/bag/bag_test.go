package bag

import (
	"bytes"
	"slices"
	"sync"
	"testing"
)

func TestTupleBytesNeverChange(t *testing.T) {
	b := New()
	var removed []Item
	for i := range 1000 {
		tuple := job(i)
		b.Add(Item{ID: uint64(i), Tuple: tuple})
		clear(tuple)
		item, _ := b.Remove(uint64(i))
		removed = append(removed, item)
	}
	for i, item := range removed {
		if !bytes.Equal(item.Tuple, job(i)) || cap(item.Tuple) != len(item.Tuple) {
			t.Fatalf("tuple %d is now %x, with room for %d bytes", i, item.Tuple, cap(item.Tuple))
		}
	}
}

func TestCloneAndOriginalChangeAtTheSameTime(t *testing.T) {
	const n = 3000
	original := fill(n, job)
	var wg sync.WaitGroup
	for which, b := range []*Bag{original, original.Clone(), original.Clone()} {
		wg.Go(func() {
			b.Add(Item{ID: n + 1, Tuple: job(-which)})
			i := 0
			for item := range b.After(0) {
				want := job(i)
				i++
				if i > n {
					want = job(-which)
				}
				if !bytes.Equal(item.Tuple, want) || item.State == Held {
					t.Errorf("bag %d has item %v", which, item)
					return
				}
				b.Update(Item{ID: item.ID, State: Held})
				if i%3 != which {
					b.Remove(item.ID)
				}
			}
			if i != n+1 {
				t.Errorf("bag %d had %d items, want %d", which, i, n+1)
			}
		})
	}
	wg.Wait()
}

func TestAfterStartsPastItsID(t *testing.T) {
	b := fill(300, job)
	b.Remove(200)
	for after, want := range map[uint64]int{0: 299, 128: 171, 199: 100, 200: 100, 300: 0} {
		got := len(slices.Collect(b.After(after)))
		if got != want {
			t.Errorf("After(%d) yields %d items, want %d", after, got, want)
		}
	}
}

func TestMisuseOfAnIDPanics(t *testing.T) {
	for name, misuse := range map[string]func(*Bag, Item){"Add": (*Bag).Add, "Update": (*Bag).Update} {
		t.Run(name, func(t *testing.T) {
			defer func() {
				if recover() == nil {
					t.Error("no panic")
				}
			}()
			b := fill(1, job)
			misuse(b, Item{ID: 1, Tuple: job(0)})
			misuse(b, Item{ID: 2, Tuple: job(0)})
		})
	}
}

func TestScatteredSurvivorsSharePagesAndLeaves(t *testing.T) {
	const n, every = 20_000, 100
	b := fill(n, job)
	oldestOf(b, template("job", -1, anything), 1)
	for i := range n {
		if i%every != 0 {
			b.Remove(uint64(i + 1))
		}
	}
	room := 0
	for _, p := range b.table.pages {
		room += cap(p.data)
	}
	pages := len(b.table.pages)
	if pages > 8 || room > 4*int(b.Bytes()) {
		t.Errorf("%d tuples keep %d pages of %d bytes", b.Len(), pages, room)
	}
	leaves := countLeaves(b.indexes.list[0].tree.root)
	if leaves > 16 {
		t.Errorf("%d tuples keep %d leaves", b.Len(), leaves)
	}
}

func TestMatchHeldAtAnyStepOfASearchIsNotFound(t *testing.T) {
	for steps, done := 0, false; !done; steps++ {
		b := fill(2*probeItems, job)
		s := search(b, template("job", between(50, nil), anything), 1)
		for range steps {
			budget := 1
			done = s.Run(&budget)
		}
		b.Update(Item{ID: 51, State: Held})
		finish(s)
		if !slices.Equal(s.IDs(), []uint64{52}) {
			t.Errorf("with ID 51 held after %d steps, found %v", steps, s.IDs())
		}
		s.Close()
	}
}

func TestOldestDoesNotPassHiddenItemsTwice(t *testing.T) {
	const n = 1000
	b := workload{item: hidden(Delayed)}.bag(n)
	for _, id := range []uint64{n, 500, 1} {
		setState(b, int(id), Ready)
		item, ok := b.Oldest()
		if !ok || item.ID != id || !b.unready.passed(id-1) {
			t.Errorf("Oldest() = %d, %v, and will go on from %v; want %d", item.ID, ok, b.unready, id)
		}
	}
}
