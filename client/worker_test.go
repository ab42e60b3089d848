package client_test

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"tuplespace.example/tsd/bootstrap"
	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/tuplespace"
)

var errBad = errors.New("bad job")

// A crew is a worker in the background, on the jobs ("n", i).
type crew struct {
	t       testing.TB
	stop    context.CancelFunc
	reports chan client.Report
	done    chan error
}

func (f *fixture) hire(options client.WorkOptions, handler func(context.Context, *client.Job, int) error) *crew {
	ctx, stop := context.WithCancel(f.ctx)
	c := &crew{f.t, stop, make(chan client.Report, 1000), make(chan error, 1)}
	options.OnReport = func(r client.Report) { c.reports <- r }
	if options.Lease == 0 {
		options.Lease = patience
	}
	go func() { c.done <- client.Work(ctx, f.Space, "n", options, handler) }()
	return c
}

// await returns the next report with that outcome.
func (c *crew) await(outcome client.Outcome) client.Report {
	c.t.Helper()
	for {
		r := receive(c.t, c.reports)
		if r.Outcome == outcome {
			return r
		}
	}
}

func (c *crew) finish() {
	c.t.Helper()
	check(c.t, receive(c.t, c.done))
}

func (c *crew) dismiss() {
	c.t.Helper()
	c.stop()
	c.finish()
}

// wear gives the job ("n", i) the attempts that dead workers would.
func (f *fixture) wear(i, attempts int) {
	f.t.Helper()
	for range attempts {
		check(f.t, f.hold("n", i).Abort())
	}
}

func TestAFailingJobBacksOffWhileTheOthersAreDone(t *testing.T) {
	f := setup(t)
	f.fill(21)
	c := f.hire(client.WorkOptions{MinBackoff: time.Hour}, func(_ context.Context, job *client.Job, i int) error {
		if i == 0 {
			return errors.Join(job.Out("never"), errBad)
		}
		return nil
	})
	is(t, c.await(client.JobFailed).Err, errBad)
	for range 20 {
		c.await(client.JobDone)
	}
	c.dismiss()
	left := f.all()
	equal(t, []any{texts(left), left[0].State, left[0].Attempts}, `[[("n", 0)] delayed 1]`)
}

func TestIdleSlotsDoNotUseUpAJobsAttempts(t *testing.T) {
	f := setup(t)
	f.fill(1)
	var back time.Time
	options := client.WorkOptions{Parallel: 8, MaxAttempts: 6, MinBackoff: 20 * time.Millisecond, Drain: true}
	f.hire(options, func(_ context.Context, job *client.Job, _ int) error {
		if job.Attempts == 0 {
			back = time.Now().Add(200 * time.Millisecond)
		}
		if time.Now().Before(back) {
			return errBad
		}
		return job.Out("done")
	}).finish()
	f.holds(`("done")`)
}

func TestEveryWayToFailEndsInADeadLetter(t *testing.T) {
	f := setup(t)
	ways := []struct {
		reason   string
		attempts int
		fail     func(context.Context, *client.Job) error
	}{
		{"bad job", 2, func(context.Context, *client.Job) error { return errBad }},
		{"bad job", 1, func(context.Context, *client.Job) error { return client.GiveUp(errBad) }},
		{"panic: oh", 2, func(context.Context, *client.Job) error { panic("oh") }},
		{"panic: <nil>", 2, func(context.Context, *client.Job) error { runtime.Goexit(); return nil }},
		{"it ran past its time limit", 2, func(ctx context.Context, _ *client.Job) error { <-ctx.Done(); return ctx.Err() }},
		{"its results cannot be committed", 2, func(_ context.Context, job *client.Job) error {
			_ = job.Out(make([]byte, 2<<20))
			return nil
		}},
		{"a\ufffdé", 2, func(_ context.Context, job *client.Job) error {
			job.Tuple[0] = "changed"
			return errors.New("a\xff" + strings.Repeat("é", 1<<20))
		}},
	}
	f.fill(len(ways))
	runs := make([]int, len(ways))
	options := client.WorkOptions{MaxAttempts: 2, MaxBackoff: time.Millisecond, JobTimeout: 50 * time.Millisecond, Drain: true}
	f.hire(options, func(ctx context.Context, job *client.Job, i int) error {
		runs[i]++
		return ways[i].fail(ctx, job)
	}).finish()
	for i, way := range ways {
		var reason string
		_, ok, err := f.Inp(f.ctx, "failed", []any{"n", i}, &reason)
		check(t, err)
		// On a busy machine any handler may also have passed the time limit.
		if !ok || !strings.Contains(reason, way.reason) || len(reason) > 1000 || runs[i] != way.attempts {
			t.Errorf("job %d ran %d times, and its reason is %.100q", i, runs[i], reason)
		}
	}
	f.holds()
}

func TestAWorkersOwnStopIsNoAttempt(t *testing.T) {
	f := setup(t)
	f.fill(2)
	for range 2 {
		started := make(chan int, 2)
		c := f.hire(client.WorkOptions{Parallel: 2, MaxAttempts: 2, Grace: -1}, func(ctx context.Context, _ *client.Job, i int) error {
			started <- i
			<-ctx.Done()
			return ctx.Err()
		})
		receive(t, started)
		receive(t, started)
		c.dismiss()
	}
	for _, m := range f.all() {
		equal(t, []any{m.Tuple[0], m.State, m.Attempts}, "[n ready 0]")
	}
}

func TestAStoppingWorkerLetsItsHandlersFinish(t *testing.T) {
	f := setup(t)
	f.fill(2)
	started, finish := make(chan int, 2), make(chan int)
	c := f.hire(client.WorkOptions{Grace: patience}, func(ctx context.Context, job *client.Job, i int) error {
		started <- i
		<-finish
		return errors.Join(ctx.Err(), job.Out("done", i))
	})
	receive(t, started)
	c.stop()
	close(finish)
	c.finish()
	f.holds(`("n", 1)`, `("done", 0)`)
}

func TestAJobThatNeverFinishedIsGivenUpWithoutRunning(t *testing.T) {
	f := setup(t)
	f.fill(1)
	f.wear(0, 3)
	f.hire(client.WorkOptions{MaxAttempts: 3, Drain: true}, func(_ context.Context, job *client.Job, _ int) error {
		return job.Out("ran")
	}).finish()
	f.holds(`("failed", ["n", 0], "it was taken 3 times and never finished")`)
}

func TestALastAttemptRunsAlone(t *testing.T) {
	f := setup(t)
	const jobs = 40
	f.fill(jobs)
	for _, i := range []int{0, 2, 3, 20, 39} {
		f.wear(i, 1)
	}
	var others, lasts atomic.Int32
	c := f.hire(client.WorkOptions{Parallel: 8, MaxAttempts: 2, Drain: true}, func(_ context.Context, job *client.Job, i int) error {
		mine := []*atomic.Int32{&others, &lasts}[job.Attempts]
		mine.Add(1)
		defer mine.Add(-1)
		time.Sleep(5 * time.Millisecond) // the work
		if lasts.Load() > 0 && lasts.Load()+others.Load() > 1 {
			t.Errorf("job %d ran beside a last attempt, or as one beside others", i)
		}
		return nil
	})
	c.finish()
	equal(t, len(c.reports), jobs)
	f.holds()
}

func TestALastAttemptBehindAJobThatHangsHoldsUpNobodyAndIsNotHeld(t *testing.T) {
	f := setup(t)
	f.fill(12)
	f.wear(1, 1)
	finish := make(chan int)
	c := f.hire(client.WorkOptions{Parallel: 4, MaxAttempts: 2, Drain: true}, func(_ context.Context, job *client.Job, i int) error {
		if i == 0 {
			<-finish
		}
		return nil
	})
	for range 10 {
		if c.await(client.JobDone).Job.Attempts != 0 {
			t.Fatal("the last attempt ran beside the job that hangs")
		}
	}
	eventually(t, "the last attempt to be out of the worker's hands", func() bool { return f.all()[1].State == client.Delayed })
	equal(t, f.all()[1].Attempts, 1)
	close(finish)
	c.finish()
	f.holds()
}

func TestALimitOfOneAttemptKeepsParallelism(t *testing.T) {
	f := setup(t)
	f.fill(3)
	var met sync.WaitGroup
	met.Add(3)
	f.hire(client.WorkOptions{Parallel: 3, MaxAttempts: 1, Drain: true}, func(context.Context, *client.Job, int) error {
		met.Done()
		met.Wait()
		return nil
	}).finish()
}

func TestAWorkerKeepsOrderWithinEachGroup(t *testing.T) {
	f := setup(t)
	for i := range 30 {
		f.out("event", i%3, i/3)
	}
	var mu sync.Mutex
	var seen [3][]int
	options := client.WorkOptions{Parallel: 8, MaxBackoff: 5 * time.Millisecond, Drain: true, OnReport: func(client.Report) {}}
	check(t, f.GroupBy("1").Work(f.ctx, []any{"event", tuplespace.Int, tuplespace.Int}, options, func(_ context.Context, job *client.Job) error {
		var key, n int
		if err := job.Tuple.Scan(nil, &key, &n); err != nil || n%4 == 0 && job.Attempts == 0 {
			return errBad
		}
		mu.Lock()
		defer mu.Unlock()
		seen[key] = append(seen[key], n)
		return nil
	}))
	for _, events := range seen {
		equal(t, events, "[0 1 2 3 4 5 6 7 8 9]")
	}
}

func TestDrainWaitsForTheJobsOfOthers(t *testing.T) {
	f := setup(t)
	f.fill(1)
	tx := f.hold("n", 0)
	line := new(cable)
	c := f.another(line.option()).hire(client.WorkOptions{Drain: true}, func(context.Context, *client.Job, int) error { return nil })
	requests := 0
	eventually(t, "the worker to look several times", func() bool {
		requests += len(line.sent())
		return requests > 10 || len(c.done) > 0
	})
	check(t, tx.Abort())
	c.finish()
	f.holds()
}

func TestAWorkerWhoseJobIsBackingOffIsNotIdle(t *testing.T) {
	f := setup(t)
	f.fill(1)
	f.hire(client.WorkOptions{MaxAttempts: 2, IdleTimeout: 1}, func(context.Context, *client.Job, int) error { return errBad }).finish()
	f.holds(`("failed", ["n", 0], "bad job")`)
}

func TestMaxJobsTakesNoMoreThanItSays(t *testing.T) {
	f := setup(t)
	f.fill(100)
	f.hire(client.WorkOptions{Parallel: 16, MaxJobs: 98}, func(context.Context, *client.Job, int) error { return nil }).finish()
	equal(t, len(f.all()), 2)
}

func TestAWorkerThatIsCutOffStopsItsHandlerBeforeAnotherHasTheJob(t *testing.T) {
	f := setup(t)
	f.fill(1)
	line := new(cable)
	ended := make(chan time.Time, 1)
	var cut sync.Once
	c := f.another(line.option()).hire(client.WorkOptions{Lease: time.Second}, func(ctx context.Context, job *client.Job, _ int) error {
		cut.Do(func() {
			line.set(true)
			<-ctx.Done()
			ended <- job.HeldUntil()
		})
		return ctx.Err()
	})
	heldUntil := receive(t, ended)
	_, err := f.In(f.ctx, "n", 0)
	check(t, err)
	if time.Now().Before(heldUntil) {
		t.Error("another caller had the job while its worker counted on it")
	}
	line.set(false)
	c.await(client.JobLost)
	c.dismiss()
}

func TestAWorkerWaitsOutAnOutage(t *testing.T) {
	f := setup(t)
	f.fill(1)
	line := new(cable)
	var runs atomic.Int32
	away := f.another(line.option(), client.WithPatience(time.Second))
	c := away.hire(client.WorkOptions{MaxAttempts: 1, Drain: true}, func(_ context.Context, job *client.Job, _ int) error {
		runs.Add(1)
		line.set(true)
		return job.Out("done")
	})
	c.await(client.WorkerWaiting)
	line.set(false)
	c.finish()
	f.holds(`("done")`)
	equal(t, runs.Load(), 1)
}

func TestAJobCountsThoughTheAnswerToItsCommitIsLost(t *testing.T) {
	f := setup(t)
	f.fill(1)
	line := new(cable)
	deaf := f.another(line.option(), client.WithPatience(time.Second))
	c := deaf.hire(client.WorkOptions{MaxJobs: 1}, func(_ context.Context, job *client.Job, _ int) error {
		line.deaf.Store(true)
		return job.Out("done")
	})
	_, err := f.In(f.ctx, "done")
	check(t, err)
	line.set(true)
	c.await(client.WorkerWaiting)
	line.set(false)
	c.await(client.JobDone)
	c.finish()
}

func TestAForcedCancelEndsTheHandlersContext(t *testing.T) {
	f := setup(t)
	f.fill(1)
	c := f.hire(client.WorkOptions{Lease: 2 * time.Second, Drain: true}, func(ctx context.Context, job *client.Job, _ int) error {
		if err := f.ForceCancel(f.ctx, job.ID); err != nil {
			return err
		}
		<-ctx.Done()
		return job.Out("done")
	})
	is(t, c.await(client.JobLost).Err, client.ErrTxEnded)
	c.finish()
	f.holds()
}

func TestOnAFullClusterGivingUpWorksAndResultsWait(t *testing.T) {
	t.Parallel()
	f := setupAt(t, startCluster(t, 1, bootstrap.Config{MaxBytes: 1 << 20}).Addrs())
	f.fill(2)
	for size := 64 << 10; size > 0; {
		err := f.Out(f.ctx, "ballast", make([]byte, size))
		if err != nil {
			is(t, err, client.ErrFull)
			size /= 2
		}
	}
	var runs [2]atomic.Int32
	c := f.hire(client.WorkOptions{MaxAttempts: 1, Drain: true}, func(_ context.Context, job *client.Job, i int) error {
		runs[i].Add(1)
		if i == 0 {
			return job.Out("result", make([]byte, 1000))
		}
		return errors.New(strings.Repeat("x", 500))
	})
	c.await(client.JobGivenUp)
	_, err := f.Take(f.ctx, 1000, 0, "ballast", tuplespace.Any)
	check(t, err)
	c.finish()
	left := f.all()
	equal(t, left[0].Tuple, fmt.Sprintf(`("failed", ["n", 1], %q)`, strings.Repeat("x", 40)))
	equal(t, []any{len(left), left[1].Tuple[0], runs[0].Load()}, "[2 result 1]")
}

func TestAWorkerDoesNotFeedOnItsDeadLetters(t *testing.T) {
	f := setup(t)
	work := func(template ...any) error {
		options := client.WorkOptions{MaxAttempts: 1, OnReport: func(client.Report) {}}
		return f.Work(f.ctx, template, options, func(context.Context, *client.Job) error { return errBad })
	}
	is(t, work(tuplespace.Rest), client.ErrInvalid)
	f.out("job", []any{}, "b")
	is(t, work(tuplespace.Any, tuplespace.List, tuplespace.Prefix("b")), client.ErrInvalid)
	f.out("failed-part", "0123456789abcdef", 0, 1, []byte("[1]"))
	is(t, work(slices.Repeat([]any{tuplespace.Any}, 5)...), client.ErrInvalid)
	equal(t, texts(f.all()), `[("failed", ["job", [], "b"], "bad job") ("failed-part", "0123456789abcdef", 0, 1, hex"5b315d")]`)
}

func TestAWorkerEndsWithWhatWaitingCannotMend(t *testing.T) {
	f := setup(t)
	idle := func(context.Context, *client.Job, int) error { return nil }
	for _, options := range []client.WorkOptions{{Parallel: -1}, {MinBackoff: 2, MaxBackoff: 1}} {
		is(t, client.Work(f.ctx, f.Space, "n", options, idle), client.ErrInvalid)
	}
	is(t, client.Work(f.ctx, f.OrderBy("x"), "n", client.WorkOptions{}, idle), client.ErrInvalid)
	other := f.another()
	c := other.hire(client.WorkOptions{}, idle)
	f.awaitWaiters(1)
	other.client.Close()
	is(t, receive(t, c.done), client.ErrClosed)
}
