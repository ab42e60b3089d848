package client

import (
	"context"
	"sync"
	"time"
)

const (
	// leastOverdue is how long any attempt may run before it counts as overdue.
	leastOverdue = time.Second
	// comebackMargin is how late a job that backs off may be, and still be waited
	// for. One that is later than that has gone to another worker.
	comebackMargin = 2 * time.Second
)

// slots counts a worker's attempts. The dispatcher alone adds them and waits for
// changes, so the room that it sees can only grow.
type slots struct {
	parallel, maxJobs int
	changed           chan struct{}

	mu sync.Mutex
	// running has the start of each attempt, but for those that are parked: done,
	// and waiting for a full cluster to take their results.
	running map[*attempt]time.Time
	parked  int
	settled int           // jobs that are done or given up
	longest time.Duration // of the recent attempts
	lastEnd time.Time     // of an attempt
	// comebacks has, by ID, until when to expect the jobs that were put back with a
	// delay. It is nil unless the worker ends when idle.
	comebacks map[uint64]time.Time
}

func newSlots(o WorkOptions) *slots {
	s := &slots{
		parallel: o.Parallel, maxJobs: o.MaxJobs, changed: make(chan struct{}, 1),
		running: map[*attempt]time.Time{}, lastEnd: time.Now(),
	}
	if o.IdleTimeout > 0 {
		s.comebacks = map[uint64]time.Time{}
	}
	return s
}

// free returns how many jobs may be taken now, and whether enough are settled.
func (s *slots) free() (n int, enough bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	// Parked attempts lend their slots to jobs that may make room, but only so
	// many of them, or the worker would come to hold the whole queue.
	n = s.parallel - len(s.running) - max(s.parked-s.parallel, 0)
	if s.maxJobs == 0 {
		return n, false
	}
	left := s.maxJobs - s.settled
	return min(n, left-len(s.running)-s.parked), left == 0
}

func (s *slots) add(a *attempt) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.running[a] = time.Now()
	delete(s.comebacks, a.taken.ID)
}

func (s *slots) park(a *attempt) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, ok := s.running[a]; ok {
		delete(s.running, a)
		s.parked++
		s.notify()
	}
}

func (s *slots) remove(a *attempt, outcome Outcome) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lastEnd = time.Now()
	if start, ok := s.running[a]; ok {
		delete(s.running, a)
		s.longest = max(s.lastEnd.Sub(start), s.longest-s.longest/16)
	} else {
		s.parked--
	}
	if outcome == JobDone || outcome == JobGivenUp {
		s.settled++
	}
	s.notify()
}

// expect notes that the job with the ID comes back after delay.
func (s *slots) expect(id uint64, delay time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.comebacks != nil {
		s.comebacks[id] = time.Now().Add(delay + comebackMargin)
	}
}

func (s *slots) notify() {
	select {
	case s.changed <- struct{}{}:
	default:
	}
}

// await waits for a change, for as long as limit and ctx allow.
func (s *slots) await(ctx context.Context, limit time.Duration) {
	select {
	case <-s.changed:
	case <-time.After(limit):
	case <-ctx.Done():
	}
}

// activity is what a worker is doing, at one instant.
type activity struct {
	holding   bool // it has jobs
	expecting bool // it has put back a job that it would still wait for
	lastEnd   time.Time
}

func (s *slots) activity() activity {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	for id, until := range s.comebacks {
		if until.After(now) {
			break // one is enough to know, and there may be very many
		}
		delete(s.comebacks, id)
	}
	return activity{holding: len(s.running)+s.parked > 0, expecting: len(s.comebacks) > 0, lastEnd: s.lastEnd}
}

// untilOverdue returns how long it is until some attempt has run twice as long as
// any recent one, and so may never end. ok is false if none is running.
func (s *slots) untilOverdue() (d time.Duration, ok bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var oldest time.Duration
	for _, start := range s.running {
		oldest = max(oldest, time.Since(start))
	}
	return max(2*s.longest, leastOverdue) - oldest, len(s.running) > 0
}

// awaitQuiet waits until the running attempts have ended, or one is overdue.
func (s *slots) awaitQuiet(ctx context.Context) {
	for ctx.Err() == nil {
		left, running := s.untilOverdue()
		if !running || left <= 0 {
			return
		}
		s.await(ctx, left)
	}
}

// awaitEnd waits until a has left its slot.
func (s *slots) awaitEnd(ctx context.Context, a *attempt) {
	for ctx.Err() == nil && s.has(a) {
		s.await(ctx, Forever)
	}
}

func (s *slots) has(a *attempt) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	_, ok := s.running[a]
	return ok
}
