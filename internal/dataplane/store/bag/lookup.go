package bag

import "math/bits"

// A lookup is the ranges of an index's keys in which the matches of a query are: one
// for each state, partition and interval, in key order.
type lookup struct {
	index  *index
	plan   *plan
	states States
	// column is the leaf whose bounds narrow the ranges, or noLeaf.
	column int
}

func newLookup(p *plan, x *index, states States) lookup {
	return lookup{x, p, states, p.columnIn(&x.layout)}
}

// columnIn returns the leaf whose bounds can be looked up in a layout, or noLeaf.
func (p *plan) columnIn(l *layout) int {
	column := l.column
	if l.order.path != nil && l.group == nil {
		column = p.leafAt(l.order.path)
	}
	if column == noLeaf || !p.ranged(column) {
		return noLeaf
	}
	// The values that have no order come last in both directions, so bounds that take
	// them in cannot be turned around.
	b := p.bounds(column)
	if l.order.descending && len(b.intervals) > 0 && b.hull().to[0] > rankOther {
		return noLeaf
	}
	return column
}

// exact reports whether every key in the ranges is that of a match.
func (l *lookup) exact() bool { return l.index.filter != nil || l.plan.remainder(l.column) == nothing }

func (l *lookup) perPartition() int {
	if l.column == noLeaf {
		return 1
	}
	return len(l.plan.bounds(l.column).intervals)
}

func (l *lookup) len() int {
	return bits.OnesCount8(uint8(l.states)) * len(l.plan.partitions) * l.perPartition()
}

// get sets sp to range n.
func (l *lookup) get(n int, sp *span) {
	per, partitions := l.perPartition(), l.plan.partitions
	i, partition := n%per, n/per%len(partitions)
	states := l.states
	for range n / per / len(partitions) {
		states &= states - 1
	}
	sp.from = append(append(sp.from[:0], byte(bits.TrailingZeros8(uint8(states)))), partitions[partition]...)
	sp.to = append(sp.to[:0], sp.from...)
	sp.sortFrom = len(sp.from)
	if l.column == noLeaf {
		sp.to = pastPrefix(sp.to)
		return
	}
	intervals := l.plan.bounds(l.column).intervals
	if l.index.order.descending {
		mirrored := intervals[per-1-i]
		sp.from, sp.to = appendMirrored(sp.from, mirrored.to), appendMirrored(sp.to, mirrored.from)
	} else {
		sp.from, sp.to = append(sp.from, intervals[i].from...), append(sp.to, intervals[i].to...)
	}
}

// appendMirrored appends the bound below which inverted ranks are exactly if the
// plain ones are at least end.
func appendMirrored(key, end []byte) []byte {
	key = append(key, end...)
	invert(key[len(key)-len(end):])
	return pastPrefix(key)
}

// size returns the number of keys in the ranges. Of many ranges it counts only some,
// and takes the others to be like them.
func (l *lookup) size(sp *span, budget *int) int {
	const most = 32
	ranges, size := l.len(), 0
	counted := min(ranges, most)
	for i := range counted {
		l.get(i*ranges/counted, sp)
		size += l.index.tree.root.count(sp.from, sp.to)
		*budget -= costCount
	}
	return size * ranges / max(counted, 1)
}
