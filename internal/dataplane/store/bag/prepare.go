package bag

import "tuplespace.example/tsd/internal/protocol/tuplecodec"

// maxExample is the size of the largest template that an index remembers.
const maxExample = 1 << 10

// Examples returns, for each index, the bytes of a template that uses it. With
// Prepare they give another bag the same indexes.
func (b *Bag) Examples() (templates [][]byte) {
	for _, x := range b.indexes.list {
		if x.example != nil {
			templates = append(templates, x.example)
		}
	}
	return templates
}

// Prepare builds the index that searches for t would use, until that is done or
// the budget is spent, and counts as a use of it.
func (b *Bag) Prepare(t *packed.Template, budget *int) (done bool) {
	s := b.Search(t, 1)
	defer s.Close()
	s.seekIndex(budget, true)
	for s.index != nil && !s.index.complete && *budget > 0 {
		s.index.build(&b.table, budget)
	}
	return s.index == nil || s.index.complete
}
