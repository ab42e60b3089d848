package bag

import (
	"bytes"
	"encoding/binary"
	"math"
	"math/bits"
	"slices"

	"github.com/cespare/xxhash/v2"
)

// A search starts with the best index that there is, or with a scan. Each time that
// its misses have doubled it reviews that choice, and looks at what it rejected to
// see which index would have spared it that.
//
// It thinks of two. A loose index has no filter, and serves all templates of a shape.
// A strict index has as its filter whatever the keys leave unchecked, so that it holds
// only matches, but it serves only the templates that agree in that filter.

const (
	// sampleSize is how many of its rejects a search remembers, and how many items of
	// the bag it adds to them if it has no index.
	sampleSize = 16
	// minWidth is the width of the narrowest ranks of strings. Wider ones are twice,
	// four times and so on as wide, so that similar templates share an index.
	minWidth = 32
)

// A planner is what a search knows of its template and of how well it is doing.
type planner struct {
	plan    plan
	planned bool
	filter  []byte

	// misses counts the candidates that a better index would have left out.
	misses, nextReview int
	rejected           [sampleSize]uint64
	rejects            int
	// spent is the budget that went on candidates.
	spent int
	// wanted has the hashes of the layouts that the last review went without.
	wanted []uint64
}

func (pl *planner) reject(id uint64) {
	pl.rejected[pl.rejects%sampleSize] = id
	pl.rejects++
	pl.misses++
}

// release leaves a record of what the search lacked, and readies pl for another.
func (pl *planner) release(xs *indexes) {
	for _, layout := range pl.wanted {
		xs.owe(layout, pl.spent)
	}
	if pl.planned {
		pl.plan.release()
	}
	if cap(pl.filter) > maxKept {
		pl.filter = nil
	}
	pl.planned, pl.wanted = false, pl.wanted[:0]
	pl.misses, pl.rejects, pl.spent = 0, 0, 0
}

func (s *Search) plan(budget *int) *plan {
	pl := &s.planner
	if !pl.planned {
		fanOut := math.MaxInt
		if s.query.Group != nil {
			// A group may reach across the alternatives of a oneof, so those cannot be
			// partitions of their own.
			fanOut = 1
		}
		pl.plan.reset(s.query.Template, fanOut)
		pl.planned = true
		*budget -= pl.plan.cost()
	}
	return &pl.plan
}

// bestIndex returns the complete index that leaves the search the least to do, or nil.
func (s *Search) bestIndex(budget *int) *index {
	p, q := s.plan(budget), &s.query
	usable := make([]lookup, 0, 4)
	for _, x := range s.bag.indexes.list {
		if q.States&^x.complete != 0 || !s.canUse(x) {
			continue
		}
		l := newLookup(p, x, q.States)
		if l.exact() && (q.Limit == 0 || x.order.equal(q.ordering())) {
			return x
		}
		usable = append(usable, l)
	}
	if len(usable) == 1 {
		return usable[0].index
	}
	var best *index
	least := math.MaxInt
	for _, l := range usable {
		// Nobody knows how soon a walk in order will meet its matches. It goes on until
		// it has cost as much as reading all of another index's candidates would.
		work := s.planner.misses + probeItems
		if q.Order == nil || l.index.order.path == nil {
			work = l.size(&s.walk.scratch, budget)
		}
		if work < least || work == least && l.index == s.index {
			best, least = l.index, work
		}
	}
	return best
}

// unfinishedIndex returns an index that is being built and that the search could use, or nil.
func (s *Search) unfinishedIndex() *index {
	for _, x := range s.bag.indexes.list {
		if s.query.States&^(x.complete|x.building) == 0 && s.canUse(x) {
			return x
		}
	}
	return nil
}

// canUse reports whether x, which may be incomplete, can answer a query without groups.
func (s *Search) canUse(x *index) bool {
	p, q := &s.planner.plan, &s.query
	if x.group != nil || !x.shape.same(&p.shape) {
		return false
	}
	column := p.columnIn(&x.layout)
	switch {
	case x.column != noLeaf && column != noLeaf && p.bounds(column).longest >= x.width:
		return false
	case q.Limit > 0 && x.column != noLeaf && column == noLeaf:
		return false
	case q.Limit > 0 && x.order.path != nil && !x.order.equal(q.ordering()):
		return false
	case x.filter == nil:
		return true
	}
	s.planner.filter = p.appendFilter(s.planner.filter[:0], column)
	return bytes.Equal(s.planner.filter, x.filter)
}

// loose returns the layout without a filter that ranks column, which may be noLeaf.
func (s *Search) loose(column int) layout {
	p := &s.planner.plan
	l := layout{shape: p.shape, column: column}
	if column != noLeaf {
		l.width = max(minWidth, 1<<bits.Len(uint(p.bounds(column).longest)))
	}
	return l
}

// strict returns the layout that has only matches, in the order asked for, and says what
// its filter is for. If that order is by age, it ranks column.
func (s *Search) strict(column int) (layout, remainder) {
	pl := &s.planner
	if s.query.Order != nil {
		column = noLeaf
	}
	l := s.loose(column)
	l.order, l.group = s.query.ordering(), s.query.Group
	column = pl.plan.columnIn(&l)
	left := pl.plan.remainder(column)
	if left != nothing {
		pl.filter = pl.plan.appendFilter(pl.filter[:0], column)
		l.filter = pl.filter
	}
	return l, left
}

// review moves the search to a better index, if there is one or one is worth building.
func (s *Search) review(budget *int) {
	pl, q := &s.planner, &s.query
	pl.nextReview = 2 * pl.misses
	pl.wanted = pl.wanted[:0]
	x := s.bestIndex(budget)
	if x == nil {
		x = s.unfinishedIndex()
	}
	if x != nil && x != s.index {
		s.begin(x)
		return
	}

	v := s.survey(budget)
	loose, worthwhile := s.loose(v.column), v.helps()
	if q.Order != nil && (s.index == nil || s.index.order.path == nil) {
		loose, worthwhile = s.loose(noLeaf), true
		loose.order = q.ordering()
	}
	if s.index != nil && s.index.column != noLeaf && pl.plan.ranged(s.index.column) {
		v.column = s.index.column
	}
	strict, left := s.strict(v.column)
	if q.Limit == 0 && left != someValues && v.matches > 0 {
		// There is much to count, which only a strict index does without reading it.
		worthwhile = false
	}

	switch {
	case left == someValues && s.pursue(&strict, true, budget):
	case worthwhile && s.pursue(&loose, false, budget):
	case left != someValues && (!worthwhile || s.index != nil) && s.pursue(&strict, false, budget):
	}
}

// pursue moves the search to an index with layout l if the time has come to build it,
// and reports whether it did. A layout that is specific to the template's values is built
// only for a template that comes back.
func (s *Search) pursue(l *layout, specific bool, budget *int) bool {
	pl, xs := &s.planner, &s.bag.indexes
	x, hash := xs.find(l), l.hash()
	if x != nil && s.query.States&^x.complete == 0 || slices.Contains(pl.wanted, hash) {
		return false
	}
	debt, total := xs.debts[hash], s.bag.Total()
	if !specific {
		debt += pl.spent
	}
	// Only a search that has no index at all builds one at once. Evicting waits until
	// scans have cost as much as a build, or else too many shapes in turn would each build
	// an index and lose it before its next use.
	due := x != nil || !specific && s.index == nil || s.bag.worthBuilding(debt)
	u := ifRoom
	if debt > costInsert*total {
		u = evicting
	}
	x = nil
	if due {
		x = s.obtain(l, u, budget)
	}
	if x == nil {
		pl.wanted = append(pl.wanted, hash)
		return false
	}
	delete(xs.debts, hash)
	s.didScan = s.didScan || specific
	pl.wanted, pl.spent = pl.wanted[:0], 0
	s.begin(x)
	return true
}

// worthBuilding reports whether the lack of an index has cost a good part of building it.
func (b *Bag) worthBuilding(debt int) bool { return debt > b.Total()/4 }

func (s *Search) obtain(l *layout, u urgency, budget *int) *index {
	*budget -= min(s.bag.Total(), estimateSamples)
	x := s.bag.obtain(l, s.query.indexed(), s.query.IndexRoom, u)
	if x == nil {
		return nil
	}
	x.want(s.query.indexed())
	if x.example.Template == nil {
		x.example = s.example(x)
	}
	return x
}

// hash tells layouts apart well enough to keep their debts.
func (l *layout) hash() uint64 {
	b := slices.Concat(l.shape.outline, l.filter)
	for _, n := range l.shape.equal {
		b = binary.AppendVarint(b, int64(n))
	}
	b = binary.AppendVarint(binary.AppendVarint(b, int64(l.column)), int64(l.width))
	if l.order.descending {
		b = append(b, '-')
	}
	return xxhash.Sum64(append(b, l.order.path.String()...))
}
