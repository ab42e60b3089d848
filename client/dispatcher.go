package client

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/tuplespace"
)

const (
	// maxRound is the most takes that a worker has in flight.
	maxRound = 64
	// A worker that may be finished looks up from its take within these times.
	minPoll, maxPoll = 10 * time.Millisecond, 500 * time.Millisecond
	// maxPostponement is the longest that a last attempt is put off at one time.
	maxPostponement = 10 * time.Second
)

// A dispatcher takes a job whenever a slot is free, so that none is held while it
// waits. It takes in rounds, and has no take in flight when it decides what to run.
type dispatcher struct {
	*worker
	attempts sync.WaitGroup
	streak   int // jobs taken since a take last found none
	failures int // rounds in a row that the cluster could not serve
}

func (d *dispatcher) run() {
	defer d.attempts.Wait()
	for d.stopping.Err() == nil {
		free, enough := d.slots.free()
		if enough {
			return
		}
		if free <= 0 {
			d.slots.await(d.stopping, Forever)
			continue
		}
		finished, err := d.round(free)
		switch {
		case finished:
			return
		case err == nil:
			d.failures = 0
		case errors.Is(err, ErrTxEnded), temporary(err) && d.IdleTimeout == 0:
			_ = d.reports.waiting(err)
			sleep(d.stopping, clusterBackoff.delay(d.failures))
			d.failures++
		default:
			d.fail(err)
		}
	}
}

// round takes and starts up to free jobs, or finds that the work is finished.
func (d *dispatcher) round(free int) (finished bool, _ error) {
	// Each take is a round trip, so behind a backlog they go out together.
	n := min(1+d.streak/4, free, maxRound)
	if n > 1 {
		_, err := d.takeAndStart(n, 0)
		return false, err
	}
	before := d.slots.activity()
	found, err := d.takeAndStart(1, d.wait(before))
	switch {
	case err != nil || found > 0 || before.holding:
		return false, err
	case d.IdleTimeout > 0 && !before.expecting && time.Since(before.lastEnd) >= d.IdleTimeout:
		return true, nil
	case d.Drain:
		return d.space.drained(d.stopping, d.template)
	}
	return false, nil
}

// wait returns how long a take may wait before the worker must see if it is finished.
func (d *dispatcher) wait(now activity) time.Duration {
	quiet := time.Since(now.lastEnd)
	poll := min(max(quiet, minPoll), maxPoll)
	switch {
	case d.Drain, d.IdleTimeout > 0 && (now.holding || now.expecting):
		return poll
	case d.IdleTimeout > 0:
		return max(d.IdleTimeout-quiet, 0)
	}
	return Forever
}

func (d *dispatcher) takeAndStart(n int, wait time.Duration) (found int, _ error) {
	taken, errs := make([]*attempt, n), make([]error, n)
	var takes sync.WaitGroup
	for i := 1; i < n; i++ {
		takes.Go(func() { taken[i], errs[i] = d.take(wait) })
	}
	taken[0], errs[0] = d.take(wait)
	takes.Wait()
	taken = slices.DeleteFunc(taken, func(a *attempt) bool { return a == nil })
	slices.SortFunc(taken, func(a, b *attempt) int { return cmp.Compare(a.taken.ID, b.taken.ID) })
	found = len(taken)
	d.streak += found
	if found < n {
		d.streak = 0
	}
	d.schedule(taken)
	return found, cmp.Or(errs...)
}

// take returns an attempt that has not begun, or nil if there is no job.
func (d *dispatcher) take(wait time.Duration) (*attempt, error) {
	tx := d.space.Begin(Lease(d.Lease))
	tx.givesBack = true
	_, result, err := tx.query(1, wait).run(d.stopping, []any{d.template})
	if err == nil && len(result.Matches) > 0 {
		// The lease began at some unknown time during the wait.
		err = tx.clock.freshen(func() error { return tx.extend(d.stopping) })
	}
	var a *attempt
	if err == nil && len(result.Matches) > 0 {
		a, err = newAttempt(d.worker, tx, &result.Matches[0])
	}
	if a != nil {
		return a, nil
	}
	if tx.Abort() != nil && d.IdleTimeout == 0 {
		// The transaction may hold a job, which would lose an attempt with the lease.
		_ = persist(d.stopping, func() error { return d.reports.waiting(tx.sendAbort(d.stopping)) })
	}
	return nil, err
}

// schedule starts the attempts of a round, and sees to it that a last one is alone.
//
// A last attempt never waits in the worker's hands, where a neighbour that killed
// the worker would use it up. It goes back, and the worker takes nothing until it
// is quiet. If some attempt may never end, that pause would hold up the whole queue,
// so the last attempt is put off instead, for this worker or another.
func (d *dispatcher) schedule(round []*attempt) {
	first := slices.IndexFunc(round, (*attempt).runsAlone)
	if first < 0 {
		d.start(round...)
		return
	}
	last := round[first]
	d.streak = 0
	left, running := d.slots.untilOverdue()
	switch {
	case !running:
		d.putBack(slices.Delete(round, first, first+1), 0)
		d.start(last)
		d.slots.awaitEnd(d.stopping, last)
	case left > 0:
		d.putBack(round, 0)
		d.slots.awaitQuiet(d.stopping)
	default:
		others := slices.DeleteFunc(slices.Clone(round), (*attempt).runsAlone)
		lasts := slices.DeleteFunc(round, func(a *attempt) bool { return !a.runsAlone() })
		d.putBack(lasts, min(leastOverdue-left, maxPostponement))
		d.start(others...)
	}
}

func (d *dispatcher) start(round ...*attempt) {
	if d.stopping.Err() != nil {
		d.putBack(round, 0)
		return
	}
	for _, a := range round {
		d.slots.add(a)
		d.attempts.Go(func() {
			report := a.run()
			d.reports.report(report)
			d.slots.remove(a, report.Outcome)
		})
	}
}

// putBack returns jobs whose attempts have not begun.
func (d *dispatcher) putBack(round []*attempt, delay time.Duration) {
	var aborts sync.WaitGroup
	for _, a := range round {
		aborts.Go(func() {
			defer a.close()
			if err := a.abort(wire.Modifiers{GiveBack: true, Backoff: delay}); err != nil {
				d.reports.report(a.lost(err))
			}
		})
	}
	aborts.Wait()
}

// drained reports whether no match of template is ready, held or delayed.
func (s *Space) drained(ctx context.Context, template tuplespace.Template) (bool, error) {
	_, found, err := s.OrderBy("").WithState(AnyState).query(wire.OpRd, 1, 0).one(ctx, []any{template})
	return err == nil && !found, err
}
