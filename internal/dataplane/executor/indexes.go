package executor

import (
	"cmp"
	"maps"
	"slices"

	"tuplespace.example/tsd/internal/dataplane/budget"
	"tuplespace.example/tsd/internal/dataplane/store"
	"tuplespace.example/tsd/internal/dataplane/store/bag"
	"tuplespace.example/tsd/internal/protocol/view"
)

// indexes keeps count of the memory that the spaces' indexes take. A bag builds
// them as its searches need them, so they are no part of the replicated state.
type indexes struct {
	bySpace map[string]indexed
	bytes   int64
	ticks   uint64
	// scans counts the searches that did without one.
	scans uint64
}

// indexed is what a space's indexes took when it was last looked at, and the tick of
// its last search.
type indexed struct {
	bytes    int64
	searched uint64
}

// idleTicks is how long a space goes unsearched before its indexes count as idle.
const idleTicks = view.TicksPerTimeout

func (xs *indexes) idle(in indexed) bool { return xs.ticks-in.searched > idleTicks }

// note looks at a space whose indexes may have changed.
func (xs *indexes) note(sp *store.Space) {
	bytes := sp.Bag.IndexBytes()
	if bytes == 0 {
		return
	}
	if xs.bySpace == nil {
		xs.bySpace = map[string]indexed{}
	}
	xs.bytes += bytes - xs.bySpace[sp.Name].bytes
	xs.bySpace[sp.Name] = indexed{bytes, xs.ticks}
}

// recount looks at them all, since they grow and shrink with every write. It drops
// the idle ones of small spaces, which outweigh their tuples and cost little to build.
func (xs *indexes) recount(s *store.State) {
	xs.bytes = 0
	for name, in := range xs.bySpace {
		sp := s.Space(name)
		if sp != nil && sp.Bag.Total() <= fewTuples && xs.idle(in) {
			dropIndexes(sp)
		}
		if sp == nil || sp.Bag.IndexBytes() == 0 {
			delete(xs.bySpace, name)
			continue
		}
		in.bytes = sp.Bag.IndexBytes()
		xs.bySpace[name] = in
		xs.bytes += in.bytes
	}
}

func dropIndexes(sp *store.Space) {
	for dropped := true; dropped; {
		dropped = sp.Bag.ShedIndex()
	}
}

// shed drops indexes of idle spaces, the longest idle first, until a quarter of the
// bucket's are gone. One at a time would not keep up with thousands of spaces. If none is
// idle it drops just one, from the space that has the most to give.
func (xs *indexes) shed(s *store.State) {
	xs.recount(s)
	names := slices.SortedFunc(maps.Keys(xs.bySpace), func(a, b string) int {
		x, y := xs.bySpace[a], xs.bySpace[b]
		if xs.idle(x) || xs.idle(y) {
			return cmp.Or(cmp.Compare(x.searched, y.searched), cmp.Compare(a, b))
		}
		return cmp.Or(cmp.Compare(y.bytes, x.bytes), cmp.Compare(a, b))
	})
	var freed int64
	for _, name := range names {
		in, b := xs.bySpace[name], s.Space(name).Bag
		if freed > xs.bytes/4 || freed > 0 && !xs.idle(in) {
			break
		}
		b.ShedIndex()
		freed += in.bytes - b.IndexBytes()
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
	x.indexes.ticks++
	x.indexes.recount(x.log.State())
	x.encoder.shared = nil
}

// Scans returns how many searches and listings have read many tuples in vain.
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
