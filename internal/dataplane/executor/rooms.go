package executor

import (
	"slices"

	"tuplespace.example/tsd/internal/dataplane/budget"
	"tuplespace.example/tsd/internal/dataplane/store/bag"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// room is where the callers of one space wait. Each kind has its own index, so
// that finding the first taker never passes over the others.
type room struct {
	takers, readers, watchers bag.Waiters[*request]
	// sinceProgress weighs the events since the watchers were last told how far
	// they have come.
	sinceProgress int
	// grouped counts the takers that ask for a group.
	grouped int
	// ready and unblocking are what the waiters have yet to be offered.
	ready      []bag.Item
	unblocking [][]byte
}

func (r *room) of(op wire.Op) *bag.Waiters[*request] {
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
	bytes            int64
	// arrivals numbers the waiters.
	arrivals uint64
	// byTx has the takers that wait inside each transaction.
	byTx map[uint64][]*request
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
	t.byConn[conn] += n
	if t.byConn[conn] == 0 {
		delete(t.byConn, conn)
	}
}

func (rs *rooms) tally(op wire.Op) *tally {
	if op == wire.OpWatch {
		return &rs.watches
	}
	return &rs.waiters
}

func (q *request) inOpenTx() bool { return q.Op == wire.OpIn && q.Tx != 0 && !q.Begin }

func (rs *rooms) enter(q *request) {
	r := rs.bySpace[q.Space]
	if r == nil {
		if rs.bySpace == nil {
			rs.bySpace, rs.byTx = map[string]*room{}, map[uint64][]*request{}
		}
		r = new(room)
		rs.bySpace[q.Space] = r
	}
	waiters := r.of(q.Op)
	before := waiters.Bytes()
	q.waiter, q.waiterConn = waiters.Add(q.template, q), q.origins[0].Conn
	rs.bytes += waiters.Bytes() - before
	rs.arrivals++
	q.arrival = rs.arrivals
	rs.count(r, q, +1)
	if q.inOpenTx() {
		rs.byTx[q.Tx] = append(rs.byTx[q.Tx], q)
	}
}

func (rs *rooms) count(r *room, q *request, n int) {
	rs.tally(q.Op).add(q.waiterConn, n)
	rs.bytes += int64(n) * q.size()
	if q.Group != "" {
		r.grouped += n
	}
}

func (rs *rooms) leave(q *request) {
	if q.waiter == nil {
		return
	}
	r := rs.bySpace[q.Space]
	waiters := r.of(q.Op)
	before := waiters.Bytes()
	waiters.Remove(q.waiter)
	rs.bytes += waiters.Bytes() - before
	q.waiter = nil
	rs.count(r, q, -1)
	if r.takers.Len()+r.readers.Len()+r.watchers.Len() == 0 {
		delete(rs.bySpace, q.Space)
	}
	if q.inOpenTx() {
		rs.byTx[q.Tx] = slices.DeleteFunc(rs.byTx[q.Tx], func(o *request) bool { return o == q })
		if len(rs.byTx[q.Tx]) == 0 {
			delete(rs.byTx, q.Tx)
		}
	}
}

// wait makes q a waiter. Nothing in its space matches it now.
func (x *Executor) wait(q *request) {
	if err := x.rooms.admit(q, x.node.Budget()); err != nil {
		x.fail(q, err)
		return
	}
	q.endSearch()
	for i := range q.origins {
		q.origins[i].Waited = true
	}
	x.pending.add(q)
	x.rooms.enter(q)
}

// admit returns an error if q would be one waiter too many.
func (rs *rooms) admit(q *request, b *budget.Budget) *wire.Error {
	if b.Left(budget.Waiters) < q.size() {
		return wire.Errorf(wire.Limit, "too many callers are waiting for this node's memory; use fewer, or raise --max-bytes")
	}
	t, conn := rs.tally(q.Op), q.origins[0].Conn
	if q.Op == wire.OpWatch {
		if t.all >= MaxWatches || t.byConn[conn] >= MaxWatchesPerConn {
			return wire.Errorf(wire.Limit, "too many watches: a bucket takes %d, and %d from one client", MaxWatches, MaxWatchesPerConn)
		}
	} else if t.all >= MaxWaiters || t.byConn[conn] >= MaxWaitersPerConn {
		return wire.Errorf(wire.Limit, "too many callers are waiting: a bucket takes %d, and %d from one client", MaxWaiters, MaxWaitersPerConn)
	}
	return nil
}
