package bag

import (
	"bytes"
	"slices"
	"unsafe"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
)

// The costs of steps, in the units of a search's budget.
const (
	costGet    = 2
	costSeek   = 4
	costCount  = 8
	costInsert = 8
	costOldest = 16
)

// A layout says which items an index has, and what their keys are. A key is the
// item's state, its partition, its rank if there is a column or an order, and its ID.
type layout struct {
	shape shape
	// filter, if set, is a template that the items match as well.
	filter []byte

	column int // the leaf that is ranked, or noLeaf
	width  int // of the column's ranks
	order  ordering
	// group, if set, leaves in the index only the heads of the groups.
	group tuplecodec.Path
}

func (l *layout) same(other *layout) bool {
	return l.column == other.column && l.width == other.width && l.shape.same(&other.shape) &&
		bytes.Equal(l.filter, other.filter) && l.order.equal(other.order) && slices.Equal(l.group, other.group)
}

// key makes the key of item in r, or returns nil if it has another shape. It does not
// apply the filter.
func (l *layout) key(r *reader, item Item) []byte {
	if !r.read(&l.shape, item.Tuple) {
		return nil
	}
	key := l.shape.appendPartition(append(r.key[:0], byte(item.State)), r.leaves)
	if l.column != noLeaf {
		key = appendRank(key, r.leaves[l.column], l.width)
	}
	r.key = appendID(l.order.appendRank(key, item.Tuple), item.ID)
	return r.key
}

// An index holds the keys of a layout, for the states that searches have asked for.
type index struct {
	layout
	tree    tree
	members tree // of the groups, if there are any

	matcher *tuplecodec.Template // the filter, compiled
	// A costly filter is not for a writer to wait for. The IDs of new items are then
	// pending until a search tries them, within its budget.
	costly  bool
	pending []uint64

	// The items in a state of complete are covered, and so are those in a state of
	// building that built has passed.
	complete, building States
	built              cursor
	reserved           int // the bytes that the index is expected to have when built

	example Query // one that uses it, if Template is set

	users int    // open searches that depend on it
	used  uint64 // the value of indexes.uses at its last use
	idle  int    // changes since then
}

func newIndex(l *layout) *index {
	x := &index{layout: *l, tree: tree{aged: l.column != noLeaf}}
	x.shape, x.filter = l.shape.clone(), slices.Clone(l.filter)
	if x.filter != nil {
		x.matcher = mustCompile(x.filter)
		x.costly = x.matcher.Rereads() || len(x.filter) > maxKept
	}
	return x
}

// mustCompile compiles a valid template with some of its leaves made simpler.
func mustCompile(b []byte) *tuplecodec.Template {
	t, err := tuplecodec.Compile(b)
	if err != nil {
		panic("bag: a rewritten template is invalid: " + err.Error())
	}
	return t
}

func (x *index) bytes() int {
	// A compiled template keeps a slice for each alternative, and a program for each
	// regex.
	const compiled = 16
	// These are the headers of its templates and paths, and its owners' records of it.
	const overhead = 320
	size := int(unsafe.Sizeof(*x)) + overhead + len(x.shape.outline) + 8*len(x.shape.equal) + compiled*len(x.filter)
	if x.example.Template != nil {
		size += compiled * len(x.example.Template.Bytes())
	}
	return size + max(x.tree.bytes+x.members.bytes+8*cap(x.pending), x.reserved)
}

func (x *index) covers(item Item) bool {
	return x.complete.has(item.State) || x.building.has(item.State) && x.built.passed(item.ID)
}

// ready reports whether the index is up to date for the states.
func (x *index) ready(states States) bool { return states&^x.complete == 0 && len(x.pending) == 0 }

// apply keeps the index in step with a change to b.
func (x *index) apply(b *Bag, c change) {
	switch {
	case !x.covers(c.Item):
	case x.costly && c.delta > 0:
		x.postpone(b, c.ID)
	case x.costly, x.matcher == nil, x.matcher.Match(c.Tuple):
		// Removing a key that is not there does no harm, and spares a costly filter.
		x.update(b, c)
	}
}

func (x *index) postpone(b *Bag, id uint64) {
	if len(x.pending) > 2*b.Total()+probeItems {
		slices.Sort(x.pending)
		x.pending = slices.DeleteFunc(slices.Compact(x.pending), func(id uint64) bool {
			_, found := b.table.find(id)
			return !found
		})
	}
	x.pending = append(x.pending, id)
}

func (x *index) update(b *Bag, c change) {
	if x.group != nil {
		x.updateGroup(b, c)
		return
	}
	x.tree.update(x.key(&b.indexes.reader, c.Item), c.delta)
}

// update inserts (+1) or removes (-1) key, unless it is nil.
func (t *tree) update(key []byte, delta int) {
	switch {
	case key == nil:
	case delta > 0:
		t.insert(key)
	default:
		t.remove(key)
	}
}

// want starts a pass over the bag for the states, unless one is under way.
func (x *index) want(states States) {
	if x.building == 0 {
		x.building, x.built = states&^x.complete, cursor{}
	}
}

// build works until the index is ready for the states, or the budget is spent.
func (x *index) build(b *Bag, states States, budget *int) {
	for *budget > 0 && !x.ready(states) {
		if len(x.pending) > 0 {
			x.settle(b, budget)
			continue
		}
		x.want(states)
		x.buildPage(b, budget)
	}
	b.indexes.reader.release()
}

// settle tries one of the pending items.
func (x *index) settle(b *Bag, budget *int) {
	last := len(x.pending) - 1
	item, ok := b.Get(x.pending[last])
	x.pending = x.pending[:last]
	if last == 0 && 8*cap(x.pending) > maxKept {
		x.pending = nil
	}
	*budget -= costGet
	if ok && x.covers(item) {
		x.admit(b, item, budget)
	}
}

// buildPage indexes up to a page more.
func (x *index) buildPage(b *Bag, budget *int) {
	p, i := b.table.next(x.built)
	if p == nil || b.countOf(x.building) == 0 {
		x.complete |= x.building
		x.building, x.reserved = 0, 0
		return
	}
	*budget -= costGet
	if !p.has(x.building) {
		x.built = p.end()
		return
	}
	for ; i < len(p.slots); i++ {
		x.built = past(p.slots[i].id)
		if x.building.has(p.slots[i].state) {
			x.admit(b, p.item(i), budget)
		}
		if *budget <= 0 {
			return
		}
	}
}

// admit adds item if it belongs in the index.
func (x *index) admit(b *Bag, item Item, budget *int) {
	if x.matcher != nil {
		*budget -= x.matcher.Cost(len(item.Tuple))
		if !x.matcher.Match(item.Tuple) {
			return
		}
	}
	*budget -= costInsert + len(item.Tuple)/64
	if x.group != nil {
		*budget -= 2 * costSeek
	}
	x.update(b, change{item, +1})
}
