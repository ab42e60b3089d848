package bag

import "slices"

const (
	pageSlots = 128
	// pageBytes bounds a page's tuples, unless one alone is larger.
	pageBytes = 64 << 10
	// A page gives back its room once less than half of it is in use, down to these. The
	// node's budget counts only the tuples, and a space may never be written to again.
	smallBuffer = 256
	fewSlots    = 4
)

// A page is a run of items in ID order. Neither of its arrays holds a pointer,
// so the garbage collector's work grows with pages and not with tuples.
type page struct {
	slots []slot
	// data is only appended to: callers and clones may hold any part of it.
	data   []byte
	live   int              // bytes of data that slots refer to
	counts [numStates]uint8 // of the items in each state
	owner  *owner
}

type slot struct {
	id       uint64
	deadline int64
	offset   uint32
	size     uint32
	attempts uint32
	state    State
}

func (p *page) tuple(s *slot) []byte {
	end := s.offset + s.size
	return p.data[s.offset:end:end]
}

func (p *page) item(i int) Item {
	s := &p.slots[i]
	return Item{ID: s.id, Tuple: p.tuple(s), Attempts: s.attempts, Deadline: s.deadline, State: s.state}
}

// has reports whether p has an item in one of the states.
func (p *page) has(states States) bool {
	for s, n := range p.counts {
		if n > 0 && states.has(State(s)) {
			return true
		}
	}
	return false
}

// end returns the cursor that has just passed p, which must not be empty.
func (p *page) end() cursor { return past(p.slots[len(p.slots)-1].id) }

// search returns where id is or belongs. No ID of the page is below floor.
func (p *page) search(id, floor uint64) (int, bool) {
	lo, hi := 0, len(p.slots)
	guess := id - floor
	if guess < uint64(hi) && p.slots[guess].id == id {
		return int(guess), true // consecutive IDs cost one cache line
	}
	for lo < hi {
		mid := (lo + hi) / 2
		if p.slots[mid].id < id {
			lo = mid + 1
		} else {
			hi = mid
		}
	}
	return lo, lo < len(p.slots) && p.slots[lo].id == id
}

func (p *page) hasRoom(size int) bool {
	return len(p.slots) == 0 || len(p.slots) < pageSlots && p.live+size <= pageBytes
}

func (p *page) insert(i int, item Item) {
	size := len(item.Tuple)
	if size > cap(p.data)-len(p.data) {
		// A page that stays nearly empty still grows to smallBuffer, so that a
		// short, busy queue seldom allocates.
		need := p.live + size
		p.repack(max(need, min(need+need/2, pageBytes), min(2*cap(p.data), smallBuffer)))
	}
	n := len(p.slots)
	if n == cap(p.slots) {
		// If it doubled, as with append, the next two removals would shrink it again.
		p.slots = append(make([]slot, 0, max(min(n+n/2, pageSlots), n+1)), p.slots...)
	}
	p.slots = slices.Insert(p.slots, i, slot{
		id: item.ID, deadline: item.Deadline, attempts: item.Attempts, state: item.State,
		offset: uint32(len(p.data)), size: uint32(size),
	})
	p.data = append(p.data, item.Tuple...)
	p.live += size
	p.counts[item.State]++
}

func (p *page) update(i int, item Item) {
	s := &p.slots[i]
	p.counts[s.state]--
	p.counts[item.State]++
	s.attempts, s.deadline, s.state = item.Attempts, item.Deadline, item.State
}

func (p *page) remove(i int) {
	p.live -= int(p.slots[i].size)
	p.counts[p.slots[i].state]--
	p.slots = slices.Delete(p.slots, i, i+1)
	if cap(p.data) > smallBuffer && p.live < cap(p.data)/2 {
		p.repack(p.live)
	}
	if cap(p.slots) > fewSlots && len(p.slots) < cap(p.slots)/2 {
		p.slots = slices.Clone(p.slots)
	}
}

// repack moves the live tuples to a new buffer of at least the given size.
func (p *page) repack(size int) {
	data := slices.Grow([]byte(nil), size)
	for i := range p.slots {
		s := &p.slots[i]
		tuple := p.tuple(s)
		s.offset = uint32(len(data))
		data = append(data, tuple...)
	}
	p.data = data
}

// trim gives back the room of a page that expects no more items, if that is more than
// a third of it.
func (p *page) trim() {
	if cap(p.data) > p.live+p.live/2+16 {
		p.repack(p.live)
	}
	if cap(p.slots) > len(p.slots)+len(p.slots)/2 {
		p.slots = slices.Clone(p.slots)
	}
}

// split moves the upper half of p to a new page.
func (p *page) split() *page {
	half := len(p.slots) / 2
	upper := &page{slots: slices.Clone(p.slots[half:]), data: p.data, owner: p.owner}
	for _, s := range upper.slots {
		upper.live += int(s.size)
		upper.counts[s.state]++
		p.counts[s.state]--
	}
	upper.repack(upper.live)
	p.slots, p.live = p.slots[:half], p.live-upper.live
	p.trim()
	return upper
}

// absorb appends the items of the page that follows p.
func (p *page) absorb(next *page) {
	p.repack(p.live + next.live)
	for i := range next.slots {
		p.insert(len(p.slots), next.item(i))
	}
	p.trim()
}
