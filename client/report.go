package client

import (
	"context"
	"log/slog"
	"sync"
	"time"
)

// An Outcome is what a [Report] tells.
type Outcome string

// The outcomes.
const (
	// JobDone: the job is gone, and its results are committed.
	JobDone Outcome = "done"
	// JobFailed: the attempt failed, and the job comes back after Delay.
	JobFailed Outcome = "failed"
	// JobGivenUp: the job is now a dead letter.
	JobGivenUp Outcome = "given up"
	// JobGivenBack: the worker ended the attempt for reasons of its own.
	JobGivenBack Outcome = "given back"
	// JobLost: the cluster did not confirm the attempt's outcome. Unless it was
	// committed after all, or the job was cancelled, the job comes back.
	JobLost Outcome = "lost"
	// WorkerWaiting: the cluster is away or full, and the worker waits for it.
	WorkerWaiting Outcome = "waiting"
)

// A Report is a worker's account of one attempt, or of the cluster's trouble.
type Report struct {
	Outcome Outcome
	// Job is as it was taken. It is empty for WorkerWaiting.
	Job Match
	// Err is the reason for any outcome but JobDone. A panic's has its stack.
	Err error
	// Delay is the back-off of a job that failed.
	Delay time.Duration
	// Unsure is set if the answer to the commit was lost in an outage. The job is
	// gone, but had the worker been cut off, another may be the one that settled it.
	Unsure bool
}

// waitingInterval is the least time between two reports of WorkerWaiting.
const waitingInterval = 5 * time.Second

// A reporter passes on one report at a time.
type reporter struct {
	mu          sync.Mutex
	to          func(Report)
	lastWaiting time.Time
}

func (r *reporter) report(report Report) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.to(report)
}

// waiting reports err if it is one that the worker waits out, and returns it.
func (r *reporter) waiting(err error) error {
	if !temporary(err) {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if time.Since(r.lastWaiting) >= waitingInterval {
		r.lastWaiting = time.Now()
		r.to(Report{Outcome: WorkerWaiting, Err: err})
	}
	return err
}

// logReports returns the OnReport of a worker that was given none.
func logReports(ctx context.Context, space string) func(Report) {
	return func(r Report) {
		switch r.Outcome {
		case JobDone:
		case WorkerWaiting:
			slog.WarnContext(ctx, "the worker is waiting for the cluster", "space", space, "error", r.Err)
		default:
			slog.WarnContext(ctx, "job "+string(r.Outcome), "space", space, "id", r.Job.ID, "attempt", r.Job.Attempts+1, "error", r.Err)
		}
	}
}
