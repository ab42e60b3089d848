package bag

import (
	"fmt"
	"iter"
	"slices"
)

// fewPages is the size up to which a table keeps no spare page.
const fewPages = 3

// A table is pages in ID order. A flat list of them is enough: a million small
// tuples need 8,000, which take microseconds to copy or to shift.
type table struct {
	pages   []pageRef // none is empty, unless it is the only one
	owner   *owner
	dropped int // pages removed since the list was last reallocated
}

type pageRef struct {
	floor uint64 // at most the page's IDs, and above those of the page before
	*page
}

// An owner marks the pages that a table may write to. It has a size so that
// each has its own address.
type owner struct{ _ byte }

type position struct{ page, slot int }

// A cursor is a place in ID order that outlasts changes. The zero value is
// before every ID.
type cursor struct {
	last  uint64
	moved bool
}

func past(id uint64) cursor { return cursor{id, true} }

func before(id uint64) cursor { return cursor{id - 1, id > 0} }

func (c cursor) passed(id uint64) bool { return c.moved && id <= c.last }

func (t *table) clone() table {
	t.owner = new(owner)
	return table{pages: slices.Clone(t.pages), owner: new(owner)}
}

// writable returns page i, which it first copies if a clone may share it.
func (t *table) writable(i int) *page {
	p := t.pages[i].page
	if p.owner != t.owner {
		p = &page{slots: slices.Clone(p.slots), data: slices.Clip(p.data), live: p.live, counts: p.counts, owner: t.owner}
		t.pages[i].page = p
	}
	return p
}

// find returns where id is or belongs.
func (t *table) find(id uint64) (position, bool) {
	if len(t.pages) == 0 || id < t.pages[0].floor {
		return position{}, false
	}
	i := t.pageOf(id)
	slot, ok := t.pages[i].search(id, t.pages[i].floor)
	return position{i, slot}, ok
}

// pageOf returns the last page whose floor is at most id. There must be one.
func (t *table) pageOf(id uint64) int {
	lo, hi := 0, len(t.pages)-1
	if id >= t.pages[hi].floor {
		return hi
	}
	// Full pages of consecutive IDs, as in a queue, need no search.
	i := (id - t.pages[0].floor) / pageSlots
	if i < uint64(hi) && t.pages[i].floor <= id && id < t.pages[i+1].floor {
		return int(i)
	}
	for hi-lo > 1 {
		mid := (lo + hi) / 2
		if t.pages[mid].floor <= id {
			lo = mid
		} else {
			hi = mid
		}
	}
	return lo
}

func (t *table) item(at position) Item { return t.pages[at.page].item(at.slot) }

// next returns the page and slot of the first item that c has not passed, or nil.
func (t *table) next(c cursor) (*page, int) {
	var at position
	if c.moved {
		var found bool
		at, found = t.find(c.last)
		if found {
			at.slot++
		}
	}
	for ; at.page < len(t.pages); at = (position{page: at.page + 1}) {
		p := t.pages[at.page].page
		if at.slot < len(p.slots) {
			return p, at.slot
		}
	}
	return nil, 0
}

// sample yields n items from all over the table, if it has any. Some may be the same.
func (t *table) sample(n int) iter.Seq[Item] {
	return func(yield func(Item) bool) {
		// A prime stride keeps the sample out of step with patterns in the tuples.
		const stride = 137
		for i := 0; i < n && len(t.pages) > 0; i++ {
			p := t.pages[i*len(t.pages)/n]
			if len(p.slots) > 0 && !yield(p.item(i*stride%len(p.slots))) {
				return
			}
		}
	}
}

// insert adds item, and returns it with the table's copy of its tuple.
func (t *table) insert(item Item) Item {
	at, found := t.find(item.ID)
	if found {
		panic(fmt.Sprintf("bag: ID %d added twice", item.ID))
	}
	if len(t.pages) == 0 {
		t.pages = append(t.pages, pageRef{item.ID, &page{owner: t.owner}})
	}
	p := t.writable(at.page)
	overfull := !p.hasRoom(len(item.Tuple))
	if overfull && at.page == len(t.pages)-1 && at.slot == len(p.slots) {
		p, at, overfull = t.extend(item.ID), position{page: at.page + 1}, false
	}
	p.insert(at.slot, item)
	if at.slot == 0 {
		t.pages[at.page].floor = item.ID
	}
	item = p.item(at.slot)
	if overfull {
		upper := p.split()
		t.pages = slices.Insert(t.pages, at.page+1, pageRef{upper.slots[0].id, upper})
	}
	return item
}

// extend starts a new last page. In a table so large that a page of spare room is little,
// it is sized like the full one before it.
func (t *table) extend(floor uint64) *page {
	full := t.writable(len(t.pages) - 1)
	full.trim()
	p := &page{owner: t.owner}
	if len(t.pages) > fewPages {
		p.slots = make([]slot, 0, len(full.slots))
		p.repack(min(full.live, pageBytes))
	}
	t.pages = append(t.pages, pageRef{floor, p})
	return p
}

func (t *table) remove(at position) {
	i := at.page
	p := t.writable(i)
	p.remove(at.slot)
	switch {
	case len(p.slots) == 0 && len(t.pages) > 1:
		t.drop(i)
	case len(p.slots) <= pageSlots/2 && (t.merge(i-1) || t.merge(i)):
	case 0 < i && i < len(t.pages)-1:
		// A queue is about to empty its first page and to fill its last, so trimming
		// those would be wasted.
		p.trim()
	}
}

// merge joins pages i and i+1 if they fit in half a page, so that scattered
// survivors do not each keep one.
func (t *table) merge(i int) bool {
	if i < 0 || i+1 == len(t.pages) {
		return false
	}
	p, next := t.pages[i], t.pages[i+1]
	if len(p.slots)+len(next.slots) > pageSlots/2 || p.live+next.live > pageBytes/2 {
		return false
	}
	t.writable(i).absorb(next.page)
	t.drop(i + 1)
	return true
}

func (t *table) drop(i int) {
	if i == 0 {
		t.pages[0] = pageRef{}
		t.pages = t.pages[1:]
	} else {
		t.pages = slices.Delete(t.pages, i, i+1)
	}
	if len(t.pages) == fewPages {
		t.writable(fewPages - 1).trim()
	}
	t.dropped++
	if t.dropped > len(t.pages) {
		t.pages, t.dropped = slices.Clone(t.pages), 0
	}
}
