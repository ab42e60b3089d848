package executor

import (
	"cmp"
	"maps"
	"slices"

	"tuplespace.example/tsd/internal/dataplane/budget"
	"tuplespace.example/tsd/internal/dataplane/store"
	"tuplespace.example/tsd/internal/dataplane/store/bag"
)

// indexes keeps count of the memory that the spaces' indexes take. A bag builds
// them as its searches need them, so they are no part of the replicated state.
type indexes struct {
	// bySpace has what each space's indexes took when it was last looked at.
	bySpace map[string]int64
	bytes   int64
	// scans counts the searches that did without one.
	scans uint64
}

// note looks at a space whose indexes may have changed.
func (xs *indexes) note(sp *store.Space) {
	bytes := sp.Bag.IndexBytes()
	if bytes == 0 {
		return
	}
	if xs.bySpace == nil {
		xs.bySpace = map[string]int64{}
	}
	xs.bytes += bytes - xs.bySpace[sp.Name]
	xs.bySpace[sp.Name] = bytes
}

// recount looks at them all, since they grow and shrink with every write.
func (xs *indexes) recount(s *store.State) {
	xs.bytes = 0
	for name := range xs.bySpace {
		sp := s.Space(name)
		if sp == nil || sp.Bag.IndexBytes() == 0 {
			delete(xs.bySpace, name)
			continue
		}
		xs.bySpace[name] = sp.Bag.IndexBytes()
		xs.bytes += sp.Bag.IndexBytes()
	}
}

// shed drops one index, from the space that has the most of them to give.
func (xs *indexes) shed(s *store.State) {
	xs.recount(s)
	names := slices.SortedFunc(maps.Keys(xs.bySpace), func(a, b string) int {
		return cmp.Or(cmp.Compare(xs.bySpace[b], xs.bySpace[a]), cmp.Compare(a, b))
	})
	for _, name := range names {
		if s.Space(name).Bag.ShedIndex() {
			break
		}
	}
	xs.recount(s)
}

// indexRoom returns how many bytes a new index of a space may take. The few tuples
// of a busy queue need none, and are spared the look at the budget.
func (x *Executor) indexRoom(sp *store.Space) int64 {
	if sp.Bag.Total() <= fewTuples {
		return 1 << 20
	}
	return x.node.Budget().Left(budget.Indexes)
}

// Tick is called now and then on every copy of the bucket.
func (x *Executor) Tick() {
	x.indexes.recount(x.log.State())
	x.encoder.shared = nil
}

// Scans returns how many searches have read through a space for want of an index.
func (x *Executor) Scans() uint64 { return x.indexes.scans }

// Prepare spends some work on the index that a query would use, and reports whether
// that is all there is to do.
func (x *Executor) Prepare(space string, query bag.Query, work int) (done bool) {
	sp := x.log.State().Space(space)
	if sp == nil {
		return true
	}
	query.IndexRoom = x.indexRoom(sp)
	done = sp.Bag.Prepare(query, &work)
	x.indexes.note(sp)
	return done
}
