package main

import (
	"context"
	"fmt"
	"os"
	"sync"
	"time"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/cmd/tsctl/internal/worker"
	"tuplespace.example/tsd/tuplespace"
)

// workLog is all that a worker prints, so that nothing runs into its progress bar.
type workLog struct {
	draining bool
	start    time.Time

	mu                    sync.Mutex
	bar                   *bar
	done, failed, givenUp int
	total                 int // an estimate, or zero
}

func newWorkLog(draining bool) *workLog {
	l := &workLog{draining: draining, start: time.Now(), bar: newBar("working")}
	l.bar.hidden = l.bar.hidden || !draining
	return l
}

// Write passes on a command's output. A reader that is slow holds up only commands.
func (l *workLog) Write(b []byte) (int, error) {
	l.mu.Lock()
	l.bar.clear()
	l.mu.Unlock()
	return blocking{os.Stdout}.Write(b)
}

func (l *workLog) notef(format string, args ...any) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.bar.clear()
	note("tsctl: "+format, args...)
}

func (l *workLog) report(r client.Report) {
	notef := func(format string, args ...any) {
		l.notef("tuple %d %.80v: %s", r.Job.ID, r.Job.Tuple, fmt.Sprintf(format, args...))
	}
	switch r.Outcome {
	case client.JobDone:
		l.count(&l.done)
	case client.JobFailed:
		notef("attempt %d failed: %v; trying again in %v", r.Job.Attempts+1, r.Err, r.Delay.Round(time.Millisecond))
		l.count(&l.failed)
	case client.JobGivenUp:
		notef(`moved to ("failed", ...): %v`, r.Err)
		l.count(&l.givenUp)
	case client.JobGivenBack:
		notef("its command was stopped, and it goes back: %v", r.Err)
	case client.JobLost:
		notef("it goes back, unless it was committed or cancelled: %v", r.Err)
	case client.WorkerWaiting:
		l.notef("%v; trying again", r.Err)
	}
}

func (l *workLog) count(counter *int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	*counter++
	l.bar.set(int64(l.done+l.givenUp), int64(l.total))
}

// showProgress keeps the bar's total at this worker's jobs and those that are left.
func (l *workLog) showProgress(ctx context.Context, s *client.Space, template tuplespace.Template) (hide func()) {
	if l.bar.hidden {
		return func() {}
	}
	ctx, cancel := context.WithCancel(ctx)
	var counting sync.WaitGroup
	counting.Go(func() {
		for ctx.Err() == nil {
			began := time.Now()
			left, err := s.WithState(client.AnyState).Count(ctx, template)
			l.mu.Lock()
			if err == nil { // without a total, the bar only counts
				l.total = l.done + l.givenUp + left
			}
			l.bar.set(int64(l.done+l.givenUp), int64(l.total))
			l.mu.Unlock()
			select {
			case <-time.After(time.Second + 20*time.Since(began)): // to count a long queue is work for its server
			case <-ctx.Done():
			}
		}
	})
	return func() {
		cancel()
		counting.Wait()
		l.mu.Lock()
		defer l.mu.Unlock()
		l.bar.clear()
	}
}

// conclude sums up a worker that has ended, and returns its answer.
func (l *workLog) conclude(ctx context.Context, s *client.Space, template tuplespace.Template) error {
	if !l.draining {
		if l.done+l.givenUp == 0 && ctx.Err() == nil {
			return errNo
		}
		return nil
	}
	l.warnOfBytes(ctx, s, template)
	l.notef("%s done, %d given up, %s retried, in %v",
		plural(l.done, "job"), l.givenUp, plural(l.failed, "failure"), time.Since(l.start).Round(time.Millisecond))
	if l.givenUp > 0 {
		return errNo
	}
	return nil
}

// warnOfBytes tells of the file names that a template with ?string has passed over.
func (l *workLog) warnOfBytes(ctx context.Context, s *client.Space, template tuplespace.Template) {
	wider := worker.WithBytes(template)
	if wider.String() == template.String() {
		return
	}
	left, _, _ := s.Rdp(ctx, wider) // a warning is not worth an error
	if left != nil && !template.Match(left) {
		l.notef("warning: %.80v and perhaps more are left, since ?string does not match bytes, "+
			"which is what a name that is not UTF-8 becomes; write '?' to take both", left)
	}
}
