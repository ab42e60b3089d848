// Package arbiter decides the requests on one bucket. It matches templates
// against the store, turns each write into effects and an answer, and keeps the
// callers that wait. On a follower it only answers reads.
//
// It is pure, and knows nothing of views, peers or disks: the Log that it writes
// to holds each answer back until the state behind it is committed. Nothing here
// is replicated. A new primary starts with no waiters, and clients ask again.
package arbiter

import (
	"container/list"
	"time"

	"tuplespace.example/tsd/internal/dataplane/store"
	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/tuplecodec"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// Limits, for one bucket.
const (
	MaxWaiters        = 250_000
	MaxWaitersPerConn = 25_000
	MaxWatches        = 10_000
	MaxWatchesPerConn = 1_000
	MaxWatchedSpaces  = 1_024
	MaxTransactions   = 65_536
	// MaxAnswerBytes bounds one generation of answers to retries.
	MaxAnswerBytes = 256 << 20

	// Past these, callers are told to try again.
	maxQueued      = 65_536
	maxQueuedBytes = 64 << 20
	maxSearches    = 1_024
)

// Budgets of work, in the units of package bag.
const (
	// firstBudget is what a request may spend before others get their turn.
	firstBudget = 1_000
	// sliceBudget is what one call of Work spends: about a millisecond.
	sliceBudget = 20_000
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

// Log is the bucket's replica, as the arbiter uses it.
type Log interface {
	// State returns the state at the end of the log.
	State() *store.State
	// Readable reports whether the state may be read now, and Writable whether it
	// may be changed. What they hold back is tried again in Work.
	Readable() bool
	Writable() bool
	// ReadOnly returns the reason why tuples may not change, if there is one.
	ReadOnly() string
	// Room reports whether every member has room for more bytes.
	Room(bytes int64) bool
	// Now returns the time on a clock that never goes back.
	Now() time.Duration

	// Do logs an effect and applies it, in the entry numbered NextIndex.
	Do(*store.Effect)
	NextIndex() uint64
	// Break marks a place where an entry may end. Effects between two breaks
	// commit together or not at all.
	Break()

	// Answer replies once the present state is committed. A read is also held
	// until the state is known to be current; a write shows that by committing.
	Answer(to Origin, result []byte, read bool)
	// Refuse tells the caller at once to try again.
	Refuse(to Origin, reason string)
}

// Arbiter is the deciding side of one bucket.
type Arbiter struct {
	log Log
	// keepAnswers is the least time for which an answer is kept.
	keepAnswers time.Duration

	pending pending
	// reads and writes wait for their turn, and searches for more budget.
	reads, writes, searches queue
	rooms                   rooms

	clock  clock
	leases leases
	scans  scans

	// These save allocations from one request to the next.
	spare   *job
	coder   codec.Coder
	effect  store.Effect
	scratch []byte
}

// New returns an arbiter that keeps each answer for at least keepAnswers.
func New(log Log, keepAnswers time.Duration) *Arbiter {
	return &Arbiter{log: log, keepAnswers: keepAnswers}
}

// Submit takes a request that has passed Compile, with its template.
func (a *Arbiter) Submit(from Origin, r *wire.Request, t *packed.Template) {
	if a.Amend(from, r) {
		return
	}
	j := a.spare
	if a.spare = nil; j == nil {
		j = new(job)
	}
	j.Request, j.template = r, t
	j.origins = append(j.first[:0], from)
	if line := a.lineFor(j); line.Len() > 0 || !a.mayRun(j) {
		a.enqueue(j, line)
		return
	}
	budget := firstBudget
	if a.run(j, &budget); j.listed == nil {
		*j, a.spare = job{}, j
	}
}

// Busy reports whether Work has something to do.
func (a *Arbiter) Busy() bool {
	return a.mayRunFirst(&a.reads) || a.mayRunFirst(&a.writes) || a.mayRunFirst(&a.searches) ||
		a.mayExpire()
}

// Work does a bounded slice of what was put off.
func (a *Arbiter) Work() {
	for _, line := range []*queue{&a.reads, &a.writes} {
		for left := sliceBudget; left > 0 && a.mayRunFirst(line); {
			j, budget := line.pop(), firstBudget
			a.run(j, &budget)
			left -= firstBudget - budget + j.weight()
		}
	}
	for left := sliceBudget; left > 0 && a.mayRunFirst(&a.searches); {
		j := a.searches.pop()
		a.run(j, &left)
		left -= j.weight()
	}
	a.expire()
}

// Idle reports whether Pulse has nothing to do until the next request.
func (a *Arbiter) Idle() bool {
	s := a.log.State()
	_, deadlines := s.NextExpiry()
	_, answers := s.Rotated()
	return !deadlines && !answers && s.Transactions() == 0 && len(a.scans.open) == 0
}

// Pulse is called on the primary of an active view, at least every MaxPulse.
// While the bucket is not healthy, transactions' leases do not run.
func (a *Arbiter) Pulse(healthy bool) {
	now := a.log.Now()
	a.scans.pulse(now)
	if a.log.ReadOnly() != "" {
		healthy = false
	} else if a.log.Writable() {
		a.pulseClock()
	}
	a.pulseLeases(now, healthy)
}

// Reset is called when the state has been changed behind the arbiter's back.
// Every request starts over.
func (a *Arbiter) Reset() {
	a.clock, a.leases, a.scans = clock{}, leases{}, scans{}
	a.pending.each(func(j *job) {
		a.rouse(j)
		j.admitted = false
		a.lineFor(j).push(j)
	})
}

// RefuseAll sends every caller away.
func (a *Arbiter) RefuseAll(reason string) {
	a.pending.each(func(j *job) { a.refuse(j, reason) })
	a.Reset()
}

// RefuseQueued sends away those who wait for their turn, but not those who wait
// for a match, who would lose their place.
func (a *Arbiter) RefuseQueued(reason string) {
	for _, line := range []*queue{&a.reads, &a.writes} {
		for line.Len() > 0 {
			a.refuse(line.pop(), reason)
		}
	}
}

// Waiting returns the number of callers that wait for a match, and for events.
func (a *Arbiter) Waiting() (waiters, watches int) { return a.rooms.waiters.all, a.rooms.watches.all }

// queue is a line of jobs. A job is in at most one.
type queue struct {
	list.List
	bytes int
}

func (q *queue) push(j *job) {
	j.line, j.place = q, q.PushBack(j)
	q.bytes += j.Bytes()
}

func (q *queue) pop() *job {
	j := q.Front().Value.(*job)
	q.remove(j)
	return j
}

func (q *queue) remove(j *job) {
	q.Remove(j.place)
	q.bytes -= j.Bytes()
	j.line, j.place = nil, nil
}

func (a *Arbiter) lineFor(j *job) *queue {
	if a.logs(j) {
		return &a.writes
	}
	return &a.reads
}

// logs reports whether running j may add to the log.
func (a *Arbiter) logs(j *job) bool {
	if j.Op == wire.OpWatch || j.Op == wire.OpScan && j.Keep {
		sp := a.log.State().Space(j.Space)
		return sp == nil || !sp.History.Fresh
	}
	return j.Op.Writes()
}

func (a *Arbiter) mayRun(j *job) bool {
	return a.log.Readable() && (!a.logs(j) || a.log.Writable())
}

// mayRunFirst reports whether the job at the head of a line may run. One that
// needs the log, when that is shut, first moves to the line for writes.
func (a *Arbiter) mayRunFirst(line *queue) bool {
	for line.Len() > 0 && a.log.Readable() {
		if a.mayRun(line.Front().Value.(*job)) {
			return true
		}
		if line == &a.writes {
			break
		}
		a.writes.push(line.pop())
	}
	return false
}

func (a *Arbiter) enqueue(j *job, line *queue) {
	if line.Len() >= maxQueued || line.bytes >= maxQueuedBytes {
		a.refuse(j, "too many requests are queued for this space's bucket")
		return
	}
	a.pending.add(j)
	line.push(j)
}
