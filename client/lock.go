package client

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/tuplespace"
)

// lockTag starts the tuple ("lock", name, nonce) that each contender puts. The
// owner of the oldest holds the lock. The clients in other languages do the same.
const lockTag = "lock"

var errUnlocked = errors.New("the lock was released")

// A LockOption changes a lock's settings.
type LockOption struct{ ttl time.Duration }

// LockTTL sets how long a dead holder keeps the lock, at most. A holder that cannot
// renew it for half that time may lose it. The default is ten seconds.
func LockTTL(d time.Duration) LockOption { return LockOption{ttl: d} }

// A Lock is held by one caller at a time, and renews itself until it is unlocked.
// It is safe for concurrent use.
type Lock struct {
	space *Space
	name  string
	id    uint64
	clock leaseClock

	held context.Context // its cause says why the lock is no longer held
	lose context.CancelCauseFunc
	// guarded is held as the holder sees it.
	guarded context.Context
	// wanted ends at Unlock or Close, and only then is the tuple removed. A holder
	// that has lost the lock on its own clock may still be stopping.
	wanted  context.Context
	release context.CancelFunc
	removed chan struct{} // closed once err is set
	err     error         // of the removal
}

// Lock waits for the lock of that name in the space. Callers get it in the order
// in which they asked, and wait out an outage. ctx limits only the wait.
func (s *Space) Lock(ctx context.Context, name string, options ...LockOption) (*Lock, error) {
	for failures := 0; ; failures++ {
		l, err := s.contend(ctx, name, options, (*Lock).awaitTurn)
		if !temporary(err) && !errors.Is(err, ErrLockLost) {
			return l, err
		}
		if !sleep(ctx, clusterBackoff.delay(failures)) {
			return nil, errors.Join(ctx.Err(), err)
		}
	}
}

// TryLock is [Space.Lock], but fails with [ErrExists] rather than wait for another
// caller, and does not wait out an outage.
func (s *Space) TryLock(ctx context.Context, name string, options ...LockOption) (*Lock, error) {
	return s.contend(ctx, name, options, func(l *Lock, ctx context.Context) error {
		oldest, err := l.oldest(ctx)
		if err == nil && oldest != l.id {
			return failf(ErrExists, "another caller holds the lock %q", name)
		}
		return err
	})
}

// WithLock runs f while it holds the lock, and gives it the [Lock.Token]. The
// context that f gets also ends when the lock is lost, and WithLock then returns
// [ErrLockLost], whatever f does.
func (s *Space) WithLock(ctx context.Context, name string, f func(ctx context.Context, token uint64) error, options ...LockOption) error {
	l, err := s.Lock(ctx, name, options...)
	if err != nil {
		return err
	}
	defer l.Unlock() //nolint:errcheck // if it fails, the TTL runs out
	inner, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(l.held, func() { cancel(context.Cause(l.held)) })()
	err = f(&checkedContext{inner, func() {
		if lost := l.lost(); lost != nil {
			cancel(lost)
		}
	}}, l.id)
	return cmp.Or(l.lost(), err)
}

// contend joins the queue, and leaves it again unless await succeeds.
func (s *Space) contend(ctx context.Context, name string, options []LockOption, await func(*Lock, context.Context) error) (*Lock, error) {
	l := &Lock{space: s.client.Space(s.name), name: name, removed: make(chan struct{})}
	l.clock = leaseClock{clock: s.client.clock, length: defaultLease}
	for _, o := range options {
		l.clock.length = cmp.Or(o.ttl, l.clock.length)
	}
	if err := l.join(ctx); err != nil {
		return nil, err
	}
	err := await(l, ctx)
	if err == nil {
		err = l.clock.freshen(func() error { return l.renew(ctx) })
	}
	if err != nil {
		_ = l.Unlock() // if it fails, the TTL runs out
		return nil, err
	}
	l.guarded = l.clock.guard(l.held, func() { l.lose(l.ranOut()) })
	return l, nil
}

func (l *Lock) join(ctx context.Context) (err error) {
	c := l.space.client
	if !c.enter() {
		return ErrClosed
	}
	defer c.busy.Done()
	sent := l.clock.now()
	l.id, err = l.space.Put(ctx, tuplespace.Tuple{lockTag, l.name, rand.Text()}, TTL(l.clock.length))
	if err != nil {
		return err
	}
	l.clock.renewed(sent)
	l.wanted, l.release = context.WithCancel(c.life)
	l.held, l.lose = context.WithCancelCause(l.wanted)
	c.busy.Go(l.keep)
	return nil
}

// keep renews the tuple while it is of use, and removes it once it is not wanted.
func (l *Lock) keep() {
	defer close(l.removed)
	// After an error the tuple may still be there: an outage stops the TTL's clock.
	l.clock.renewUntil(l.held, l.renew)
	<-l.wanted.Done()
	ctx, cancel := context.WithTimeout(context.Background(), abortTimeout)
	defer cancel()
	c := l.space.client
	_, err := c.send(ctx, c.life, &wire.Request{Op: wire.OpCancel, Space: l.space.name, TupleID: l.id}, 0)
	switch {
	case errors.Is(err, ErrNotFound):
		l.err = l.gone()
	case errors.Is(err, context.DeadlineExceeded):
		l.err = failf(ErrUnavailable, "no server took the release; the lock is free when its TTL runs out")
	default:
		l.err = err
	}
}

func (l *Lock) renew(ctx context.Context) error {
	sent := l.clock.now()
	err := l.space.Renew(ctx, l.id, l.clock.length)
	switch {
	case err == nil:
		l.clock.renewed(sent)
	case errors.Is(err, ErrNotFound):
		err = l.gone()
		l.lose(err)
	}
	return err
}

func (l *Lock) gone() error {
	return failf(ErrLockLost, "the lock %q is lost: its tuple has expired or was removed", l.name)
}

func (l *Lock) ranOut() error {
	return failf(ErrLockLost, "the lock %q is lost: it could not be renewed in time", l.name)
}

// oldest returns the ID of the holder's tuple, which is this one's or an older one.
func (l *Lock) oldest(ctx context.Context) (uint64, error) {
	matches, err := l.space.Read(ctx, 1, 0, lockTag, l.name, tuplespace.Any)
	if err != nil {
		return 0, err
	}
	if len(matches) == 0 || matches[0].ID > l.id {
		return 0, l.gone()
	}
	return matches[0].ID, nil
}

// awaitTurn keeps the caller's place in the queue through the cluster's troubles.
func (l *Lock) awaitTurn(ctx context.Context) error {
	either, release := join(ctx, l.held)
	defer release()
	for {
		err := persist(either, func() error { return l.follow(either) })
		if err != nil && either.Err() != nil {
			return cmp.Or(ctx.Err(), context.Cause(l.held))
		}
		if !errors.Is(err, ErrBehind) {
			return err
		}
	}
}

// follow reads who holds the lock, and again whenever that holder has gone.
func (l *Lock) follow(ctx context.Context) error {
	holder, err := l.oldest(ctx)
	if err != nil || holder == l.id {
		return err
	}
	// The watch begins before the next read, so no departure falls between them.
	events, err := l.space.Watch(ctx, Now, lockTag, l.name, tuplespace.Any)
	if err != nil {
		return err
	}
	for {
		holder, err := l.oldest(ctx)
		if err != nil || holder == l.id {
			return err
		}
		for departed := false; !departed; {
			event, err := events.Next(ctx)
			if err != nil {
				return err
			}
			departed = event.ID == holder && event.Kind != EventOut
		}
	}
}

// Token returns the fencing token, which is greater than that of every earlier
// holder. A holder may be paused for longer than the TTL, so a store that must be
// safe from it should refuse a token that is less than one it has seen.
func (l *Lock) Token() uint64 { return l.id }

// Context returns a context that ends when the lock is released, is lost, or is
// about to be lost because it cannot be renewed. Its cause says which.
func (l *Lock) Context() context.Context { return l.guarded }

// HeldUntil returns a time until which no other caller can have the lock, unless
// somebody removes its tuple. The time moves on as the lock is renewed, and is in
// the past once the tuple is known to be gone. The context ends a little before it.
// Ask again for each use: Go compares times by a clock that stops during a suspend.
func (l *Lock) HeldUntil() time.Time {
	if l.held.Err() != nil && !l.clock.runningOut() {
		return time.Time{}
	}
	return l.clock.deadline()
}

// lost returns why the lock has stopped being held, other than by Unlock.
func (l *Lock) lost() error {
	if l.held.Err() == nil && l.clock.runningOut() {
		l.lose(l.ranOut()) // after a pause, no timer may have fired yet
	}
	cause := context.Cause(l.held)
	if errors.Is(cause, errUnlocked) {
		return nil
	}
	return cause
}

// Unlock passes the lock on, and may be called again. It returns [ErrLockLost] if
// the lock was lost before. Like [Tx.Abort] it gives up after some seconds, and the
// lock is then free when its TTL runs out.
func (l *Lock) Unlock() error {
	lost := l.lost()
	l.lose(errUnlocked)
	l.release()
	<-l.removed
	return cmp.Or(lost, l.err)
}
