package executor

import (
	"time"

	"tuplespace.example/tsd/internal/dataplane/store"
)

// Flow says how a bucket's commits have gone since the last pulse.
type Flow uint8

// The flows.
const (
	// Flowing: something committed, or nothing was waiting to.
	Flowing Flow = iota
	// Waiting: nothing committed, though something should have.
	Waiting
	// Stopped: the bucket is known to take no writes.
	Stopped
)

const (
	// stallAfter is the longest wait for a commit that still counts as working.
	stallAfter = 250 * time.Millisecond
	// spendEvery is the least part of a lease that is worth recording. A change of
	// primary lengthens a lease by at most that, or by an eighth of it.
	spendEvery = 250 * time.Millisecond
	// renewed stands for the end of a lease that starts afresh at the next pulse.
	renewed time.Duration = -1
)

// leases time the open transactions. They count only the time in which the bucket
// worked, since in any other a worker could not have renewed or committed.
type leases struct {
	pulsed time.Duration // on the node's clock
	// worked is the time that counts. That since the last commit is in doubt until
	// the next one shows whether the wait was a stall.
	worked, inDoubt time.Duration
	// stopped is set if the time in doubt is known not to count.
	stopped bool
	ends    map[uint64]time.Duration // in worked time
}

// Interrupt says that the bucket has not worked since the last Pulse.
func (x *Executor) Interrupt() { x.leases.stopped = true }

func (l *leases) advance(now time.Duration, flow Flow) {
	// A long gap means that this process stood still, and heard no renewals.
	l.inDoubt += min(now-l.pulsed, 2*MaxPulse)
	l.pulsed = now
	l.stopped = l.stopped || flow == Stopped
	switch {
	case flow != Flowing:
		return
	case l.stopped:
	case l.inDoubt <= stallAfter:
		l.worked += l.inDoubt
	default:
		// A little of it counts, or on very slow disks a lease would never run out.
		l.worked += 2 * MaxPulse
	}
	l.inDoubt, l.stopped = 0, false
}

func (l *leases) renew(tx uint64) {
	if l.ends == nil {
		l.ends = map[uint64]time.Duration{}
	}
	l.ends[tx] = renewed
}

// check returns the transactions that have lapsed, and those that have spent much
// more than the log says, with Spent brought up to date.
func (l *leases) check(s *store.State) (lapsed, aged []store.Tx) {
	if s.Transactions() == 0 {
		l.ends = nil
		return nil, nil
	}
	// Time in doubt may yet count, and was not a new lease's.
	if l.inDoubt > 0 || l.stopped {
		return nil, nil
	}
	if l.ends == nil {
		l.ends = map[uint64]time.Duration{}
	}
	for tx := range s.Txs() {
		lease := duration(tx.Lease)
		end, timed := l.ends[tx.ID]
		spent := lease - (end - l.worked)
		switch {
		case !timed:
			l.ends[tx.ID] = l.worked + lease - duration(tx.Spent)
		case end == renewed:
			l.ends[tx.ID] = l.worked + lease
		case end <= l.worked:
			lapsed = append(lapsed, tx)
		case spent-duration(tx.Spent) >= max(spendEvery, lease/8):
			tx.Spent = store.Millis(spent / time.Millisecond)
			aged = append(aged, tx)
		}
	}
	return lapsed, aged
}
