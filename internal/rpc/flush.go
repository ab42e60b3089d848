package rpc

import (
	"tuplespace.example/tsd/internal/rpc/retry"
	"tuplespace.example/tsd/internal/transport/frameconn"
)

// maxGathered is the most requests that wait for others to share their write.
const maxGathered = 64

// locked runs f on the caller, unless the link is closed, and sends what it said.
func (l *Link) locked(f func()) {
	if l.lock() {
		f()
		l.unlock()
	}
}

// lock takes the link's lock, or reports false if the link is closed.
func (l *Link) lock() bool {
	l.mu.Lock()
	if l.life.Err() != nil {
		l.mu.Unlock()
		return false
	}
	return true
}

// unlock wakes the finished calls, and flushes. It lets go of the lock first, since
// the first thing that each caller does is to want it again.
func (l *Link) unlock() {
	var few [4]frameconn.Outlet
	outlets := append(few[:0], l.unflushed...)
	clear(l.unflushed)
	l.unflushed = l.unflushed[:0]
	l.gathered.Store(0)
	alone := l.caller.Calls() <= 1
	if len(l.finished) == 0 {
		l.mu.Unlock()
	} else {
		l.unlockAndWake()
	}
	for _, out := range outlets {
		if alone {
			out.Flush()
		} else {
			out.FlushSoon()
		}
	}
}

func (l *Link) unlockAndWake() {
	var some [64]*retry.Call
	finished := append(some[:0], l.finished...)
	clear(l.finished)
	l.finished = l.finished[:0]
	l.waking.Add(int32(len(finished)))
	l.mu.Unlock()
	for _, call := range finished {
		call.Value.(chan struct{}) <- struct{}{}
	}
}

// unlockAndGather is unlock for a call that has just been started.
//
// Replies come in batches, and the callers that one batch wakes mostly ask again at
// once. If the first of them flushed, the server would make a log entry and a sync of
// that one request, and the rest would wait behind it. So while some have yet to run,
// the flush is left to the last of them. None of them waits for anything but a processor.
func (l *Link) unlockAndGather() {
	// The count is raised before waking is read, and resumed does the reverse. So either
	// this sees that the last has run, or the last sees that there is something to flush.
	if len(l.finished) == 0 && l.gathered.Add(1) < maxGathered && l.waking.Load() > 0 {
		l.mu.Unlock()
		return
	}
	l.unlock()
}

// resumed is called by each caller that was woken.
func (l *Link) resumed() {
	if l.waking.Add(-1) == 0 && l.gathered.Load() > 0 {
		l.locked(func() {})
	}
}
