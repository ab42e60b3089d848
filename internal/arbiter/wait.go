package arbiter

import (
	"tuplespace.example/tsd/internal/bag"
	"tuplespace.example/tsd/internal/wire"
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
	waiters, watches int
	// watchesOf counts watches by the connection that started them.
	watchesOf map[uint64]int
}

func (rs *rooms) enter(j *job) {
	r := rs.bySpace[j.Space]
	if r == nil {
		if rs.bySpace == nil {
			rs.bySpace, rs.watchesOf = map[string]*room{}, map[uint64]int{}
		}
		r = new(room)
		rs.bySpace[j.Space] = r
	}
	j.waiter, j.waiterConn = r.of(j.Op).Add(j.template, j), j.origins[0].Conn
	rs.count(j, +1)
}

func (rs *rooms) leave(j *job) {
	if j.waiter == nil {
		return
	}
	r := rs.bySpace[j.Space]
	r.of(j.Op).Remove(j.waiter)
	j.waiter = nil
	rs.count(j, -1)
	if r.takers.Len()+r.readers.Len()+r.watchers.Len() == 0 {
		delete(rs.bySpace, j.Space)
	}
}

func (rs *rooms) count(j *job, n int) {
	if j.Op != wire.OpWatch {
		rs.waiters += n
		return
	}
	rs.watches += n
	if rs.watchesOf[j.waiterConn] += n; rs.watchesOf[j.waiterConn] == 0 {
		delete(rs.watchesOf, j.waiterConn)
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
	conn := j.origins[0].Conn
	if j.Op == wire.OpWatch {
		if a.rooms.watches >= MaxWatches || a.rooms.watchesOf[conn] >= MaxWatchesPerConn {
			return wire.Errorf(wire.Limit, "too many watches: a bucket takes %d, and %d from one client", MaxWatches, MaxWatchesPerConn)
		}
	} else if a.rooms.waiters >= MaxWaiters || len(a.pending.byConn[conn]) >= MaxWaitersPerConn {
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
