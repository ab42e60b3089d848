package executor

import (
	"bytes"
	"container/list"

	"tuplespace.example/tsd/internal/dataplane/store"
	"tuplespace.example/tsd/internal/dataplane/store/bag"
	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/tuplecodec"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// requestOverhead is what a request that waits is taken to cost in memory, here and
// in the front end, beyond its tuples and its template.
const requestOverhead = 1 << 10

// request is a wire.Request on its way to an answer.
type request struct {
	*wire.Request
	template *tuplecodec.Template
	// origins are those who asked: a write may come again by another way.
	origins []Origin
	first   [1]Origin
	// admitted is set once a write is known not to have run before, and unanswered if
	// its session has no answer whose place its own would take.
	admitted, unanswered bool

	// A request that is not answered at once is listed as pending. It is then in a
	// line, or else it is a waiter.
	listed *list.Element
	line   *queue
	place  *list.Element
	waiter *bag.Waiter[*request]
	// waiterConn is the connection whose limit the waiter counts towards, and arrival
	// is its place among all waiters.
	waiterConn, arrival uint64
	// woken is set while a waiter is in offers.woken.
	woken bool

	search   *bag.Search
	searched *bag.Bag
	found    found
}

// weight is the work of running q, apart from its search.
func (q *request) weight() int { return 20 * (1 + len(q.Tuples)) }

// size estimates the memory of q. A compiled regex is large beside its text.
func (q *request) size() int64 {
	size := requestOverhead + q.Bytes() + 64*len(q.Tuples)
	if q.template != nil {
		size += 4*len(q.Template) + 64*q.template.Cost(8)
	}
	return int64(size)
}

// logs reports whether running q may add to the log.
func (q *request) logs(s *store.State) bool {
	switch {
	case q.Op == wire.OpWatch || q.Op == wire.OpScan && q.Keep:
		sp := s.Space(q.Space)
		return sp == nil || !sp.History.Fresh
	case q.Op == wire.OpExtend:
		tx, _ := s.Tx(q.Tx)
		return tx.Spent != 0
	}
	return q.Op.Writes() || q.Op == wire.OpConfirm
}

// run takes q as far as it can go, and then lets the waiters have what it gave them.
func (x *Executor) run(q *request, work *int) {
	if q.Op.Writes() && !x.admit(q) {
		return
	}
	switch q.Op {
	case wire.OpOut:
		x.out(q, work)
	case wire.OpIn, wire.OpRd:
		x.match(q, work)
	case wire.OpCount:
		x.count(q, work)
	case wire.OpRenew:
		x.renew(q)
	case wire.OpCancel:
		x.cancel(q)
	case wire.OpBegin:
		x.begin(q)
	case wire.OpCommit:
		x.commit(q)
	case wire.OpAbort:
		x.abort(q)
	case wire.OpExtend:
		x.extend(q)
	case wire.OpScan:
		x.scan(q, work)
	case wire.OpWatch:
		x.watch(q, work)
	case wire.OpSpace, wire.OpSpaces:
		x.describe(q)
	case wire.OpConfirm:
		x.confirm(q)
	}
	x.offer()
}

// answer ends q. A write's answer joins its effects in the log.
func (x *Executor) answer(q *request, result *wire.Result) {
	encoded := x.encoder.encode(result)
	if q.Op.Writes() {
		x.record(q, result, encoded)
	}
	x.reply(q, encoded)
	x.log.Break()
}

// fail ends a request that has changed nothing.
func (x *Executor) fail(q *request, err *wire.Error) {
	if !x.overloaded(q) {
		x.answer(q, err.Result())
	}
}

var errNoMatch = &wire.Error{Code: wire.NoMatch}

func (x *Executor) reply(q *request, result []byte) {
	for _, to := range q.origins {
		x.log.Answer(to, result, !q.Op.Writes())
	}
	x.drop(q)
}

func (x *Executor) refuse(q *request, reason string) {
	for _, to := range q.origins {
		x.log.Refuse(to, reason)
	}
	x.drop(q)
}

func (x *Executor) drop(q *request) {
	x.dequeue(q)
	x.pending.remove(q)
}

// dequeue takes q out of whatever it waits in.
func (x *Executor) dequeue(q *request) {
	if q.line != nil {
		q.line.remove(q)
	}
	x.rooms.leave(q)
	q.endSearch()
	if q.woken {
		q.woken, q.found = false, found{}
	}
}

// encoder encodes results into bytes of their own.
type encoder struct {
	coder   codec.Coder
	scratch []byte
	// shared is the last result with one large match, which is sharedMatch. Many
	// readers of one tuple all get those bytes.
	shared      []byte
	sharedMatch wire.Match
}

func (e *encoder) encode(r *wire.Result) []byte {
	shareable := len(r.Matches) == 1 && len(r.Matches[0].Tuple) > largeAnswer && r.Matches[0].TTL == 0 &&
		r.Position == 0 && !r.More && !r.Detailed
	if shareable && e.shared != nil && r.Matches[0].ID == e.sharedMatch.ID && r.Matches[0].Attempts == e.sharedMatch.Attempts {
		return e.shared
	}
	size := 0
	for i := range r.Matches {
		size += len(r.Matches[i].Tuple) + 32
	}
	var encoded []byte
	if size > 16<<10 {
		encoded = e.coder.Append(make([]byte, 0, size+64), r)
	} else {
		e.scratch = e.coder.Append(e.scratch[:0], r)
		encoded = bytes.Clone(e.scratch)
	}
	if cap(e.scratch) > 64<<10 {
		e.scratch = nil
	}
	if shareable {
		e.shared, e.sharedMatch = encoded, wire.Match{ID: r.Matches[0].ID, Attempts: r.Matches[0].Attempts}
	}
	return encoded
}
