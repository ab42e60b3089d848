package client

import (
	"context"
	"errors"
	"sync"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc"
	"tuplespace.example/tsd/tuplespace"
)

const defaultLease = 10 * time.Second

var (
	errCommitted = failf(ErrTxEnded, "the transaction is already committed")
	errAborted   = failf(ErrTxEnded, "the transaction was aborted")
)

// A Tx is a transaction in one space: takes and outs that happen together at
// commit, or not at all. It is safe for concurrent use, and runs its takes one
// at a time.
//
// A tuple that it has taken is hidden from every take, read and count, its own
// too, and does not expire. The tuples that it adds are hidden likewise until
// the commit. An abort puts the taken tuples back in their old places, each with
// one more attempt.
//
// The client renews the transaction's lease in the background. If the process
// dies or loses the cluster, the lease runs out, and that is an abort. An outage
// of the cluster does not use the lease up.
type Tx struct {
	space *Space
	id    uint64
	clock leaseClock
	life  context.Context // its cause says why the transaction is over
	end   context.CancelCauseFunc
	// givesBack makes a plain abort count no attempt.
	givesBack bool

	turn   chan struct{} // full during a take or the commit, and guards keeper
	keeper *keeper       // set once the cluster may know of the transaction

	mu     sync.Mutex
	outs   buffer
	sealed bool // the commit has the outs
}

// A TxOption changes a transaction's settings.
type TxOption struct {
	lease     time.Duration
	setsLease bool
}

// Lease sets how long a dead worker's tuples stay hidden, at most. A worker that
// stalls for two thirds of that time may be taken for dead. The default is ten
// seconds.
func Lease(d time.Duration) TxOption { return TxOption{lease: d, setsLease: true} }

// Begin returns a transaction, which the caller must commit or abort. It sends
// nothing: the first take opens the transaction, and the commit carries the
// outs, so to take, work and commit costs two round trips.
func (s *Space) Begin(options ...TxOption) *Tx {
	tx := &Tx{space: s, id: rpc.RandomID(), turn: make(chan struct{}, 1)}
	tx.clock = leaseClock{clock: s.client.clock, length: defaultLease}
	for _, o := range options {
		if o.setsLease {
			tx.clock.length = o.lease
		}
	}
	tx.life, tx.end = context.WithCancelCause(s.client.life)
	return tx
}

// Transact runs f once, in a transaction. It commits if f returns nil, and
// aborts if f returns an error or panics. The context that f gets also ends when
// the transaction is lost, and Transact then returns [ErrTxEnded].
func (s *Space) Transact(ctx context.Context, f func(context.Context, *Tx) error, options ...TxOption) error {
	tx := s.Begin(options...)
	defer tx.Abort() //nolint:errcheck // if it fails, the lease runs out
	inner, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(tx.life, func() { cancel(tx.Err()) })()

	err := f(inner, tx)
	switch {
	case err == nil:
		return tx.Commit(ctx)
	case errors.Is(err, context.Canceled) && ctx.Err() == nil && tx.Err() != nil:
		return tx.Err()
	}
	return err
}

// In is [Space.In] in the transaction.
func (tx *Tx) In(ctx context.Context, template ...any) (tuplespace.Tuple, error) {
	t, _, err := tx.query(1, Forever).one(ctx, template)
	return t, err
}

// Inp is [Space.Inp] in the transaction.
func (tx *Tx) Inp(ctx context.Context, template ...any) (t tuplespace.Tuple, ok bool, err error) {
	return tx.query(1, 0).one(ctx, template)
}

// Take is [Space.Take] in the transaction, which can hold 10,000 tuples.
func (tx *Tx) Take(ctx context.Context, n int, wait time.Duration, template ...any) ([]Match, error) {
	return tx.query(n, wait).many(ctx, template)
}

func (tx *Tx) query(n int, wait time.Duration) query {
	return query{space: tx.space, tx: tx, op: wire.OpIn, max: n, wait: wait}
}

func (tx *Tx) take(ctx context.Context, r *wire.Request, wait time.Duration) (wire.Result, error) {
	if err := tx.enter(ctx); err != nil {
		return wire.Result{}, err
	}
	defer tx.leave()
	r.Tx, r.TTL, r.Begin = tx.id, tx.clock.length, tx.keeper == nil
	sent := tx.clock.now()
	result, err := tx.space.client.send(ctx, tx.life, r, wait)
	unknown := errors.Is(err, ErrUnknown)
	if r.Begin && (unknown || len(result.Matches) > 0) {
		tx.clock.renewed(sent)
		tx.keeper = keep(tx)
	}
	switch {
	case unknown:
		// A commit could now remove a tuple that nobody has seen.
		tx.end(failf(ErrTxEnded, "the transaction was aborted after a take failed: %v", err))
	case errors.Is(err, ErrTxEnded):
		tx.end(err)
	case err == nil && tx.Err() != nil:
		return wire.Result{}, tx.Err() // the keeper puts the tuples back
	}
	return result, err
}

// Out adds a tuple at the commit. A transaction can add 10,000 and 16 MiB.
func (tx *Tx) Out(fields ...any) error { return tx.put(fields, putSettings{}) }

// Put is [Tx.Out] for a tuple that expires ttl after the commit.
func (tx *Tx) Put(tuple tuplespace.Tuple, ttl time.Duration) error {
	return tx.put(tuple, putSettings{ttl: ttl})
}

// PutWith is [Tx.Out] with a [TTL] or a [Delay], which count from the commit.
func (tx *Tx) PutWith(tuple tuplespace.Tuple, options ...PutOption) error {
	return tx.put(tuple, newPutSettings(options))
}

func (tx *Tx) put(tuple tuplespace.Tuple, settings putSettings) error {
	tx.mu.Lock()
	defer tx.mu.Unlock()
	if err := tx.Err(); err != nil {
		return err
	}
	if tx.sealed {
		return failf(ErrTxEnded, "the transaction is being committed")
	}
	return tx.outs.stage(tuple, settings)
}

// Commit removes the taken tuples and adds the new ones, in one atomic step,
// after any take in progress. It ends the transaction whatever it returns, and
// any error but [ErrUnknown] means an abort.
func (tx *Tx) Commit(ctx context.Context) error {
	err := tx.enter(ctx)
	if err == nil {
		defer tx.leave()
		err = tx.commit(ctx)
	}
	if err != nil {
		tx.end(failf(ErrTxEnded, "the transaction ended when its commit failed: %v", err))
		return err
	}
	tx.end(errCommitted)
	return nil
}

func (tx *Tx) commit(ctx context.Context) error {
	tx.mu.Lock()
	tx.sealed = true
	r := wire.Request{Op: wire.OpCommit, Space: tx.space.name, Tx: tx.id, Tuples: tx.outs.puts}
	tx.mu.Unlock()
	if tx.keeper == nil {
		if len(r.Tuples) == 0 {
			return nil
		}
		r.Op, r.Tx = wire.OpOut, 0 // nothing was taken, and an out is atomic by itself
	}
	_, err := tx.space.client.send(ctx, tx.space.client.life, &r, 0)
	if err == nil && tx.keeper != nil {
		tx.keeper.settled = true
	}
	return err
}

// Abort cancels any take in progress and puts the taken tuples back. After a
// commit it does nothing, so it can be deferred. It takes no context, since it
// is most needed when one has ended, and gives up after some seconds. The tuples
// then come back when the lease runs out.
func (tx *Tx) Abort() error {
	tx.end(errAborted)
	tx.turn <- struct{}{}
	k := tx.keeper
	<-tx.turn
	if k == nil {
		return nil
	}
	<-k.done
	return k.err
}

// An AbortOption changes how [Tx.AbortWith] returns the taken tuples.
type AbortOption struct{ apply func(*wire.Modifiers) }

// Backoff makes the tuples come back only after d, with their IDs and in their
// old places. Meanwhile they are [Delayed], and block their groups.
func Backoff(d time.Duration) AbortOption {
	return AbortOption{func(m *wire.Modifiers) { m.Backoff = d }}
}

// GiveBack makes the abort add nothing to the tuples' attempts.
func GiveBack() AbortOption {
	return AbortOption{func(m *wire.Modifiers) { m.GiveBack = true }}
}

// AbortWith aborts the transaction as the options say, after any take in
// progress. Unless it returns nil or [ErrTxEnded] the transaction is not yet over,
// so the caller can try again, or fall back on [Tx.Abort].
func (tx *Tx) AbortWith(ctx context.Context, options ...AbortOption) error {
	r := wire.Request{Op: wire.OpAbort}
	for _, o := range options {
		if o.apply != nil {
			o.apply(&r.Modifiers)
		}
	}
	return tx.settle(ctx, &r, errAborted)
}

// settle sends a commit or an abort, and ends the transaction with the given
// cause if that succeeds. A refusal leaves the transaction open.
func (tx *Tx) settle(ctx context.Context, r *wire.Request, cause error) error {
	if err := tx.enter(ctx); err != nil {
		return err
	}
	defer tx.leave()
	if tx.keeper == nil {
		tx.end(cause)
		return nil
	}
	r.Space, r.Tx = tx.space.name, tx.id
	_, err := tx.space.client.send(ctx, tx.space.client.life, r, 0)
	switch {
	case err == nil:
		tx.keeper.settled = true
		tx.end(cause)
	case errors.Is(err, ErrTxEnded):
		tx.end(err)
	}
	return err
}

// Done is closed once the client knows that the transaction is over. Before the
// commit it tells a worker that its tuples are lost to it, and it may as well
// stop. A worker that is cut off from the cluster learns so only afterwards.
func (tx *Tx) Done() <-chan struct{} { return tx.life.Done() }

// Err returns nil until Done is closed, and then [ErrTxEnded] with the reason,
// or [ErrClosed].
func (tx *Tx) Err() error { return context.Cause(tx.life) }

// enter waits for the turn. Unless it fails, leave must follow.
func (tx *Tx) enter(ctx context.Context) error {
	select {
	case tx.turn <- struct{}{}:
	case <-ctx.Done():
		return ctx.Err()
	}
	err := tx.Err()
	if err == nil && !tx.space.client.enter() {
		err = ErrClosed
	}
	if err != nil {
		<-tx.turn
	}
	return err
}

func (tx *Tx) leave() {
	tx.space.client.busy.Done()
	<-tx.turn
}
