package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"slices"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/tuplespace"
)

var (
	errLeaseRunningOut = errors.New("the worker could not renew its lease in time")
	errTimeLimit       = errors.New("it ran past its time limit")
)

// An attempt is one job, from its take until its transaction ends.
type attempt struct {
	*worker
	tx     *Tx
	packed *wire.Match
	taken  Match // the handler gets a copy, which it may change
}

func newAttempt(w *worker, tx *Tx, packed *wire.Match) (*attempt, error) {
	taken, err := unpack(packed, tuplespace.Template{})
	if err != nil {
		return nil, err
	}
	if w.MaxAttempts > 0 && isPart(taken.Tuple) {
		return nil, errMatchesLetters
	}
	return &attempt{worker: w, tx: tx, packed: packed, taken: taken}, nil
}

func (a *attempt) isLast() bool { return a.taken.Attempts+1 == a.MaxAttempts }

// runsAlone exempts a first attempt, or a limit of one would leave no parallelism.
func (a *attempt) runsAlone() bool { return a.isLast() && a.taken.Attempts > 0 && a.Parallel > 1 }

// close gives the job back if nothing else has ended the transaction.
func (a *attempt) close() { _ = a.tx.Abort() } // if that fails, the lease runs out

func (a *attempt) run() Report {
	defer a.close()
	// This comes before the handler, since a job that kills its worker has no after.
	if a.MaxAttempts > 0 && a.taken.Attempts >= a.MaxAttempts {
		return a.giveUp(fmt.Errorf("it was taken %d times and never finished", a.taken.Attempts))
	}
	results, interruption, failure := a.handle()
	if failure == nil {
		err := a.commit(results)
		if !errors.Is(err, ErrInvalid) {
			return a.outcome(Report{Outcome: JobDone}, err)
		}
		failure = fmt.Errorf("its results cannot be committed: %w", err)
	}
	switch {
	case a.tx.Err() != nil:
		return a.lost(a.tx.Err())
	case interruption != nil && !isHopeless(failure):
		return a.outcome(Report{Outcome: JobGivenBack, Err: interruption}, a.abort(wire.Modifiers{GiveBack: true}))
	case a.isLast() || isHopeless(failure):
		return a.giveUp(failure)
	}
	delay := backoff{a.MinBackoff, a.MaxBackoff}.delay(a.taken.Attempts)
	return a.outcome(Report{Outcome: JobFailed, Err: failure, Delay: delay}, a.abort(wire.Modifiers{Backoff: delay}))
}

// handle runs the handler. If the worker may have caused a failure, interruption says how.
func (a *attempt) handle() (results []wire.Put, interruption, failure error) {
	ctx, cancel := context.WithCancelCause(a.graceOver)
	defer cancel(nil)
	defer context.AfterFunc(a.tx.life, func() { cancel(a.tx.Err()) })()
	limited := ctx
	if a.JobTimeout > 0 {
		var release context.CancelFunc
		limited, release = context.WithTimeoutCause(ctx, a.JobTimeout, errTimeLimit)
		defer release()
	}
	guarded := a.tx.clock.guard(limited, func() { cancel(errLeaseRunningOut) })

	job := &Job{tx: a.tx}
	job.Match, _ = unpack(a.packed, tuplespace.Template{}) // newAttempt has checked it
	failure = recovering(func() error { return a.handler(guarded, job) })
	results, spoiled := job.seal()
	if failure == nil && spoiled != nil {
		failure = fmt.Errorf("its results cannot be committed: %w", spoiled)
	}
	cause := context.Cause(limited)
	switch {
	case failure == nil:
	case errors.Is(cause, errTimeLimit):
		failure = timeLimitError(a.JobTimeout, failure)
	case a.stopping.Err() != nil:
		// Whatever stops a worker is likely to stop what its handlers depend on.
		interruption = errStopping
	case errors.Is(cause, errLeaseRunningOut), a.tx.clock.runningOut():
		interruption = errLeaseRunningOut
	}
	return results, interruption, failure
}

func timeLimitError(limit time.Duration, failure error) error {
	if !isHopeless(failure) && (errors.Is(failure, errTimeLimit) || errors.Is(failure, context.DeadlineExceeded)) {
		return fmt.Errorf("%w of %v", errTimeLimit, limit)
	}
	return fmt.Errorf("%w of %v: %w", errTimeLimit, limit, failure)
}

// recovering returns the error of f, or its panic as one. f has a goroutine of its
// own, so that runtime.Goexit ends nothing else.
func recovering(f func() error) error {
	done := make(chan error)
	go func() {
		var err error
		returned := false
		defer func() {
			if !returned {
				err = fmt.Errorf("panic: %v\n\n%s", recover(), debug.Stack())
			}
			done <- err
		}()
		err = f()
		returned = true
	}()
	return <-done
}

// outcome returns intended, unless err says that the cluster did not confirm it.
func (a *attempt) outcome(intended Report, err error) Report {
	removes := intended.Outcome == JobDone || intended.Outcome == JobGivenUp
	intended.Unsure = removes && errors.Is(err, ErrUnknown) && a.isGone()
	if err != nil && !intended.Unsure {
		return a.lost(err)
	}
	intended.Job = a.taken
	return intended
}

// isGone reports whether the job is known to be no longer in the space.
func (a *attempt) isGone() bool {
	for m, err := range a.space.WithState(AnyState).All(a.graceOver, a.taken.Tuple) {
		if err != nil || m.ID == a.taken.ID {
			return false
		}
	}
	return true
}

// lost also stops the worker, if every job would meet the same end.
func (a *attempt) lost(err error) Report {
	if !temporary(err) && !errors.Is(err, ErrTxEnded) {
		a.fail(fmt.Errorf("cannot commit the outcome of tuple %d, which goes back: %w", a.taken.ID, err))
	}
	return Report{Outcome: JobLost, Job: a.taken, Err: err}
}

func (a *attempt) commit(results []wire.Put) error {
	return a.settle(func(ctx context.Context) error {
		return a.tx.settle(ctx, &wire.Request{Op: wire.OpCommit, Tuples: results}, errCommitted)
	})
}

func (a *attempt) abort(how wire.Modifiers) error {
	err := a.settle(func(ctx context.Context) error {
		return a.tx.settle(ctx, &wire.Request{Op: wire.OpAbort, Modifiers: how}, errAborted)
	})
	a.slots.expect(a.taken.ID, how.Backoff)
	return err
}

// giveUp replaces the job with its dead letter. If the cluster is full, it sends
// less of the reason, and draws on the room that is kept for this.
func (a *attempt) giveUp(failure error) Report {
	reason := fmt.Sprint(failure) // this survives an Error method that panics
	var full bool
	send := func(ctx context.Context) error {
		r := wire.Request{Op: wire.OpCommit}
		r.Force = full
		limit := maxReason
		if full {
			limit = briefReason
		}
		letter := deadLetter(a.taken.Tuple, cutText(reason, limit))
		if slices.ContainsFunc(letter, a.template.Match) {
			a.fail(errMatchesLetters)
		}
		var puts buffer
		for _, t := range letter {
			if err := puts.add(t, putSettings{}); err != nil {
				return err
			}
		}
		r.Tuples = puts.puts
		return a.tx.settle(ctx, &r, errCommitted)
	}
	err := a.settle(func(ctx context.Context) error {
		err := send(ctx)
		if errors.Is(err, ErrFull) && !full {
			full = true
			return send(ctx)
		}
		return err
	})
	return a.outcome(Report{Outcome: JobGivenUp, Err: failure}, err)
}

// settle calls send until the cluster accepts or refuses it for good. The lease is
// renewed meanwhile. Once the grace is over, it goes on for only a little longer.
func (a *attempt) settle(send func(context.Context) error) error {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	defer context.AfterFunc(a.graceOver, func() {
		sleep(ctx, abortTimeout)
		cancel()
	})()
	var unknown, trouble error
	err := persist(ctx, func() error {
		err := send(ctx)
		switch {
		case errors.Is(err, ErrUnknown):
			unknown = err
		case errors.Is(err, ErrFull):
			a.slots.park(a)
		}
		if temporary(err) {
			trouble = err
		}
		return a.reports.waiting(err)
	})
	switch {
	case errors.Is(err, context.Canceled):
		return cmp.Or(unknown, trouble, failf(ErrUnavailable, "the worker stopped before the cluster answered"))
	case errors.Is(err, ErrTxEnded):
		// An earlier try may be what ended the transaction.
		return cmp.Or(unknown, err)
	}
	return err
}
