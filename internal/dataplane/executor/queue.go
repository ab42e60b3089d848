package executor

import (
	"container/list"

	"tuplespace.example/tsd/internal/dataplane/budget"
)

// queues are where requests wait for their turn, and searches for their next slice.
type queues struct{ reads, writes, searches queue }

func (qs *queues) bytes() int64 { return qs.reads.bytes + qs.writes.bytes + qs.searches.bytes }

// queue is a line of requests. A request is in at most one.
type queue struct {
	list.List
	bytes int64
}

func (line *queue) push(q *request) {
	q.line, q.place = line, line.PushBack(q)
	line.bytes += q.size()
}

func (line *queue) pop() *request {
	q := line.Front().Value.(*request)
	line.remove(q)
	return q
}

func (line *queue) remove(q *request) {
	line.Remove(q.place)
	line.bytes -= q.size()
	q.line, q.place = nil, nil
}

func (x *Executor) lineFor(q *request) *queue {
	if q.logs(x.log.State()) {
		return &x.queues.writes
	}
	return &x.queues.reads
}

// writable reports whether the state may change. It may not while waiters have yet
// to be shown some tuples, since a later caller could take those first.
func (x *Executor) writable() bool { return len(x.offers.woken) == 0 && x.log.Writable() }

func (x *Executor) mayRun(q *request) bool {
	return x.log.Readable() && (!q.logs(x.log.State()) || x.writable())
}

// mayRunFirst reports whether the request at the head of a line may run. One that
// needs the log, when that is shut, first moves to the line for writes.
func (x *Executor) mayRunFirst(line *queue) bool {
	for line.Len() > 0 && x.log.Readable() {
		if x.mayRun(line.Front().Value.(*request)) {
			return true
		}
		if line == &x.queues.writes {
			break
		}
		x.queues.writes.push(line.pop())
	}
	return false
}

func (x *Executor) enqueue(q *request, line *queue) {
	// Each bucket may queue a little, so that a busy one does not shut out the others.
	const ownShare = 256 << 10
	if line.Len() >= maxQueued || line.bytes >= ownShare && x.node.Budget().Left(budget.Queued) <= 0 {
		x.refuse(q, "too many requests are queued for this space's bucket")
		return
	}
	x.pending.add(q)
	line.push(q)
}
