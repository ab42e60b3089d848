package executor

import (
	"bytes"
	"cmp"
	"slices"

	"tuplespace.example/tsd/internal/dataplane/store/bag"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// When tuples become ready, every waiting reader that matches one sees it, and then
// the taker that has waited longest gets it. There are two ways to that end.
//
// Nearly always the tuples are dealt: each is looked up in the index of waiters,
// and given to those whose turn it is. So an out and the in that it satisfies commit
// in one round.
//
// That will not do for a waiter with an order or a group, which may want another
// tuple or none, nor when matching would hold the node up. Then the waiters are
// woken, and each looks for itself, readers first and then takers in their order.
// That goes in slices, and no other write runs until it is done.

const (
	// workPerTuple is what each tuple adds to the work that dealing may take.
	workPerTuple = 200
	// fewTuples can be tried one by one more cheaply than a search or an index would.
	fewTuples = 32
)

// offers is what the waiters have yet to be shown.
type offers struct {
	// rooms are those with tuples that are ready or unblocking.
	rooms []*room
	woken []woken
	// unserved is the last selective waiter that found nothing. Until the next offer
	// tuples are only taken, so another that asks for the same finds nothing either.
	unserved *wire.Request
	// served is reused from one deal to the next.
	served []*request
}

// woken is a waiter, and the tuples that it has yet to try. It keeps its place in
// its room, in case they are not for it.
type woken struct {
	*request
	ready []bag.Item
}

func (o *offers) list(r *room) {
	if len(r.ready)+len(r.unblocking) == 0 {
		o.rooms = append(o.rooms, r)
	}
}

// noteReady says that a tuple has become ready. offer must follow.
func (x *Executor) noteReady(space string, item bag.Item) {
	r := x.rooms.bySpace[space]
	if r != nil && r.takers.Len()+r.readers.Len() > 0 {
		x.offers.list(r)
		item.State = bag.Ready
		r.ready = append(r.ready, item)
	}
}

// noteUnblocking says that a tuple has stopped blocking its groups. offer must follow.
func (x *Executor) noteUnblocking(space string, tuple []byte) {
	r := x.rooms.bySpace[space]
	if r != nil && r.grouped > 0 {
		x.offers.list(r)
		r.unblocking = append(r.unblocking, tuple)
	}
}

// offer serves the waiters from what has been noted.
func (x *Executor) offer() {
	o := &x.offers
	if len(o.rooms) == 0 {
		return
	}
	for _, r := range o.rooms {
		slices.SortFunc(r.ready, byAge)
		// A bucket that may not write serves no taker, which each finds when it looks.
		if len(r.unblocking) > 0 || x.log.ReadOnly() != "" || !x.deal(r) {
			o.wake(r)
			r.ready, r.unblocking = nil, nil // the woken have them
		} else if len(r.ready) > fewTuples {
			r.ready = nil
		}
		r.ready = slices.Delete(r.ready, 0, len(r.ready))
	}
	o.rooms = slices.Delete(o.rooms, 0, len(o.rooms))
	x.wake()
}

// deal serves a room's waiters, and reports whether it could. If not, it leaves in
// offers.served those that it had taken out of the room.
//
// Nobody is answered until all tuples are dealt, so one who asked for several gets
// as many as are its due.
func (x *Executor) deal(r *room) bool {
	o := &x.offers
	work := sliceWork + workPerTuple*len(r.ready)
	for _, item := range r.ready {
		if !x.dealOne(r, item, &r.readers, &work) || !x.dealOne(r, item, &r.takers, &work) {
			return false
		}
	}
	for _, op := range []wire.Op{wire.OpRd, wire.OpIn} {
		for _, q := range o.served {
			if q.Op == op {
				x.deliver(q)
			}
		}
	}
	o.served = slices.Delete(o.served, 0, len(o.served))
	return true
}

// dealOne gives a tuple to every reader that matches, or to the first taker that
// can have it. It reports false if the waiters must be woken instead.
func (x *Executor) dealOne(r *room, item bag.Item, waiters *bag.Waiters[*request], work *int) bool {
	for w := range waiters.Within(item.Tuple, work) {
		q := w.Value
		// A waiter has no other match, so an order has nothing to choose from one tuple.
		if q.Group != "" || q.Order != "" && len(r.ready) > 1 {
			return false
		}
		limit, err := x.matchLimit(q)
		if err != nil {
			x.fail(q, err)
			continue
		}
		if len(q.found.matches) == 0 {
			x.offers.served = append(x.offers.served, q)
		}
		added := x.gather(q, item)
		if !added || len(q.found.matches) >= limit {
			x.rooms.leave(q)
		}
		if added && q.Op == wire.OpIn {
			return true
		}
	}
	return *work >= 0
}

// wake lines up the waiters of a room who may want what it has been offered.
func (o *offers) wake(r *room) {
	start := len(o.woken)
	add := func(q *request) {
		if !q.woken {
			q.woken, q.found = true, found{}
			o.woken = append(o.woken, woken{q, r.ready})
		}
	}
	for _, q := range o.served {
		add(q)
	}
	o.served = slices.Delete(o.served, 0, len(o.served))
	for _, waiters := range []*bag.Waiters[*request]{&r.readers, &r.takers} {
		work := sliceWork
		for _, tuple := range r.offered() {
			for w := range waiters.Within(tuple, &work) {
				add(w.Value)
			}
			if work < 0 {
				break
			}
		}
		if work < 0 {
			for w := range waiters.All() {
				add(w.Value)
			}
		}
	}
	slices.SortFunc(o.woken[start:], func(a, b woken) int {
		return cmp.Or(cmp.Compare(b.Op, a.Op), cmp.Compare(a.arrival, b.arrival)) // rd is the greater
	})
	o.unserved = nil
}

// offered returns the tuples whose waiters have news.
func (r *room) offered() [][]byte {
	tuples := slices.Clip(r.unblocking)
	for _, item := range r.ready {
		tuples = append(tuples, item.Tuple)
	}
	return tuples
}

func (x *Executor) mayWake() bool {
	return len(x.offers.woken) > 0 && x.log.Readable() && x.log.Writable()
}

// wake lets the woken waiters look for their tuples, for one slice.
func (x *Executor) wake() {
	o := &x.offers
	for work := sliceWork; work > 0 && x.mayWake(); work-- {
		w := &o.woken[0]
		if w.woken && !x.look(w, &work) {
			return
		}
		w.woken = false
		*w = woken{}
		o.woken = o.woken[1:]
	}
	if len(o.woken) == 0 {
		o.woken, o.unserved = nil, nil
	}
}

// look serves a woken waiter if it can, and reports false if the work ran out first.
func (x *Executor) look(w *woken, work *int) (done bool) {
	q := w.request
	reason := x.log.ReadOnly()
	if reason != "" && q.Op == wire.OpIn {
		x.refuse(q, reason)
		return true
	}
	limit, err := x.matchLimit(q)
	if err != nil {
		x.fail(q, err)
		return true
	}
	const cheap = 16 // the cost of a template with no regex
	var ids []uint64
	switch {
	case q.selective() && sameQuery(q.Request, x.offers.unserved):
	case q.selective() || len(w.ready) > fewTuples && q.template.Cost(64) < cheap:
		ids, _, done = x.search(q, limit, work)
		if !done {
			return false
		}
	case !x.try(w, limit, work):
		return false
	}
	switch {
	case len(ids) > 0:
		x.deliverFound(q, ids[:min(len(ids), limit)])
		*work -= q.weight()
	case len(q.found.matches) > 0 || q.found.full:
		x.deliver(q)
		*work -= q.weight()
	case q.waiter == nil:
		x.wait(q) // it was dealt a tuple, which has gone to another after all
	case q.selective():
		q.endSearch()
		x.offers.unserved = q.Request
	default:
		q.endSearch()
	}
	return true
}

func sameQuery(a, b *wire.Request) bool {
	return b != nil && a.Space == b.Space && a.Order == b.Order && a.Group == b.Group && bytes.Equal(a.Template, b.Template)
}

// try gathers a waiter's matches from the tuples that have just become ready, since
// no other can match it. It reports false if the work ran out first.
func (x *Executor) try(w *woken, limit int, work *int) (done bool) {
	sp := x.log.State().Space(w.Space)
	for ; sp != nil && len(w.ready) > 0 && len(w.found.matches) < limit && !w.found.full; w.ready = w.ready[1:] {
		if *work <= 0 {
			return false
		}
		item, ok := sp.Bag.Get(w.ready[0].ID)
		*work--
		if ok && item.State == bag.Ready {
			*work -= w.template.Cost(len(item.Tuple))
			if w.template.Match(item.Tuple) {
				x.gather(w.request, item)
			}
		}
	}
	return true
}
