package executor

import (
	"container/list"
	"slices"

	"tuplespace.example/tsd/internal/protocol/wire"
)

// maxOrigins is how many senders of one write get its answer.
const maxOrigins = 8

// Amend deals with a request that withdraws or repeats one that is pending, or
// ends its wait, and reports whether that was all there was to do.
func (x *Executor) Amend(from Origin, r *wire.Request) bool {
	q := x.pending.byOrigin(from)
	if r.Mode == wire.Withdraw {
		x.withdraw(q, from.Conn, from.ID)
		return true
	}
	if q == nil && r.Op.Writes() {
		q = x.pending.bySession[r.Session]
	}
	switch {
	case q == nil:
		return false
	case q.Sequence == r.Sequence:
		x.join(q, from, r.Mode)
	case r.Keyed:
		x.log.Answer(from, keyReused, false)
	case q.Sequence > r.Sequence:
		x.log.Answer(from, superseded, false)
	default:
		x.reply(q, superseded)
		return false
	}
	return true
}

// join adds a sender to a pending request. A wait that has ended stays so, and so
// the order in which copies of a request arrive makes no difference.
func (x *Executor) join(q *request, from Origin, mode wire.Mode) {
	if x.pending.byOrigin(from) == nil {
		if len(q.origins) == maxOrigins {
			x.log.Refuse(from, "the same request is already waiting too many times")
			return
		}
		q.origins = append(q.origins, from)
		x.pending.index(q, from)
	}
	ended := q.Mode == wire.PutBack || q.Mode == wire.Abandon && mode != wire.PutBack
	if mode == q.Mode || mode == wire.Wait || ended {
		return
	}
	q.Mode = mode
	if q.waiter != nil || q.woken {
		x.dequeue(q)
		x.lineFor(q).push(q)
	}
}

func (x *Executor) withdraw(q *request, conn, id uint64) {
	if q == nil {
		return
	}
	q.origins = slices.DeleteFunc(q.origins, func(o Origin) bool { return o.Conn == conn && o.ID == id })
	x.pending.unindex(conn, id)
	if len(q.origins) == 0 {
		x.drop(q)
	}
}

// Disconnect withdraws every request of a connection.
func (x *Executor) Disconnect(conn uint64) {
	for id, q := range x.pending.byConn[conn] {
		x.withdraw(q, conn, id)
	}
}

// pending finds the requests that have not been answered.
type pending struct {
	order     list.List
	bySession map[wire.Session]*request
	byConn    map[uint64]map[uint64]*request
}

func (p *pending) add(q *request) {
	if q.listed != nil {
		return
	}
	if p.byConn == nil {
		p.bySession, p.byConn = map[wire.Session]*request{}, map[uint64]map[uint64]*request{}
	}
	q.listed = p.order.PushBack(q)
	if q.Op.Writes() {
		p.bySession[q.Session] = q
	}
	for _, o := range q.origins {
		p.index(q, o)
	}
}

func (p *pending) remove(q *request) {
	if q.listed == nil {
		return
	}
	p.order.Remove(q.listed)
	q.listed = nil
	if q.Op.Writes() {
		delete(p.bySession, q.Session)
	}
	for _, o := range q.origins {
		p.unindex(o.Conn, o.ID)
	}
}

func (p *pending) index(q *request, o Origin) {
	if p.byConn[o.Conn] == nil {
		p.byConn[o.Conn] = map[uint64]*request{}
	}
	p.byConn[o.Conn][o.ID] = q
}

func (p *pending) unindex(conn, id uint64) {
	delete(p.byConn[conn], id)
	if len(p.byConn[conn]) == 0 {
		delete(p.byConn, conn)
	}
}

func (p *pending) byOrigin(o Origin) *request { return p.byConn[o.Conn][o.ID] }

// each visits the requests, oldest first. The visit may remove its own request.
func (p *pending) each(visit func(*request)) {
	for e := p.order.Front(); e != nil; {
		q := e.Value.(*request)
		e = e.Next()
		visit(q)
	}
}
