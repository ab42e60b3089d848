package client

import (
	"cmp"
	"context"
	"errors"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/tuplespace"
)

// WorkOptions are a worker's settings. The zero value runs one job at a time,
// and tries each until it succeeds.
type WorkOptions struct {
	// Parallel is the most handlers that run at once. The default is 1.
	Parallel int
	// MaxAttempts, if set, is how often a job is tried before it becomes the dead
	// letter ("failed", [its fields], reason). An attempt that ends with the death
	// of its worker counts, so a job's last retry runs alone in its worker: if it
	// kills that, no other job pays.
	MaxAttempts int
	// MinBackoff is how long a job waits after its first failure. The wait doubles
	// with each further one, up to MaxBackoff. The defaults are 100 ms and 10 s.
	MinBackoff, MaxBackoff time.Duration
	// JobTimeout, if set, ends a handler's context after that long. The attempt
	// lasts until the handler returns, and an error then is a failure.
	JobTimeout time.Duration
	// Lease is how long the jobs of a dead worker stay hidden. A worker that cannot
	// renew it for half that time may have to stop its handlers, since others may
	// be about to get their jobs. The default is ten seconds.
	Lease time.Duration

	// Grace is how long handlers may go on once the worker is stopping. Then their
	// contexts end. The default is five seconds, and a negative one is none.
	Grace time.Duration
	// Interrupt, when it is closed, cuts the grace short.
	Interrupt <-chan struct{}

	// Drain ends the work once no match is ready, held or delayed.
	Drain bool
	// MaxJobs, if set, ends the work once so many jobs are done or given up.
	MaxJobs int
	// IdleTimeout, if set, ends the work after that long with no job, and makes an
	// outage an error. A worker whose failed job is backing off is not idle.
	IdleTimeout time.Duration

	// OnReport is called after each attempt, and while the cluster is in trouble,
	// one call at a time. The default logs all but successes with package slog.
	OnReport func(Report)
}

// Check returns the error with which [Space.Work] would refuse these options and
// this template before it asked the cluster anything.
func (o WorkOptions) Check(template ...any) error {
	_, err := o.prepare(template)
	return err
}

// prepare fills in the defaults, and compiles the template.
func (o *WorkOptions) prepare(fields []any) (tuplespace.Template, error) {
	template, err := tuplespace.NewTemplate(fields...)
	if err != nil {
		return template, err
	}
	if o.MaxAttempts > 0 && template.Match(plainLetter(tuplespace.Tuple{""}, "")) {
		return template, errMatchesLetters
	}
	return template, o.complete()
}

func (o *WorkOptions) complete() error {
	if min(o.Parallel, o.MaxAttempts, o.MaxJobs) < 0 || min(o.MinBackoff, o.MaxBackoff, o.JobTimeout, o.Lease, o.IdleTimeout) < 0 {
		return failf(ErrInvalid, "of a worker's options, only Grace may be negative")
	}
	o.Parallel = cmp.Or(o.Parallel, 1)
	o.Lease = cmp.Or(o.Lease, defaultLease)
	o.Grace = cmp.Or(o.Grace, 5*time.Second)
	o.MaxBackoff = cmp.Or(o.MaxBackoff, max(10*time.Second, o.MinBackoff))
	o.MinBackoff = cmp.Or(o.MinBackoff, min(100*time.Millisecond, o.MaxBackoff))
	if o.MinBackoff > o.MaxBackoff || o.MaxBackoff > wire.MaxTTL {
		return failf(ErrInvalid, "a back-off from %v to %v is out of range; it must not shrink, or pass 100 years", o.MinBackoff, o.MaxBackoff)
	}
	return nil
}

// Work is [Space.Work] for the jobs (tag, T). It takes only those whose second
// field a T can hold, and gives that to the handler.
func Work[T any](ctx context.Context, s *Space, tag string, options WorkOptions, handler func(context.Context, *Job, T) error) error {
	return s.Work(ctx, []any{tag, new(T)}, options, func(ctx context.Context, job *Job) error {
		var value T
		if err := job.Tuple.Scan(nil, &value); err != nil {
			return err
		}
		return handler(ctx, job, value)
	})
}

// Work calls handler for each match of template, in the order that the space's
// [Space.OrderBy] and [Space.GroupBy] give. It does not set the template's pointers.
//
// If the handler returns nil, the job is removed and its results are added, in one
// step. If it returns an error or panics, the job backs off while others run. A job
// may be run more than once, but only one run commits.
//
// The handler's context has the values of ctx. It ends at the time limit, when the
// job is lost or about to be, and when the grace is over. A handler should heed
// it: until it returns, it keeps its job and its slot, and Work does not return.
//
// When ctx ends, Work takes no more, waits for its handlers, gives back the jobs
// that they did not finish without counting an attempt, and returns nil. It waits
// out an outage or a full cluster. It returns an error only for what waiting cannot
// mend, such as a bad template, a missing right or a closed client.
func (s *Space) Work(ctx context.Context, template []any, options WorkOptions, handler func(context.Context, *Job) error) error {
	compiled, err := options.prepare(template)
	if err != nil {
		return err
	}
	w := &worker{WorkOptions: options, space: s, template: compiled, handler: handler, slots: newSlots(options)}
	w.reports.to = options.OnReport
	if options.OnReport == nil {
		w.reports.to = logReports(ctx, s.name)
	}
	return w.run(ctx)
}

// A worker is what its dispatcher and its attempts share.
type worker struct {
	WorkOptions
	space    *Space
	template tuplespace.Template
	handler  func(context.Context, *Job) error
	slots    *slots
	reports  reporter

	// stopping ends with the caller's context, or at an error that fail is given.
	stopping context.Context
	fail     context.CancelCauseFunc
	// graceOver ends some time after stopping does. Handlers' contexts come from it.
	graceOver context.Context
}

var errStopping = errors.New("the worker is stopping")

func (w *worker) run(ctx context.Context) error {
	w.stopping, w.fail = context.WithCancelCause(ctx)
	defer w.fail(nil)
	graceOver, endGrace := context.WithCancelCause(context.WithoutCancel(ctx))
	defer endGrace(nil)
	w.graceOver = graceOver
	defer context.AfterFunc(w.stopping, func() {
		select {
		case <-time.After(w.Grace):
		case <-w.Interrupt:
		case <-graceOver.Done():
		}
		endGrace(errStopping)
	})()

	d := dispatcher{worker: w}
	d.run()
	err := context.Cause(w.stopping)
	if errors.Is(err, context.Cause(ctx)) {
		return nil
	}
	return err
}
