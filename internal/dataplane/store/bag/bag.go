// Package bag owns the tuples of one space: their order, the indexes that find
// them, and the index of the callers that wait for them. It knows nothing of
// logs, requests, transactions or time, and it is pure: the same calls give the
// same results and spend the same budget.
//
// Tuples rest in pages, in ID order (table.go). A search that does not end among the
// first few asks for an index of its template's shape, which is the template with the
// values left out (shape.go, planner.go). An index is a tree whose keys stand for
// values exactly (key.go), so it can count and sort tuples without reading them.
// Indexes are not part of a bag's state: they change what a search costs, and never
// what it finds.
//
// Nothing here is safe for concurrent use, but a clone is independent of its
// original.
package bag

import (
	"fmt"
	"iter"
)

// Item is a tuple and what is known about it.
type Item struct {
	ID uint64
	// Tuple is a valid packed tuple. Bytes that a bag returns never change and
	// must not be changed. They keep their page in memory, so copy a small tuple
	// to keep it for long.
	Tuple    []byte
	Attempts uint32
	Deadline int64
	State    State
}

// State says whether an item can be taken.
type State uint8

// The states. Searches see only ready items, unless they ask for others.
const (
	Ready State = iota
	// Held items block their group.
	Held
	// Delayed items have never been ready, and block nothing.
	Delayed
	// BackingOff items have been held, and block their group as if they still were.
	BackingOff

	numStates = iota
)

// Bag is a set of items with unique IDs. The lowest ID is the oldest.
type Bag struct {
	table    table
	counts   [numStates]int
	bytes    int64
	unready  cursor // has passed no ready item
	indexes  indexes
	searches []*Search // those that are open
}

// New returns an empty bag.
func New() *Bag { return new(Bag) }

// Len returns the number of items that are ready.
func (b *Bag) Len() int { return b.counts[Ready] }

// Count returns the number of items in a state.
func (b *Bag) Count(s State) int { return b.counts[s] }

// Total returns the number of items in all states.
func (b *Bag) Total() int {
	return b.counts[Ready] + b.counts[Held] + b.counts[Delayed] + b.counts[BackingOff]
}

func (b *Bag) countOf(states States) (n int) {
	for s, count := range b.counts {
		if states.has(State(s)) {
			n += count
		}
	}
	return n
}

// Bytes returns the packed size of all tuples, held or not.
func (b *Bag) Bytes() int64 { return b.bytes }

// Add adds item with a copy of its tuple. It panics if the ID is in use.
func (b *Bag) Add(item Item) {
	item = b.table.insert(item)
	b.bytes += int64(len(item.Tuple))
	b.account(item, +1)
}

// Get returns the item with the given ID, held or not.
func (b *Bag) Get(id uint64) (Item, bool) {
	at, ok := b.table.find(id)
	if !ok {
		return Item{}, false
	}
	return b.table.item(at), true
}

// Remove removes and returns the item with the given ID, held or not.
func (b *Bag) Remove(id uint64) (Item, bool) {
	at, ok := b.table.find(id)
	if !ok {
		return Item{}, false
	}
	item := b.table.item(at)
	b.table.remove(at)
	b.bytes -= int64(len(item.Tuple))
	b.account(item, -1)
	return item, true
}

// Update sets Attempts, Deadline and State of the item with item's ID, and
// ignores item.Tuple. It panics if there is no such item.
func (b *Bag) Update(item Item) {
	at, ok := b.table.find(item.ID)
	if !ok {
		panic(fmt.Sprintf("bag: update of absent ID %d", item.ID))
	}
	old := b.table.item(at)
	b.table.writable(at.page).update(at.slot, item)
	if item.State != old.State {
		item.Tuple = old.Tuple
		b.account(old, -1)
		b.account(item, +1)
	}
}

// account records that item came (+1) or went (-1).
func (b *Bag) account(item Item, delta int) {
	b.counts[item.State] += delta
	if delta > 0 && item.State == Ready && b.unready.passed(item.ID) {
		b.unready = before(item.ID)
	}
	c := change{item, delta}
	if len(b.indexes.list) > 0 {
		b.indexes.apply(b, c)
	}
	for _, s := range b.searches {
		s.note(c)
	}
}

// A change is an item that came into its state (+1) or left it (-1).
type change struct {
	Item
	delta int
}

// Oldest returns the oldest item that is ready.
func (b *Bag) Oldest() (Item, bool) {
	if b.Len() == 0 {
		return Item{}, false
	}
	for {
		p, i := b.table.next(b.unready)
		for ; p.counts[Ready] > 0 && i < len(p.slots); i++ {
			if p.slots[i].state == Ready {
				b.unready = before(p.slots[i].id)
				return p.item(i), true
			}
		}
		b.unready = p.end()
	}
}

// After yields the items with an ID above id, held or not, in ID order. The bag
// may be changed meanwhile.
func (b *Bag) After(id uint64) iter.Seq[Item] {
	return func(yield func(Item) bool) {
		for c := past(id); ; {
			p, i := b.table.next(c)
			if p == nil {
				return
			}
			item := p.item(i)
			if !yield(item) {
				return
			}
			c = past(item.ID)
		}
	}
}

// Clone returns a bag with the same items and no indexes. The two share pages
// until they write to them, and may be used by different goroutines.
func (b *Bag) Clone() *Bag {
	return &Bag{table: b.table.clone(), counts: b.counts, bytes: b.bytes}
}
