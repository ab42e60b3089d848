package bag

import (
	"bytes"
	"slices"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
)

// A survey is what a sample of candidates says of a loose index.
type survey struct {
	column int // the ranged leaf that rejects the most, or noLeaf
	// Of the sample's others, an index with that column would leave out spared.
	matches, others, spared int
}

func (v survey) helps() bool { return v.others > 0 && 2*v.spared >= v.others }

func (s *Search) survey(budget *int) survey {
	p, r := &s.planner.plan, &s.reader
	var v survey
	var ranged []int
	for i := range p.leaves {
		if p.ranged(i) {
			ranged = append(ranged, i)
		}
	}
	// Of the items that each leaf rejects, the unspared pass all else that an index checks.
	rejects, unspared := make([]int, len(ranged)), make([]int, len(ranged))
	for _, item := range s.sample(budget) {
		inState := s.query.States.has(item.State)
		if inState && s.matches(item.Tuple, budget) {
			v.matches++
			continue
		}
		v.others++
		if !r.read(&p.shape, item.Tuple) {
			v.spared++
			continue
		}
		*budget -= p.template.Cost(len(item.Tuple))
		r.key = p.shape.appendPartition(r.key[:0], r.leaves)
		_, inPartition := slices.BinarySearchFunc(p.partitions, r.key, bytes.Compare)
		if !inState || !inPartition {
			v.spared++
		}
		for n, i := range ranged {
			if !p.template.MatchValue(p.leaves[i].value, r.leaves[i]) {
				rejects[n]++
				if inState && inPartition {
					unspared[n]++
				}
			}
		}
	}

	v.column = noLeaf
	most, spared := 0, 0
	for n, i := range ranged {
		// A range of ints that rejects nothing stands for a type, and makes no column.
		score := 2 * (rejects[n] + unspared[n])
		if p.leaves[i].value.Kind() != tuplecodec.IntRange {
			score++
		}
		if score > most {
			v.column, most, spared = i, score, unspared[n]
		}
	}
	v.spared += spared
	return v
}

// sample returns the search's last rejects, and without an index some items from all over
// the bag. It stops early if they are costly to match, since a review is not sliced.
func (s *Search) sample(budget *int) []Item {
	const maxCost = 4096
	pl := &s.planner
	items := make([]Item, 0, 2*sampleSize)
	for _, id := range pl.rejected[:min(pl.rejects, sampleSize)] {
		item, ok := s.bag.Get(id)
		if ok {
			items = append(items, item)
		}
	}
	if s.index == nil {
		items = slices.AppendSeq(items, s.bag.table.sample(sampleSize))
	}
	*budget -= costGet * len(items)
	cost := 0
	for i, item := range items {
		if cost > maxCost {
			return items[:i]
		}
		cost += s.query.Template.Cost(len(item.Tuple))
	}
	return items
}
