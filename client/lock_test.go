package client_test

import (
	"context"
	"sync"
	"testing"
	"time"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/tuplespace"
)

func (f *fixture) lock(ttl time.Duration) *client.Lock {
	f.t.Helper()
	l, err := f.Lock(f.ctx, "db", client.LockTTL(ttl))
	check(f.t, err)
	return l
}

func (f *fixture) awaitContenders(n int) {
	f.t.Helper()
	eventually(f.t, "the contenders", func() bool { return len(f.matches()) == n })
}

func TestALockPassesInTheOrderOfAskingWithGrowingTokens(t *testing.T) {
	f := setup(t)
	first := f.lock(patience)
	order, last := []int{}, first.Token() // the lock guards these
	var contenders sync.WaitGroup
	for i := range 5 {
		contenders.Go(func() {
			err := f.WithLock(f.ctx, "db", func(_ context.Context, token uint64) error {
				if token <= last {
					t.Errorf("token %d came after %d", token, last)
				}
				order, last = append(order, i), token
				return nil
			}, client.LockTTL(patience))
			if err != nil {
				t.Error(err)
			}
		})
		f.awaitContenders(i + 2)
	}
	check(t, first.Unlock())
	check(t, first.Unlock())
	contenders.Wait()
	equal(t, order, "[0 1 2 3 4]")
	f.holds()
}

func TestALockRenewsItself(t *testing.T) {
	f := setup(t)
	l := f.lock(2 * time.Second)
	beyond := time.Now().Add(2 * time.Second)
	eventually(t, "a renewal", func() bool { return l.HeldUntil().After(beyond) })
	check(t, l.Unlock())
}

func TestWhoeverStopsWaitingLeavesTheQueue(t *testing.T) {
	f := setup(t)
	holder := f.another()
	holder.lock(patience)
	_, err := f.TryLock(f.ctx, "db")
	is(t, err, client.ErrExists)
	ctx, cancel := context.WithCancel(f.ctx)
	done := make(chan error)
	go func() {
		_, err := f.Lock(ctx, "db", client.LockTTL(patience))
		done <- err
	}()
	f.awaitContenders(2)
	cancel()
	is(t, receive(t, done), context.Canceled)

	holder.client.Close()
	l, err := f.TryLock(f.ctx, "db")
	check(t, err)
	check(t, l.Unlock())
}

func TestALockWaitsForTheTupleOfAnyClientToExpire(t *testing.T) {
	f := setup(t)
	id, err := f.Put(f.ctx, tuplespace.Tuple{"lock", "db", "dead"}, client.TTL(200*time.Millisecond))
	check(t, err)
	l := f.lock(patience)
	is(t, f.Cancel(f.ctx, id), client.ErrNotFound)
	check(t, l.Unlock())
}

func TestAHolderThatIsCutOffKnowsBeforeAnotherHasTheLock(t *testing.T) {
	f := setup(t)
	line := new(cable)
	l := f.another(line.option()).lock(time.Second)
	line.set(true)
	next := f.lock(patience)
	if time.Now().Before(l.HeldUntil()) {
		t.Error("two callers count on the lock")
	}
	receive(t, l.Context().Done())
	is(t, context.Cause(l.Context()), client.ErrLockLost)
	line.set(false)
	is(t, l.Unlock(), client.ErrLockLost)
	check(t, next.Unlock())
}

func TestRemovingItsTupleEndsALocksContext(t *testing.T) {
	f := setup(t)
	is(t, f.WithLock(f.ctx, "db", func(ctx context.Context, token uint64) error {
		check(t, f.Cancel(ctx, token))
		<-ctx.Done()
		return nil
	}, client.LockTTL(time.Second)), client.ErrLockLost)
}
