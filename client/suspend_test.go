package client_test

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/internal/uptime"
)

// longLease is one in which no timer fires while a test runs.
const longLease = time.Hour

// A laptop is a client's machine. Its suspends take no time by Go's timers.
type laptop struct {
	*fixture
	line  cable
	slept atomic.Int64
}

func (f *fixture) laptop() *laptop {
	l := new(laptop)
	l.fixture = f.another(l.line.option(), client.WithClock(func() time.Duration {
		return uptime.Now() + time.Duration(l.slept.Load())
	}))
	return l
}

// oversleep suspends the machine for a whole lease. It wakes with no network.
func (l *laptop) oversleep() {
	l.line.set(true)
	l.slept.Add(int64(longLease))
}

func TestAWokenHolderNeverReportsItsLockAsHeld(t *testing.T) {
	machine := setup(t).laptop()
	l := machine.lock(longLease)
	held := l.Context()
	machine.oversleep()
	if held.Err() == nil || time.Now().Before(l.HeldUntil()) {
		t.Errorf("the context's error is %v, and the lock is held until %v", held.Err(), l.HeldUntil())
	}
	machine.line.set(false)
	is(t, l.Unlock(), client.ErrLockLost)
}

func TestAWokenFunctionUnderALockFindsItsContextEnded(t *testing.T) {
	machine := setup(t).laptop()
	is(t, machine.WithLock(machine.ctx, "db", func(ctx context.Context, _ uint64) error {
		machine.oversleep()
		is(t, ctx.Err(), context.Canceled)
		machine.line.set(false)
		return nil
	}, client.LockTTL(longLease)), client.ErrLockLost)
}

func TestAWokenHolderIsToldWithoutAsking(t *testing.T) {
	machine := setup(t).laptop()
	l := machine.lock(longLease)
	lost := l.Context().Done()
	machine.oversleep()
	receive(t, lost)
	is(t, context.Cause(l.Context()), client.ErrLockLost)
	machine.line.set(false)
}

func TestAWokenWorkerEndsItsHandler(t *testing.T) {
	machine := setup(t).laptop()
	machine.fill(1)
	seen := make(chan []any, 1)
	c := machine.hire(client.WorkOptions{Lease: longLease, MaxJobs: 1}, func(ctx context.Context, job *client.Job, _ int) error {
		machine.oversleep()
		seen <- []any{ctx.Err(), time.Now().Before(job.HeldUntil())}
		machine.line.set(false)
		return nil
	})
	equal(t, receive(t, seen), []any{context.Canceled, false})
	c.finish()
}

func TestAWokenTransactionLearnsThatItHasEnded(t *testing.T) {
	f := setup(t)
	machine := f.laptop()
	id := f.out("job")
	tx := machine.Begin(client.Lease(longLease))
	_, err := tx.In(f.ctx, "job")
	check(t, err)
	check(t, f.ForceCancel(f.ctx, id))
	machine.slept.Add(int64(longLease))
	receive(t, tx.Done())
	is(t, tx.Err(), client.ErrTxEnded)
}
