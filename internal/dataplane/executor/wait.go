package arbiter

import (
	"slices"

	"tuplespace.example/tsd/internal/dataplane/store/bag"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// room is where the callers of one space wait. Each kind has its own index, so
// that finding the first taker never passes over the others.
type room struct {
	takers, readers, watchers bag.Waiters[*job]
	// unreported weighs the events since the watchers were last told how far
	// they have come.
	unreported int
}

func (r *room) of(op wire.Op) *bag.Waiters[*job] {
	switch op {
	case wire.OpIn:
		return &r.takers
	case wire.OpRd:
		return &r.readers
	}
	return &r.watchers
}

// rooms has a room for each space with someone waiting.
type rooms struct {
	bySpace          map[string]*room
	waiters, watches tally
	// byTx has the takers that wait inside each transaction.
	byTx map[uint64][]*job
}

// tally counts waiters, in all and by the connection that started them.
type tally struct {
	all    int
	byConn map[uint64]int
}

func (t *tally) add(conn uint64, n int) {
	if t.byConn == nil {
		t.byConn = map[uint64]int{}
	}
	t.all += n
	if t.byConn[conn] += n; t.byConn[conn] == 0 {
		delete(t.byConn, conn)
	}
}

func (rs *rooms) tally(op wire.Op) *tally {
	if op == wire.OpWatch {
		return &rs.watches
	}
	return &rs.waiters
}

func (j *job) inOpenTx() bool { return j.Op == wire.OpIn && j.Tx != 0 && !j.Begin }

func (rs *rooms) enter(j *job) {
	r := rs.bySpace[j.Space]
	if r == nil {
		if rs.bySpace == nil {
			rs.bySpace, rs.byTx = map[string]*room{}, map[uint64][]*job{}
		}
		r = new(room)
		rs.bySpace[j.Space] = r
	}
	j.waiter, j.waiterConn = r.of(j.Op).Add(j.template, j), j.origins[0].Conn
	rs.tally(j.Op).add(j.waiterConn, +1)
	if j.inOpenTx() {
		rs.byTx[j.Tx] = append(rs.byTx[j.Tx], j)
	}
}

func (rs *rooms) leave(j *job) {
	if j.waiter == nil {
		return
	}
	r := rs.bySpace[j.Space]
	r.of(j.Op).Remove(j.waiter)
	j.waiter = nil
	rs.tally(j.Op).add(j.waiterConn, -1)
	if r.takers.Len()+r.readers.Len()+r.watchers.Len() == 0 {
		delete(rs.bySpace, j.Space)
	}
	if j.inOpenTx() {
		if rs.byTx[j.Tx] = slices.DeleteFunc(rs.byTx[j.Tx], func(o *job) bool { return o == j }); len(rs.byTx[j.Tx]) == 0 {
			delete(rs.byTx, j.Tx)
		}
	}
}

// wait makes j a waiter. Nothing in its space matches it now.
func (a *Arbiter) wait(j *job) {
	if err := a.mayWait(j); err != nil {
		a.fail(j, err)
		return
	}
	j.endSearch()
	for i := range j.origins {
		j.origins[i].Waited = true
	}
	a.pending.add(j)
	a.rooms.enter(j)
}

func (a *Arbiter) mayWait(j *job) *wire.Error {
	t, conn := a.rooms.tally(j.Op), j.origins[0].Conn
	if j.Op == wire.OpWatch {
		if t.all >= MaxWatches || t.byConn[conn] >= MaxWatchesPerConn {
			return wire.Errorf(wire.Limit, "too many watches: a bucket takes %d, and %d from one client", MaxWatches, MaxWatchesPerConn)
		}
	} else if t.all >= MaxWaiters || t.byConn[conn] >= MaxWaitersPerConn {
		return wire.Errorf(wire.Limit, "too many callers are waiting: a bucket takes %d, and %d from one client", MaxWaiters, MaxWaitersPerConn)
	}
	return nil
}

// offer shows n tuples that have just become visible, oldest first, to the
// waiters of their space. Every reader that matches a tuple gets it, and then
// the taker that has waited longest. Nobody is answered until all are dealt, so
// one who asked for several gets as many as are its due.
func (a *Arbiter) offer(space string, n int, item func(i int) bag.Item) {
	r := a.rooms.bySpace[space]
	if r == nil {
		return
	}
	var readers, takers []*job
	for i := range n {
		item := item(i)
		for w := range r.readers.Matching(item.Tuple) {
			a.deal(w.Value, item, &readers)
		}
		for w := range r.takers.Matching(item.Tuple) {
			if a.deal(w.Value, item, &takers) {
				break
			}
		}
	}
	for _, j := range append(readers, takers...) {
		a.deliver(j)
	}
}

// deal gives a waiter one tuple, if it can have it, and lists it among the served.
func (a *Arbiter) deal(j *job, item bag.Item, served *[]*job) bool {
	limit, err := a.appetite(j)
	if err != nil {
		a.fail(j, err)
		return false
	}
	if len(j.found.matches) == 0 {
		*served = append(*served, j)
	}
	added := j.found.add(item)
	if !added || len(j.found.matches) >= limit {
		a.rooms.leave(j)
	}
	return added
}

// reassure gives each waiting write a later Since. Without it, one that has
// waited for longer than answers are kept could not be asked again elsewhere.
func (a *Arbiter) reassure() {
	waiting := (&wire.Result{Code: wire.Waiting}).Encode()
	a.pending.each(func(j *job) {
		if j.admitted && !j.Keyed {
			for _, to := range j.origins {
				to.Op = 0 // it is not the request's reply
				a.log.Answer(to, waiting, false)
			}
		}
	})
}
