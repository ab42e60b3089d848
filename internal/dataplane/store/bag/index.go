package bag

import (
	"bytes"
	"slices"
)

const (
	maxIndexes = 16
	// An index is dropped after this many changes without a use, and four more
	// for each tuple: by then it has cost more than building it again would.
	idleChanges = 1 << 16
)

// The costs of steps, in the units of a search's budget.
const (
	costGet    = 2
	costSeek   = 4
	costInsert = 8
	costOldest = 16
)

// An index holds the key of each visible tuple of one shape.
type index struct {
	shape shape
	width int // words in a key
	tree  tree

	built    cursor // until complete, it covers only the IDs that this has passed
	complete bool

	example []byte // a template that uses it

	users int // open searches that depend on it
	idle  int // changes since its last use
}

func (x *index) apply(c change) {
	if !x.complete && !x.built.passed(c.id) {
		return
	}
	var buf keyBuffer
	switch k := key(buf[:x.width]); {
	case !x.shape.key(k, c.id, c.tuple):
	case c.delta > 0:
		x.tree.insert(k)
	default:
		x.tree.remove(k)
	}
}

// build indexes up to a page more of t.
func (x *index) build(t *table, budget *int) {
	p, i := t.next(x.built)
	if p == nil {
		x.complete = true
		return
	}
	for ; i < len(p.slots) && *budget > 0; i++ {
		s := &p.slots[i]
		if x.built = past(s.id); !s.held {
			x.apply(change{s.id, p.tuple(s), +1})
		}
		*budget -= costInsert + int(s.size)/64
	}
}

// indexes decides which indexes a bag has.
type indexes struct {
	list []*index // most recently used first
	// refused adds up the tuples that searches may have scanned for want of room.
	refused int
}

func (xs *indexes) apply(c change, tuples int) {
	for i := len(xs.list) - 1; i >= 0; i-- {
		x := xs.list[i]
		if x.idle++; x.idle > idleChanges+4*tuples && x.users == 0 {
			xs.list = slices.Delete(xs.list, i, i+1)
		} else {
			x.apply(c)
		}
	}
}

// find returns the index for p, or nil.
func (xs *indexes) find(p *plan) *index {
	width := p.keyWords()
	for i, x := range xs.list {
		if x.width == width && bytes.Equal(x.shape, p.shape) {
			copy(xs.list[1:], xs.list[:i])
			xs.list[0], x.idle = x, 0
			return x
		}
	}
	return nil
}

// create returns a new index for p, or nil if there is no room.
func (xs *indexes) create(p *plan, tuples int) *index {
	if len(xs.list) == maxIndexes && !xs.evict(tuples) {
		return nil
	}
	x := &index{shape: slices.Clone(p.shape), width: p.keyWords()}
	xs.list = slices.Insert(xs.list, 0, x)
	return x
}

// evict drops the least recently used index, but only once scans have cost as
// much as a build. Otherwise too many shapes in turn would each build an index
// and lose it before its next use.
func (xs *indexes) evict(tuples int) bool {
	if xs.refused += tuples; xs.refused < costInsert*tuples {
		return false
	}
	for i, x := range slices.Backward(xs.list) {
		if x.users == 0 {
			xs.list, xs.refused = slices.Delete(xs.list, i, i+1), 0
			return true
		}
	}
	return false
}
