// Package bag owns the tuples of one space: their order, the indexes that find
// them, and the index of the callers that wait for them. It knows nothing of
// logs, requests, transactions or time, and it is pure: the same calls give the
// same results and spend the same budget.
//
// Tuples rest in pages, in ID order. A search that does not end among the first
// few asks for an index of its template's shape, which is the template with the
// values left out. Indexes only propose candidates; the matcher has the last
// word, so a hash collision or a rounded key costs time and nothing else.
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
	// Held hides the item from searches.
	Held bool
}

// Bag is a set of items with unique IDs. The lowest ID is the oldest.
type Bag struct {
	table    table
	visible  int
	held     int
	bytes    int64
	indexes  indexes
	searches []*Search // those that are open
}

// New returns an empty bag.
func New() *Bag { return new(Bag) }

// Len returns the number of items that are not held.
func (b *Bag) Len() int { return b.visible }

// Held returns the number of items that are held.
func (b *Bag) Held() int { return b.held }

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

// Update sets Attempts, Deadline and Held of the item with item's ID, and
// ignores item.Tuple. It panics if there is no such item.
func (b *Bag) Update(item Item) {
	at, ok := b.table.find(item.ID)
	if !ok {
		panic(fmt.Sprintf("bag: update of absent ID %d", item.ID))
	}
	old := b.table.item(at)
	s := &b.table.writable(at.page).slots[at.slot]
	s.attempts, s.deadline, s.held = item.Attempts, item.Deadline, item.Held
	if item.Held != old.Held {
		item.Tuple = old.Tuple
		b.account(old, -1)
		b.account(item, +1)
	}
}

// account records that item came (+1) or went (-1).
func (b *Bag) account(item Item, delta int) {
	if item.Held {
		b.held += delta
		return
	}
	b.visible += delta
	c := change{item.ID, item.Tuple, delta}
	b.indexes.apply(c, b.visible)
	for _, s := range b.searches {
		s.note(c)
	}
}

// A change is a tuple that became visible (+1) or stopped being so (-1).
type change struct {
	id    uint64
	tuple []byte
	delta int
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
	return &Bag{table: b.table.clone(), visible: b.visible, held: b.held, bytes: b.bytes}
}
