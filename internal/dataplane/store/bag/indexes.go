package bag

import (
	"cmp"
	"slices"
)

const (
	// Every write looks at each index, and changes those that have its tuple. These
	// bound the former, and the average of the latter.
	maxIndexes      = 256
	maxKeysPerTuple = 64
	// An index is dropped after this many changes without a use, and four more for
	// each tuple: by then it has cost more than building it again would.
	idleChanges = 1 << 16
	// tinyIndex is the size up to which an index needs no room.
	tinyIndex = 16 << 10
	// estimateSamples is how many items the size of a new index is judged by.
	estimateSamples = 64
	// maxDebts bounds the layouts whose lack is kept track of.
	maxDebts = 1024
)

// indexes are those that a bag has.
type indexes struct {
	list []*index
	uses uint64
	// debts has, by the hash of a layout, the work that searches did for want of it.
	debts  map[uint64]int
	reader reader
}

// IndexBytes estimates the memory that the indexes take. One that is being built
// counts as if it were done.
func (b *Bag) IndexBytes() int64 {
	var bytes int64
	for _, x := range b.indexes.list {
		bytes += int64(x.bytes())
	}
	return bytes
}

// ShedIndex drops the least recently used index that no open search uses, and
// reports whether there was one.
func (b *Bag) ShedIndex() bool {
	unused := b.indexes.unused(nil)
	if len(unused) > 0 {
		b.indexes.drop(unused[0])
	}
	return len(unused) > 0
}

// unused returns the indexes but spared that no search uses, the longest unused first.
func (xs *indexes) unused(spared *index) []*index {
	list := slices.DeleteFunc(slices.Clone(xs.list), func(x *index) bool { return x.users > 0 || x == spared })
	slices.SortFunc(list, func(a, b *index) int { return cmp.Compare(a.used, b.used) })
	return list
}

func (xs *indexes) drop(x *index) {
	i := slices.Index(xs.list, x)
	xs.list = slices.Delete(xs.list, i, i+1)
}

func (xs *indexes) apply(b *Bag, c change) {
	limit := idleChanges + 4*b.Total()
	for i := len(xs.list) - 1; i >= 0; i-- {
		x := xs.list[i]
		x.idle++
		if x.idle > limit && x.users == 0 {
			xs.drop(x)
		} else {
			x.apply(b, c)
		}
	}
	xs.reader.release()
}

func (xs *indexes) touch(x *index) {
	xs.uses++
	x.used, x.idle = xs.uses, 0
}

// find returns the index with layout l, or nil.
func (xs *indexes) find(l *layout) *index {
	for _, x := range xs.list {
		if x.same(l) {
			return x
		}
	}
	return nil
}

func (xs *indexes) owe(layout uint64, work int) {
	if xs.debts == nil || len(xs.debts) == maxDebts {
		xs.debts = make(map[uint64]int)
	}
	xs.debts[layout] += work
}

// An urgency says how far a search goes to get an index.
type urgency uint8

const (
	// ifRoom takes only room that is free.
	ifRoom urgency = iota
	// evicting drops unused indexes, if that makes enough room.
	evicting
	// regardless drops them too, and goes over the limits if it must.
	regardless
)

// obtain returns an index with layout l, which has room to cover the states, or nil.
func (b *Bag) obtain(l *layout, states States, room int64, u urgency) *index {
	xs := &b.indexes
	x := xs.find(l)
	if x != nil {
		states &^= x.complete | x.building
		if states == 0 {
			return x
		}
	}
	size := b.estimate(l, states)
	var over excess
	if size > tinyIndex {
		over.bytes = int64(size) - room
	}
	if x == nil {
		over.indexes = len(xs.list) + 1 - maxIndexes
		over.keys = b.Total() - maxKeysPerTuple*b.Total()
		for _, other := range xs.list {
			over.keys += other.keys()
		}
	}
	if over.any() && (u == ifRoom || !xs.evict(over, x, u)) {
		return nil
	}
	if x == nil {
		x = newIndex(l)
		xs.list = append(xs.list, x)
	}
	x.reserved = max(x.reserved, x.tree.bytes+size)
	return x
}

func (x *index) keys() int { return max(x.tree.len(), x.members.len()) }

// An excess is by how much the indexes would pass each of their limits.
type excess struct {
	bytes         int64
	indexes, keys int
}

func (e excess) any() bool { return e.bytes > 0 || e.indexes > 0 || e.keys > 0 }

// evict drops unused indexes to get rid of an excess, and reports whether it did.
func (xs *indexes) evict(over excess, spared *index, u urgency) bool {
	unused, n := xs.unused(spared), 0
	for ; n < len(unused) && over.any(); n++ {
		over.bytes -= int64(unused[n].bytes())
		over.keys -= unused[n].keys()
		over.indexes--
	}
	if over.any() && u != regardless {
		return false
	}
	for _, x := range unused[:n] {
		xs.drop(x)
	}
	return true
}

// estimate returns about how many bytes the items in the states would take in an
// index, going by a sample of them. It takes a filter to pass them all.
func (b *Bag) estimate(l *layout, states States) int {
	// A key also has its end in a block, and a share of a branch and of spare room.
	const overhead = 8
	r := &b.indexes.reader
	defer r.release()
	var previous []byte
	total, samples := 0, min(b.Total(), estimateSamples)
	for item := range b.table.sample(samples) {
		item.State = Ready
		key := l.key(r, item)
		if key == nil {
			continue
		}
		total += overhead + max(len(key)-commonLen(key, previous), idSize)
		previous = append(previous[:0], key...)
		if l.group != nil {
			total += overhead + min(len(l.group.Find(item.Tuple)), maxIdentity) + 1 + idSize
		}
	}
	return total * b.countOf(states) / max(samples, 1)
}
