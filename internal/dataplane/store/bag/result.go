package bag

import "bytes"

// minSpare is how many matches beyond its limit a result keeps at first, for the case
// that some of them go before the search is done.
const minSpare = 64

// A result is the matches that a search has met and that are still there, or the
// first of them.
type result struct {
	limit int
	order ordering
	count int // if limit is 0

	// best has the rank and the ID of each match below horizon, if that is set.
	best    tree
	horizon []byte
	spare   int
	key     []byte
}

func (r *result) clear() {
	r.count, r.horizon = 0, nil
	r.best.clear()
}

// release lets go of memory that is too much to keep.
func (r *result) release() {
	r.clear()
	r.order = ordering{}
	if max(r.best.bytes, cap(r.key)) > maxKept {
		*r = result{}
	}
}

// record adds a match (+1), or takes it out (-1).
func (r *result) record(c change, budget *int) {
	if r.limit == 0 {
		r.count += c.delta
		return
	}
	r.key = appendID(r.order.appendRank(r.key[:0], c.Tuple), c.ID)
	*budget -= len(r.key) / 64
	if r.horizon != nil && bytes.Compare(r.key, r.horizon) >= 0 {
		return
	}
	*budget--
	r.best.update(r.key, c.delta)
	if r.best.len()-r.spare > r.limit {
		*budget -= costSeek
		r.horizon = r.best.last().appendKey(r.horizon[:0])
		r.best.remove(r.horizon)
	}
}

// full reports whether there are as many matches as were asked for.
func (r *result) full() bool { return r.limit > 0 && r.best.len() >= r.limit }

// fullUpTo reports whether there are that many at or below a rank and an ID.
func (r *result) fullUpTo(floor []byte) bool {
	if !r.full() {
		return false
	}
	r.key = append(append(r.key[:0], floor...), 0)
	return r.best.root.count(nil, r.key) >= r.limit
}

// depleted reports whether so many matches have gone that some that were not kept
// are needed after all.
func (r *result) depleted() bool { return r.horizon != nil && !r.full() }
