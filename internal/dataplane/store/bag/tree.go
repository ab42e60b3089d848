package bag

import (
	"math"
	"slices"
	"unsafe"
)

// A node is split when it has fanout keys, or a few that take blockBytes.
const (
	fanout     = 64
	blockBytes = 8 << 10
)

// A tree is a B+ tree of keys. Unlike a general one, its leaves hold no pointers
// to keys, and it knows how many keys and which lowest ID are below each branch.
// So it counts a range, or finds its oldest item, without visiting the range.
//
// A range is the keys that are at least from and below to. A nil end is open.
type tree struct {
	root branch
	// aged is set if the tree is to keep track of the lowest IDs.
	aged  bool
	bytes int
}

type branch struct {
	// keys are a leaf's own. Otherwise key i is above those of branch i, and at most
	// those of branch i+1.
	keys     block
	branches []branch // nil in a leaf
	size     int
	oldest   uint64
}

func (t *tree) len() int { return t.root.size }

// clear empties the tree, and keeps its memory if that is one leaf.
func (t *tree) clear() {
	if t.len() == 0 {
		return
	}
	keys := t.root.keys
	t.root = branch{keys: block{data: keys.data[:0], ends: keys.ends[:0]}}
	t.bytes = keys.footprint()
}

func (b *branch) footprint() int {
	return b.keys.footprint() + cap(b.branches)*int(unsafe.Sizeof(*b))
}

func (b *branch) full() bool {
	n := b.keys.len()
	return n >= fanout || n >= 4 && len(b.keys.data)-b.keys.shared > blockBytes
}

func (b *branch) branchOf(key []byte) int {
	i, found := b.keys.search(key)
	if found {
		i++
	}
	return i
}

// reach returns the first and the last branch that may have keys of a range.
func (b *branch) reach(from, to []byte) (first, last int) {
	last = len(b.branches) - 1
	if from != nil {
		first = b.branchOf(from)
	}
	if to != nil {
		last = b.branchOf(to)
	}
	return first, last
}

// summarize works out b's size and its oldest ID.
func (b *branch) summarize() {
	size, oldest := 0, uint64(math.MaxUint64)
	if b.branches == nil {
		size = b.keys.len()
		for i := range size {
			oldest = min(oldest, b.keys.id(i))
		}
	}
	for i := range b.branches {
		size += b.branches[i].size
		oldest = min(oldest, b.branches[i].oldest)
	}
	b.size, b.oldest = size, oldest
}

// insert adds key, unless it is there.
func (t *tree) insert(key []byte) {
	if t.insertIn(&t.root, key) && t.root.full() {
		t.root = branch{branches: []branch{t.root}, size: t.root.size, oldest: t.root.oldest}
		t.bytes += t.root.footprint()
		t.split(&t.root, 0, key)
	}
}

func (t *tree) insertIn(b *branch, key []byte) (added bool) {
	if b.branches == nil {
		i, found := b.keys.search(key)
		if found {
			return false
		}
		t.bytes -= b.keys.footprint()
		b.keys.insert(i, key)
		t.bytes += b.keys.footprint()
	} else {
		i := b.branchOf(key)
		if !t.insertIn(&b.branches[i], key) {
			return false
		}
		if b.branches[i].full() {
			t.split(b, i, key)
		}
	}
	b.size++
	if b.size == 1 || idOf(key) < b.oldest {
		b.oldest = idOf(key)
	}
	return true
}

// split divides branch i of parent, which newest has filled.
func (t *tree) split(parent *branch, i int, newest []byte) {
	old := parent.branches[i]
	n := old.keys.len()
	keep, room := n/2, 1
	if old.branchOf(newest) == n {
		// Keys that arrive in order will not come back to the lower part.
		keep, room = n-1-n/8, 8
	}
	lower := branch{keys: old.keys.part(0, keep, 1)}
	var upper branch
	if old.branches == nil {
		upper.keys = old.keys.part(keep, n, room)
	} else {
		upper.keys = old.keys.part(keep+1, n, room)
		lower.branches = slices.Clone(old.branches[:keep+1])
		upper.branches = slices.Clone(old.branches[keep+1:])
	}
	lower.summarize()
	upper.summarize()

	t.bytes -= parent.footprint() + old.footprint()
	parent.branches[i] = lower
	parent.branches = slices.Insert(withRoom(parent.branches, 1), i+1, upper)
	parent.keys.insert(i, old.keys.appendKey(make([]byte, 0, 64), keep))
	t.bytes += parent.footprint() + lower.footprint() + upper.footprint()
}

// remove removes key, if it is there.
func (t *tree) remove(key []byte) {
	t.removeFrom(&t.root, key)
	for len(t.root.branches) == 1 {
		t.bytes -= t.root.footprint()
		t.root = t.root.branches[0]
	}
}

func (t *tree) removeFrom(b *branch, key []byte) (removed bool) {
	if b.branches == nil {
		i, found := b.keys.search(key)
		if !found {
			return false
		}
		t.bytes -= b.keys.footprint()
		b.keys.remove(i)
		t.bytes += b.keys.footprint()
	} else {
		i := b.branchOf(key)
		child := &b.branches[i]
		switch {
		case !t.removeFrom(child, key):
			return false
		case child.size == 0:
			t.drop(b, i)
		case child.keys.len() <= fanout/2:
			_ = t.merge(b, i-1) || t.merge(b, i)
		}
	}
	b.size--
	if t.aged && b.oldest == idOf(key) {
		b.summarize()
	}
	return true
}

// merge joins branches i and i+1 of parent if they fit in one with room to spare.
func (t *tree) merge(parent *branch, i int) bool {
	if i < 0 || i+1 == len(parent.branches) {
		return false
	}
	b, next := &parent.branches[i], &parent.branches[i+1]
	if b.keys.len()+next.keys.len() > fanout*3/4 || b.keys.unshared()+next.keys.unshared() > blockBytes*3/4 {
		return false
	}
	t.bytes -= b.footprint()
	key := make([]byte, 0, 64)
	if b.branches != nil {
		b.keys.insert(b.keys.len(), parent.keys.appendKey(key, i))
		b.branches = append(withRoom(b.branches, len(next.branches)), next.branches...)
	}
	for j := range next.keys.len() {
		key = next.keys.appendKey(key[:0], j)
		b.keys.insert(b.keys.len(), key)
	}
	b.size += next.size
	b.oldest = min(b.oldest, next.oldest)
	t.bytes += b.footprint()
	t.drop(parent, i+1)
	return true
}

func (t *tree) drop(parent *branch, i int) {
	t.bytes -= parent.footprint() + parent.branches[i].footprint()
	parent.branches = slices.Delete(parent.branches, i, i+1)
	if parent.keys.len() > 0 {
		parent.keys.remove(max(i-1, 0))
	}
	t.bytes += parent.footprint()
}

// A place is where a key is, until the tree changes. The zero place is no key.
type place struct {
	*block
	i int
}

func (p place) appendKey(to []byte) []byte { return p.block.appendKey(to, p.i) }

// seek returns the place of the first key that is at least from.
func (t *tree) seek(from []byte) place {
	b := &t.root
	var following *branch
	for b.branches != nil {
		i := b.branchOf(from)
		if i+1 < len(b.branches) {
			following = &b.branches[i+1]
		}
		b = &b.branches[i]
	}
	i, _ := b.keys.search(from)
	if i < b.keys.len() {
		return place{&b.keys, i}
	}
	if following == nil {
		return place{}
	}
	for following.branches != nil {
		following = &following.branches[0]
	}
	return place{&following.keys, 0}
}

// last returns the place of the greatest key. There must be one.
func (t *tree) last() place {
	b := &t.root
	for b.branches != nil {
		b = &b.branches[len(b.branches)-1]
	}
	return place{&b.keys, b.keys.len() - 1}
}

// count returns the number of keys in a range.
func (b *branch) count(from, to []byte) int {
	if from == nil && to == nil {
		return b.size
	}
	if b.branches == nil {
		i, end := b.keys.between(from, to)
		return end - i
	}
	first, last := b.reach(from, to)
	if first == last {
		return b.branches[first].count(from, to)
	}
	n := b.branches[first].count(from, nil) + b.branches[last].count(nil, to)
	for i := first + 1; i < last; i++ {
		n += b.branches[i].size
	}
	return n
}

// appendIDs appends the IDs of a range in key order, until there are limit.
func (b *branch) appendIDs(ids []uint64, from, to []byte, limit int) []uint64 {
	if b.branches == nil {
		for i, _ := b.keys.between(from, nil); i < b.keys.len() && len(ids) < limit && b.keys.below(i, to); i++ {
			ids = append(ids, b.keys.id(i))
		}
		return ids
	}
	first, _ := b.reach(from, nil)
	ids = b.branches[first].appendIDs(ids, from, to, limit)
	for i := first + 1; i < len(b.branches) && len(ids) < limit && b.keys.below(i-1, to); i++ {
		ids = b.branches[i].appendIDs(ids, nil, to, limit)
	}
	return ids
}

// oldestIn returns the place of the lowest ID in a range of an aged tree, or best if
// that is no higher.
func (b *branch) oldestIn(from, to []byte, best place) place {
	if best.block != nil && best.id(best.i) <= b.oldest {
		return best
	}
	if b.branches == nil {
		for i, end := b.keys.between(from, to); i < end; i++ {
			if best.block == nil || b.keys.id(i) < best.id(best.i) {
				best = place{&b.keys, i}
			}
		}
		return best
	}
	first, last := b.reach(from, to)
	if first == last {
		return b.branches[first].oldestIn(from, to, best)
	}
	// The branches between the two ends lie wholly inside, so only the one with the
	// lowest ID needs a visit.
	if first+1 < last {
		inner := &b.branches[first+1]
		for i := first + 2; i < last; i++ {
			if b.branches[i].oldest < inner.oldest {
				inner = &b.branches[i]
			}
		}
		best = inner.oldestIn(nil, nil, best)
	}
	best = b.branches[first].oldestIn(from, nil, best)
	return b.branches[last].oldestIn(nil, to, best)
}
