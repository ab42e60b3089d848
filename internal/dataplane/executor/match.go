package arbiter

import (
	"tuplespace.example/tsd/internal/dataplane/store"
	"tuplespace.example/tsd/internal/dataplane/store/bag"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// found is the matches that a job has gathered for its answer.
type found struct {
	matches []wire.Match
	one     [1]wire.Match
	bytes   int
	// full is set when a match did not fit in the reply.
	full bool
}

func (f *found) add(item bag.Item) bool {
	if f.full = f.full || f.bytes+len(item.Tuple) > wire.MaxRequestBytes; f.full {
		return false
	}
	if f.matches == nil {
		f.matches = f.one[:0]
	}
	f.matches = append(f.matches, wire.Match{ID: item.ID, Tuple: item.Tuple, Attempts: item.Attempts})
	f.bytes += len(item.Tuple)
	return true
}

// seek searches j's space for up to limit matches, or counts them if limit is
// zero. If the budget runs out first it puts j off, and reports false.
func (a *Arbiter) seek(j *job, limit int, budget *int) (ids []uint64, count int, done bool) {
	sp := a.log.State().Space(j.Space)
	if sp == nil {
		return nil, 0, true
	}
	if j.searched != sp.Bag {
		j.endSearch()
		j.search, j.searched = sp.Bag.Search(j.template, limit), sp.Bag
	}
	if j.search.Run(budget) {
		return j.search.IDs(), j.search.Count(), true
	}
	if a.searches.Len() >= maxSearches {
		a.refuse(j, "too many slow searches are running in this space's bucket")
	} else {
		a.pending.add(j)
		a.searches.push(j)
	}
	return nil, 0, false
}

func (j *job) endSearch() {
	if j.search != nil {
		j.search.Close()
		j.search, j.searched = nil, nil
	}
}

// match runs an in or an rd.
func (a *Arbiter) match(j *job, budget *int) {
	limit, err := a.appetite(j)
	if err != nil {
		a.fail(j, err)
		return
	}
	ids, _, done := a.seek(j, limit, budget)
	switch {
	case !done:
	case len(ids) > 0:
		for _, id := range ids[:min(len(ids), limit)] {
			if item, _ := j.searched.Get(id); !j.found.add(item) {
				break
			}
		}
		a.deliver(j)
	case j.Mode == wire.Wait:
		a.wait(j)
	default:
		a.answer(j, &wire.Result{Code: wire.NoMatch})
	}
}

// appetite returns how many matches j may have.
func (a *Arbiter) appetite(j *job) (int, *wire.Error) {
	limit := max(j.Max, 1)
	if j.Op != wire.OpIn || j.Tx == 0 {
		return limit, nil
	}
	if _, open := a.log.State().Tx(j.Tx); j.Begin && !open {
		return limit, a.mayBegin()
	}
	tx, err := a.tx(j)
	if err == nil && len(tx.Held) >= wire.MaxTuples {
		err = wire.Errorf(wire.TooLarge, "the transaction has taken %d tuples, which is the limit", wire.MaxTuples)
	}
	return min(limit, wire.MaxTuples-len(tx.Held)), err
}

// deliver answers j with what it has found, and takes that if j is an in.
func (a *Arbiter) deliver(j *job) {
	j.endSearch()
	switch {
	case j.Op == wire.OpRd:
	case j.Tx == 0:
		for _, m := range j.found.matches {
			a.remove(j.Space, m.ID, m.Tuple, wire.EventIn)
		}
	default:
		if _, open := a.log.State().Tx(j.Tx); !open {
			a.open(j)
		}
		if _, err := a.tx(j); err != nil {
			a.fail(j, err)
			return
		}
		for _, m := range j.found.matches {
			a.do(store.Effect{Kind: store.Hold, Tx: j.Tx, ID: m.ID})
		}
	}
	a.answer(j, &wire.Result{Matches: j.found.matches, More: j.found.full})
}

func (a *Arbiter) remove(space string, id uint64, tuple []byte, why wire.Event) {
	a.do(store.Effect{Kind: store.Remove, Space: space, ID: id, Event: why})
	a.alert(space, tuple)
}

func (a *Arbiter) count(j *job, budget *int) {
	if _, n, done := a.seek(j, 0, budget); done {
		a.answer(j, &wire.Result{Count: n})
	}
}
