package arbiter

import (
	"bytes"
	"container/list"
	"slices"

	"tuplespace.example/tsd/internal/dataplane/store"
	"tuplespace.example/tsd/internal/dataplane/store/bag"
	"tuplespace.example/tsd/internal/protocol/tuplecodec"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// maxOrigins is how many senders of one write get its answer.
const maxOrigins = 8

// job is a request on its way to an answer.
type job struct {
	*wire.Request
	template *packed.Template
	// origins are those who asked: a write may come again by another way.
	origins []Origin
	first   [1]Origin
	// admitted is set once a write is known not to have run before.
	admitted bool

	// A job that is not answered at once is listed as pending. It is then in a
	// line, or else it is a waiter.
	listed *list.Element
	line   *queue
	place  *list.Element
	waiter *bag.Waiter[*job]
	// waiterConn is the connection whose limit the waiter counts towards.
	waiterConn uint64

	search   *bag.Search
	searched *bag.Bag
	found    found
}

// weight is the work of running j, apart from its search.
func (j *job) weight() int { return 20 * (1 + len(j.Tuples)) }

// run takes j as far as it can go.
func (a *Arbiter) run(j *job, budget *int) {
	if j.Op.Writes() && !a.admit(j) {
		return
	}
	switch j.Op {
	case wire.OpOut:
		a.out(j, budget)
	case wire.OpIn, wire.OpRd:
		a.match(j, budget)
	case wire.OpCount:
		a.count(j, budget)
	case wire.OpRenew, wire.OpCancel:
		a.byID(j)
	case wire.OpBegin:
		a.begin(j)
	case wire.OpCommit:
		a.commit(j)
	case wire.OpAbort:
		a.abort(j)
	case wire.OpExtend:
		a.extend(j)
	case wire.OpScan:
		a.scan(j, budget)
	case wire.OpWatch:
		a.watch(j, budget)
	case wire.OpSpace, wire.OpSpaces:
		a.describe(j)
	}
}

// admit reports whether a write is still to be done. If not, it has answered.
func (a *Arbiter) admit(j *job) bool {
	if !j.admitted && a.repeat(j) {
		return false
	}
	j.admitted = true
	if j.Mode == wire.Cancel {
		// Logged like any answer, or a delayed copy of the request could still run.
		a.fail(j, wire.Errorf(wire.Cancelled, "the call was cancelled"))
		return false
	}
	if reason := a.log.ReadOnly(); reason != "" {
		a.refuse(j, reason)
		return false
	}
	return true
}

var (
	errKeyReused  = wire.Errorf(wire.KeyReused, "the retry key was used for a different request; give each request its own")
	errSuperseded = wire.Errorf(wire.Unknown, "the client has gone on to a later request")
	errForgotten  = wire.Errorf(wire.Unknown, "the outcome is unknown: the request is so old that its answer would have been forgotten")
)

// repeat answers a write that has run, or that may have, and reports whether it did.
func (a *Arbiter) repeat(j *job) bool {
	s := a.log.State()
	last, known := s.Answer(j.Session)
	switch {
	case known && last.Series == j.Series:
		a.reply(j, last.Result)
	case known && j.Keyed:
		a.reply(j, errKeyReused.Result().Encode())
	case known && last.Series > j.Series:
		a.reply(j, errSuperseded.Result().Encode())
	case known:
		return false
	case !j.Keyed && j.Since < s.Forgotten():
		a.reply(j, errForgotten.Result().Encode())
	case s.AnswerBytes() >= MaxAnswerBytes:
		a.refuse(j, "too many answers to retries are being kept for this space's bucket")
	default:
		return false
	}
	return true
}

// answer ends j. A write's answer joins its effects in the log.
func (a *Arbiter) answer(j *job, result *wire.Result) {
	a.scratch = a.coder.Append(a.scratch[:0], result)
	encoded := bytes.Clone(a.scratch)
	if len(a.scratch) > 64<<10 {
		a.scratch = nil
	}
	if j.Op.Writes() {
		a.do(store.Effect{Kind: store.Answer, Session: j.Session, Series: j.Series, Data: encoded})
	}
	a.reply(j, encoded)
	a.log.Break()
}

func (a *Arbiter) fail(j *job, err *wire.Error) { a.answer(j, err.Result()) }

func (a *Arbiter) reply(j *job, result []byte) {
	for _, to := range j.origins {
		a.log.Answer(to, result, !j.Op.Writes())
	}
	a.drop(j)
}

func (a *Arbiter) refuse(j *job, reason string) {
	for _, to := range j.origins {
		a.log.Refuse(to, reason)
	}
	a.drop(j)
}

func (a *Arbiter) drop(j *job) {
	a.rouse(j)
	a.pending.remove(j)
}

// rouse takes j out of whatever it waits in.
func (a *Arbiter) rouse(j *job) {
	if j.line != nil {
		j.line.remove(j)
	}
	a.rooms.leave(j)
	j.endSearch()
}

func (a *Arbiter) do(e store.Effect) {
	a.effect = e
	a.log.Do(&a.effect)
}

// Amend deals with a request that withdraws, repeats or hurries one that is
// pending, and reports whether that was all there was to do.
func (a *Arbiter) Amend(from Origin, r *wire.Request) bool {
	j := a.pending.byOrigin(from)
	if r.Mode == wire.Withdraw {
		a.withdraw(j, from.Conn, from.ID)
		return true
	}
	if j == nil && r.Op.Writes() {
		j = a.pending.bySession[r.Session]
	}
	switch {
	case j == nil:
		return false
	case j.Series == r.Series:
		a.join(j, from, r.Mode)
	case r.Keyed:
		a.log.Answer(from, errKeyReused.Result().Encode(), false)
	case j.Series > r.Series:
		a.log.Answer(from, errSuperseded.Result().Encode(), false)
	default:
		a.reply(j, errSuperseded.Result().Encode())
		return false
	}
	return true
}

// join adds a sender to a pending job. A mode only ever becomes less patient, so
// the order in which copies of a request arrive makes no difference.
func (a *Arbiter) join(j *job, from Origin, mode wire.Mode) {
	if a.pending.byOrigin(from) == nil {
		if len(j.origins) == maxOrigins {
			a.log.Refuse(from, "the same request is already waiting too many times")
			return
		}
		j.origins = append(j.origins, from)
		a.pending.index(j, from)
	}
	if mode == j.Mode || mode == wire.Wait || j.Mode == wire.Cancel {
		return
	}
	if j.Mode = mode; j.waiter != nil {
		a.rouse(j)
		a.lineFor(j).push(j)
	}
}

func (a *Arbiter) withdraw(j *job, conn, id uint64) {
	if j == nil {
		return
	}
	j.origins = slices.DeleteFunc(j.origins, func(o Origin) bool { return o.Conn == conn && o.ID == id })
	a.pending.unindex(conn, id)
	if len(j.origins) == 0 {
		a.drop(j)
	}
}

// Disconnect withdraws every request of a connection.
func (a *Arbiter) Disconnect(conn uint64) {
	for id, j := range a.pending.byConn[conn] {
		a.withdraw(j, conn, id)
	}
}

// pending finds the jobs that have not been answered.
type pending struct {
	order     list.List
	bySession map[wire.Session]*job
	byConn    map[uint64]map[uint64]*job
}

func (p *pending) add(j *job) {
	if j.listed != nil {
		return
	}
	if p.byConn == nil {
		p.bySession, p.byConn = map[wire.Session]*job{}, map[uint64]map[uint64]*job{}
	}
	j.listed = p.order.PushBack(j)
	if j.Op.Writes() {
		p.bySession[j.Session] = j
	}
	for _, o := range j.origins {
		p.index(j, o)
	}
}

func (p *pending) remove(j *job) {
	if j.listed == nil {
		return
	}
	p.order.Remove(j.listed)
	j.listed = nil
	if j.Op.Writes() {
		delete(p.bySession, j.Session)
	}
	for _, o := range j.origins {
		p.unindex(o.Conn, o.ID)
	}
}

func (p *pending) index(j *job, o Origin) {
	if p.byConn[o.Conn] == nil {
		p.byConn[o.Conn] = map[uint64]*job{}
	}
	p.byConn[o.Conn][o.ID] = j
}

func (p *pending) unindex(conn, id uint64) {
	if delete(p.byConn[conn], id); len(p.byConn[conn]) == 0 {
		delete(p.byConn, conn)
	}
}

func (p *pending) byOrigin(o Origin) *job { return p.byConn[o.Conn][o.ID] }

// each visits the jobs, oldest first. The visit may remove its own job.
func (p *pending) each(visit func(*job)) {
	for e := p.order.Front(); e != nil; {
		j := e.Value.(*job)
		e = e.Next()
		visit(j)
	}
}
