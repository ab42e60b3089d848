package client_test

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"tuplespace.example/tsd/bootstrap"
	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/tuplespace"
)

// race runs a take, given ever longer times, against an out. The tuple must end
// up with the taker or in the space, and the times must bring about both.
func race(f *fixture, take func(limit time.Duration) (took bool)) {
	var taken, left int
	limit := 100 * time.Microsecond
	for round := 0; round < 100 || taken == 0 || left == 0; round++ {
		var took bool
		var wg sync.WaitGroup
		wg.Go(func() { took = take(limit) })
		time.Sleep(200 * time.Microsecond)
		f.out("ball")
		wg.Wait()
		_, there, err := f.Inp(f.ctx, "ball")
		check(f.t, err)
		if took == there {
			f.t.Fatalf("round %d: taken is %v, and still there is %v", round, took, there)
		}
		// Steer towards the limit at which either may win.
		if took {
			taken, limit = taken+1, limit*4/5+1
		} else {
			left, limit = left+1, limit*5/4+1
		}
	}
}

func TestAnInWhoseDeadlineRacesAnOutLosesNothing(t *testing.T) {
	f := setup(t)
	race(f.another(), func(limit time.Duration) bool {
		ctx, cancel := context.WithTimeout(f.ctx, limit)
		defer cancel()
		_, err := f.In(ctx, "ball")
		if err != nil && !errors.Is(err, context.DeadlineExceeded) {
			t.Error(err)
		}
		return err == nil
	})
}

func TestATakeWhoseWaitRacesAnOutLosesNothing(t *testing.T) {
	f := setup(t)
	race(f.another(), func(limit time.Duration) bool {
		got, err := f.Take(f.ctx, 1, limit, "ball")
		if err != nil {
			t.Error(err)
		}
		return len(got) == 1
	})
}

func TestACancelledInDoesNotSwallowTheNextTuple(t *testing.T) {
	f := setup(t)
	ctx, cancel := context.WithCancel(f.ctx)
	first := start(ctx, f.In, "ball")
	f.awaitWaiters(1)
	second := start(f.ctx, f.In, "ball")
	f.awaitWaiters(2)
	cancel()
	is(t, receive(t, first).err, context.Canceled)
	f.out("ball")
	check(t, receive(t, second).err)
	f.out("ball")
	f.holds(`("ball")`)
}

func TestBlockedCallsHoldUpNoOthers(t *testing.T) {
	f := setup(t)
	waiters := make([]<-chan outcome, 500)
	for i := range waiters {
		waiters[i] = start(f.ctx, f.In, "n", i)
	}
	f.awaitWaiters(len(waiters))
	f.out("other")
	_, err := f.In(f.ctx, "other")
	check(t, err)
	f.fill(len(waiters))
	for i, w := range waiters {
		got := receive(t, w)
		check(t, got.err)
		equal(t, got.tuple[1], i)
	}
}

func TestAWriteWhoseReplyIsLostTakesEffectOnce(t *testing.T) {
	f := setup(t)
	var wires cable
	flaky := f.another(wires.option())
	flaky.fill(2)

	wires.deaf.Store(true)
	done := make(chan error)
	go func() { done <- flaky.Out(f.ctx, "once") }()
	taken := start(f.ctx, flaky.In, "n", tuplespace.Int)
	eventually(t, "both writes", func() bool { return strings.Join(texts(f.matches()), "") == `("n", 1)("once")` })
	wires.set(false)

	check(t, receive(t, done))
	equal(t, receive(t, taken).tuple, `("n", 0)`)
	f.holds(`("n", 1)`, `("once")`)
}

// transcript is a log that a test can read.
type transcript struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *transcript) Write(b []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(b)
}

func (l *transcript) take() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	defer l.text.Reset()
	return l.text.String()
}

func TestCallersThatWentAwayLeaveNothingBehind(t *testing.T) {
	var log transcript
	cluster := startCluster(t, 1, bootstrap.Config{FailureTimeout: 2 * time.Second, Logger: slog.New(slog.NewTextHandler(&log, nil))})
	f := setupAt(t, cluster.Addrs())
	f.out("kept")
	log.take()
	before := goleak.IgnoreCurrent()

	var wires cable
	closed, vanished := f.another(), f.another(wires.option(), client.WithPatience(time.Second))
	cancelled, cancel := context.WithCancel(f.ctx)
	var calls []<-chan outcome
	for range 20 {
		calls = append(calls,
			start(cancelled, f.In, "ball"), start(cancelled, f.Rd, "ball"),
			start(f.ctx, closed.In, "ball"), start(f.ctx, closed.Rd, "ball"), start(f.ctx, closed.Begin().In, "ball"),
			start(f.ctx, vanished.In, "ball"), start(f.ctx, vanished.Rd, "ball"))
	}
	closed.client.OnMembership(func(client.Update) {})
	f.awaitWaiters(len(calls))
	cancel()
	closed.client.Close()
	wires.set(true)
	f.awaitWaiters(0)
	for _, call := range calls {
		if receive(t, call).err == nil {
			t.Fatal("a call with no match succeeded")
		}
	}
	vanished.client.Close()

	f.out("ball")
	f.holds(`("kept")`, `("ball")`)
	// The package's shared cluster may open another consensus connection at any time.
	others := []goleak.Option{before}
	for _, function := range []string{"(*NetworkTransport).handleConn", "(*netPipeline).decodeResponses", "(*Raft).pipelineDecode"} {
		others = append(others, goleak.IgnoreAnyFunction("github.com/hashicorp/raft."+function))
	}
	eventually(t, "the goroutines to end", func() bool { return goleak.Find(others...) == nil })
	equal(t, log.take(), "")
}

func TestCloseLetsNoTupleFallBetween(t *testing.T) {
	f := setup(t)
	const tuples = 400
	f.fill(tuples)
	closing := f.another()
	var taken atomic.Int64
	var wg sync.WaitGroup
	for i := range 20 {
		ctx := []context.Context{f.ctx, context.Background()}[i%2]
		wg.Go(func() {
			_, err := closing.In(ctx, "n", tuplespace.Int)
			for ; err == nil; _, err = closing.In(ctx, "n", tuplespace.Int) {
				if taken.Add(1) == tuples/4 {
					closing.client.Close()
				}
			}
			if !errors.Is(err, client.ErrClosed) {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	left, err := f.Count(f.ctx, "n", tuplespace.Int)
	check(t, err)
	equal(t, int(taken.Load())+left, tuples)
}

func TestCloseAdmitsAnOutcomeThatItCannotLearn(t *testing.T) {
	f := setup(t)
	var wires cable
	closing := f.another(wires.option())
	in, rd := start(f.ctx, closing.In, "ball"), start(f.ctx, closing.Rd, "ball")
	f.awaitWaiters(2)
	wires.deaf.Store(true)
	closing.client.Close()
	is(t, receive(t, in).err, client.ErrUnknown)
	is(t, receive(t, rd).err, client.ErrClosed)
	is(t, closing.Out(f.ctx, "late"), client.ErrClosed)
}
