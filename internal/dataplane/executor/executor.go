// Package executor decides the requests on one bucket. It matches templates
// against the store, turns each write into effects and an answer, and keeps the
// callers that wait. On a follower it only answers reads.
//
// It is pure, and knows nothing of views, peers or disks: the Log that it writes
// to holds each answer back until the state behind it is committed. Nothing here
// is replicated. A new primary starts with no waiters, and clients ask again.
//
// The Executor runs requests, in request.go, out.go, match.go, tx.go, watch.go,
// scan.go and spaces.go. What it remembers between them has owners of its own:
//
//	queue.go     the requests that wait for their turn
//	pending.go   finding a request again, to amend or withdraw it
//	rooms.go     the callers that wait for a match; offer.go serves them
//	clock.go     log time; timers.go expires and releases tuples by it
//	leases.go    how long each transaction has left
//	indexes.go   the memory of the spaces' indexes
package executor

import (
	"time"

	"tuplespace.example/tsd/internal/dataplane/budget"
	"tuplespace.example/tsd/internal/dataplane/store"
	"tuplespace.example/tsd/internal/protocol/tuplecodec"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// Limits, for one bucket. The node's budget limits the bytes of all buckets.
const (
	MaxWaiters        = 250_000
	MaxWaitersPerConn = 25_000
	MaxWatches        = 10_000
	MaxWatchesPerConn = 1_000
	MaxWatchedSpaces  = 1_024
	MaxTransactions   = 65_536

	// Past these, callers are told to try again.
	maxQueued   = 65_536
	maxSearches = 1_024
)

// Amounts of work, in the units of package bag.
const (
	// firstWork is what a request may spend before others get their turn.
	firstWork = 1_000
	// sliceWork is what one call of Work spends: about a millisecond.
	sliceWork = 20_000
)

// Origin says where a request came from. Conn and ID identify it.
type Origin struct {
	Conn, ID uint64
	// Op and Arrived are the shell's, and come back to it with the reply.
	Op      wire.Op
	Arrived time.Duration
	// Waited is set in the reply to a request that waited for a match.
	Waited bool
}

// Node is what the executor needs to know of the node that it runs on.
type Node interface {
	// Floor returns a number that the IDs of new tuples must exceed.
	Floor() uint64
	// Now returns the time on a clock that never goes back.
	Now() time.Duration
	// WallClock returns roughly the time of day, for the ages that people are shown.
	WallClock() store.Millis
	// Budget returns the node's, with this bucket's Usage up to date.
	Budget() *budget.Budget
	// Room returns an error unless every member has room for more bytes of tuples.
	// A forced commit may use the reserve.
	Room(bytes int64, forced bool) *wire.Error
}

// Log is the bucket's replica, as the executor uses it.
type Log interface {
	// State returns the state at the end of the log.
	State() *store.State
	// Readable reports whether the state may be read now, and Writable whether it
	// may be changed. What they hold back is tried again in Work.
	Readable() bool
	Writable() bool
	// ReadOnly returns the reason why tuples may not change, if there is one.
	ReadOnly() string
	// Unbacked reports whether the state may hold writes that are on too few disks
	// to be acknowledged. ReadOnly then has a reason.
	Unbacked() bool

	// Do logs an effect and applies it, in the entry numbered NextIndex.
	Do(*store.Effect)
	NextIndex() uint64
	// Break marks a place where an entry may end. Effects between two breaks
	// commit together or not at all.
	Break()

	// Answer replies once the present state is committed. A read is also held
	// until the state is known to be current; a write shows that by committing.
	// Several callers may be given the same bytes.
	Answer(to Origin, result []byte, read bool)
	// Refuse tells the caller at once that its request was not run, and to try again.
	Refuse(to Origin, reason string)
}

// Executor is the deciding side of one bucket.
type Executor struct {
	node Node
	log  *logWriter
	// keepAnswers is the least time for which an answer is kept.
	keepAnswers time.Duration

	pending pending
	queues  queues
	rooms   rooms
	offers  offers

	clock   clock
	timers  timers
	leases  leases
	scans   scans
	indexes indexes
	traffic traffic

	// spare and encoder save allocations from one request to the next.
	spare   *request
	encoder encoder
}

// logWriter lets effects be given as values, and allocates none of them.
type logWriter struct {
	Log
	effect store.Effect
}

func (w *logWriter) do(e store.Effect) {
	w.effect = e
	w.Do(&w.effect)
}

// New returns an executor that keeps each answer for at least keepAnswers.
func New(node Node, log Log, keepAnswers time.Duration) *Executor {
	x := &Executor{node: node, log: &logWriter{Log: log}, keepAnswers: keepAnswers}
	x.clock = clock{node: node, log: x.log}
	return x
}

// Submit takes a request that has passed Compile, with its template.
func (x *Executor) Submit(from Origin, r *wire.Request, t *tuplecodec.Template) {
	if x.Amend(from, r) {
		return
	}
	q := x.spare
	x.spare = nil
	if q == nil {
		q = new(request)
	}
	q.Request, q.template = r, t
	q.origins = append(q.first[:0], from)
	switch r.Op {
	case wire.OpExtend:
		x.renewLease(q)
	case wire.OpConfirm:
		// It is a client's last word, and must run even if the connection closes first.
		x.log.Answer(from, confirmed, false)
		q.origins = nil
	}
	line := x.lineFor(q)
	if line.Len() > 0 || !x.mayRun(q) {
		x.enqueue(q, line)
		return
	}
	work := firstWork
	x.run(q, &work)
	if q.listed == nil {
		*q = request{}
		x.spare = q
	}
}

// Busy reports whether Work has something to do.
func (x *Executor) Busy() bool {
	qs := &x.queues
	return x.mayWake() || x.mayRunFirst(&qs.reads) || x.mayRunFirst(&qs.writes) || x.mayRunFirst(&qs.searches) || x.mayFire()
}

// Work does a bounded slice of what was put off.
func (x *Executor) Work() {
	x.wake()
	for _, line := range []*queue{&x.queues.reads, &x.queues.writes} {
		for left := sliceWork; left > 0 && x.mayRunFirst(line); {
			q, work := line.pop(), firstWork
			x.run(q, &work)
			left -= firstWork - work + q.weight()
		}
	}
	for left := sliceWork; left > 0 && x.mayRunFirst(&x.queues.searches); {
		q := x.queues.searches.pop()
		x.run(q, &left)
		left -= q.weight()
	}
	x.fireTimers()
}

// Idle reports whether Pulse has nothing to do until the next request.
func (x *Executor) Idle() bool {
	s := x.log.State()
	_, timed := nextTimer(s)
	_, answers := s.Rotated()
	return !timed && !answers && s.Transactions() == 0 && x.scans.open.Len() == 0
}

// Pulse is called on the primary of an active view, at least every MaxPulse, with
// how its commits have gone since the last.
func (x *Executor) Pulse(flow Flow) {
	now := x.node.Now()
	x.scans.expire(now)
	if x.log.ReadOnly() != "" {
		flow = Stopped
	} else if x.writable() {
		x.pulseTimers()
		x.rotate()
		x.log.Break()
	}
	x.leases.advance(now, flow)
	x.pulseLeases()
}

// Reset is called when the state has been changed behind the executor's back.
// Every request starts over.
func (x *Executor) Reset() {
	x.pending.each(func(q *request) {
		x.dequeue(q)
		q.admitted = false
		x.lineFor(q).push(q)
	})
	x.clock.started, x.encoder.shared = false, nil
	x.timers, x.leases, x.scans, x.offers = timers{}, leases{}, scans{}, offers{}
}

// RefuseAll sends every caller away.
func (x *Executor) RefuseAll(reason string) {
	x.pending.each(func(q *request) { x.refuse(q, reason) })
	x.Reset()
}

// RefuseQueued sends away those who wait for their turn, but not those who wait
// for a match, who would lose their place.
func (x *Executor) RefuseQueued(reason string) {
	for _, line := range []*queue{&x.queues.reads, &x.queues.writes} {
		for line.Len() > 0 {
			x.refuse(line.pop(), reason)
		}
	}
}

// Waiting returns the number of callers that wait for a match, and for events.
func (x *Executor) Waiting() (waiters, watches int) { return x.rooms.waiters.all, x.rooms.watches.all }

// Usage fills in the parts of the budget that the executor and its state use.
func (x *Executor) Usage(u *budget.Usage) {
	s := x.log.State()
	u[budget.Tuples], u[budget.Answers], u[budget.History] = s.Bytes(), s.AnswerBytes(), s.HistoryBytes()
	u[budget.Scans], u[budget.Indexes] = x.scans.bytes(), x.indexes.bytes
	u[budget.Checkpoint], u[budget.CheckpointHistory] = s.Size()-s.HistorySize(), s.HistorySize()
	u[budget.Waiters], u[budget.Queued] = x.rooms.bytes, x.queues.bytes()
}

// Shed gives up some of the histories, the scans or the indexes.
func (x *Executor) Shed(part budget.Part) {
	switch part {
	case budget.History:
		x.trimHistory()
	case budget.Scans:
		x.scans.dropIdlest()
	case budget.Indexes:
		x.indexes.shed(x.log.State())
	}
}
