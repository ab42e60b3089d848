package executor

import (
	"tuplespace.example/tsd/internal/dataplane/store"
	"tuplespace.example/tsd/internal/dataplane/store/bag"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// found is the matches that a request has gathered for its answer.
type found struct {
	matches []wire.Match
	one     [1]wire.Match
	bytes   int
	// full is set when a match did not fit in the reply.
	full bool
}

// gather adds an item to q's matches, and reports whether it fitted.
func (x *Executor) gather(q *request, item bag.Item) bool {
	f := &q.found
	f.full = f.full || f.bytes+len(item.Tuple) > wire.MaxRequestBytes || !x.mayKeep(q, len(item.Tuple))
	if f.full {
		return false
	}
	if f.matches == nil {
		f.matches = f.one[:0]
	}
	m := wire.Match{ID: item.ID, Tuple: item.Tuple, Attempts: item.Attempts}
	if q.State != 0 {
		o := x.clock.observe()
		m = o.describe(item)
	} else if item.Deadline != 0 && q.Op == wire.OpIn && q.Tx == 0 {
		o := x.clock.observe()
		m.TTL = o.until(store.Millis(item.Deadline)) // in case the tuple is put back
	}
	f.matches = append(f.matches, m)
	f.bytes += len(item.Tuple)
	return true
}

var statesOf = [...]bag.States{
	wire.Ready:    bag.StatesOf(bag.Ready),
	wire.Held:     bag.StatesOf(bag.Held),
	wire.Delayed:  bag.StatesOf(bag.Delayed, bag.BackingOff),
	wire.AnyState: bag.StatesOf(bag.Ready, bag.Held, bag.Delayed, bag.BackingOff),
}

// selective reports whether q may pass over the oldest ready match.
func (q *request) selective() bool { return q.Order != "" || q.Group != "" }

func (q *request) query(limit int) bag.Query {
	query := bag.Query{Template: q.template, Limit: limit, States: statesOf[q.State]}
	if q.Unique {
		query.States = statesOf[wire.AnyState]
	}
	if q.selective() {
		s, _ := q.Selection() // Compile has checked it
		query.Order, query.Descending, query.Group = s.Order, s.Descending, s.Group
	}
	return query
}

// search goes on looking in q's space for up to limit matches, or counts them if
// limit is zero. It reports false if the work runs out first.
func (x *Executor) search(q *request, limit int, work *int) (ids []uint64, count int, done bool) {
	sp := x.log.State().Space(q.Space)
	if sp == nil {
		return nil, 0, true
	}
	if q.searched != sp.Bag {
		q.endSearch()
		query := q.query(limit)
		query.IndexRoom = x.indexRoom(sp)
		q.search, q.searched = sp.Bag.Find(query), sp.Bag
	}
	done = q.search.Run(work)
	x.indexes.note(sp)
	if done && q.search.Scanned() {
		x.indexes.scans++
	}
	return q.search.IDs(), q.search.Count(), done
}

// seek is search, but puts q off if it is not done.
func (x *Executor) seek(q *request, limit int, work *int) (ids []uint64, count int, done bool) {
	ids, count, done = x.search(q, limit, work)
	switch {
	case done:
	case x.queues.searches.Len() >= maxSearches:
		x.refuse(q, "too many slow searches are running in this space's bucket")
	default:
		x.pending.add(q)
		x.queues.searches.push(q)
	}
	return ids, count, done
}

func (q *request) endSearch() {
	if q.search != nil {
		q.search.Close()
		q.search, q.searched = nil, nil
	}
}

// match runs an in or an rd.
func (x *Executor) match(q *request, work *int) {
	limit, err := x.matchLimit(q)
	if err != nil {
		x.fail(q, err)
		return
	}
	ids, _, done := x.seek(q, limit, work)
	switch {
	case !done:
	case len(ids) > 0:
		x.deliverFound(q, ids[:min(len(ids), limit)])
	case q.Mode == wire.Wait:
		x.wait(q)
	default:
		x.fail(q, errNoMatch)
	}
}

// matchLimit returns how many matches q may have.
func (x *Executor) matchLimit(q *request) (int, *wire.Error) {
	limit := max(q.Max, 1)
	if q.Op != wire.OpIn || q.Tx == 0 {
		return limit, nil
	}
	_, open := x.log.State().Tx(q.Tx)
	if q.Begin && !open {
		return limit, x.mayBegin()
	}
	tx, err := x.tx(q)
	if err == nil && len(tx.Held) >= wire.MaxTuples {
		err = wire.Errorf(wire.TooLarge, "the transaction has taken %d tuples, which is the limit", wire.MaxTuples)
	}
	return min(limit, wire.MaxTuples-len(tx.Held)), err
}

// deliverFound delivers the result of q's search.
func (x *Executor) deliverFound(q *request, ids []uint64) {
	for _, id := range ids {
		item, _ := q.searched.Get(id)
		if !x.gather(q, item) {
			break
		}
	}
	x.deliver(q)
}

// deliver answers q with what it has gathered, and takes that if q is an in.
func (x *Executor) deliver(q *request) {
	q.endSearch()
	switch {
	case len(q.found.matches) == 0:
		x.fail(q, errLastCopies) // nothing else keeps a first match out of a reply
		return
	case q.Op == wire.OpRd:
	case q.Tx == 0:
		for _, m := range q.found.matches {
			x.remove(q.Space, bag.Item{ID: m.ID, Tuple: m.Tuple}, wire.EventIn)
		}
	default:
		_, open := x.log.State().Tx(q.Tx)
		if !open {
			x.open(q)
		}
		if _, err := x.tx(q); err != nil {
			x.fail(q, err)
			return
		}
		for _, m := range q.found.matches {
			x.log.do(store.Effect{Kind: store.Hold, Tx: q.Tx, ID: m.ID})
		}
	}
	x.answer(q, &wire.Result{Matches: q.found.matches, More: q.found.full, Detailed: q.State != 0})
}

func (x *Executor) count(q *request, work *int) {
	_, n, done := x.seek(q, 0, work)
	if done {
		x.answer(q, &wire.Result{Count: n})
	}
}
