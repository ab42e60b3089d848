package client_test

import (
	"context"
	"errors"
	"slices"
	"testing"
	"time"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/tuplespace"
)

// begin returns a transaction that has taken ("n", 0).
func (f *fixture) begin(options ...client.TxOption) *client.Tx {
	f.t.Helper()
	tx := f.Begin(options...)
	_, err := tx.In(f.ctx, "n", 0)
	check(f.t, err)
	return tx
}

// gotBack checks that the space is as fill(2) left it, but for an attempt.
func (f *fixture) gotBack() {
	f.t.Helper()
	f.holds(`("n", 0)`, `("n", 1)`)
	equal(f.t, f.matches()[0].Attempts, 1)
}

func TestATransactionShowsNothingUntilItCommits(t *testing.T) {
	f := setup(t)
	f.fill(2)
	tx := f.begin()
	check(t, tx.Out("done"))
	is(t, tx.Out(tuplespace.Any), client.ErrInvalid)
	_, ok, err := tx.Inp(f.ctx, "done")
	equal(t, []any{ok, err}, "[false <nil>]")
	f.holds(`("n", 1)`)

	check(t, tx.Commit(f.ctx))
	check(t, tx.Abort())
	f.holds(`("n", 1)`, `("done")`)
	is(t, tx.Commit(f.ctx), client.ErrTxEnded)
	is(t, tx.Out("late"), client.ErrTxEnded)
}

func TestAnAbortPutsTuplesBackInTheirPlace(t *testing.T) {
	f := setup(t)
	f.fill(2)
	tx := f.begin()
	check(t, tx.Out("done"))
	blocked := start(f.ctx, tx.In, "never")
	f.awaitWaiters(1)
	check(t, tx.Abort())
	is(t, receive(t, blocked).err, client.ErrTxEnded)
	is(t, tx.Commit(f.ctx), client.ErrTxEnded)
	f.gotBack()
}

func TestTakeWorkAndCommitIsTwoRequests(t *testing.T) {
	var wires cable
	f := setup(t).another(wires.option())
	f.fill(1)
	wires.sent()
	tx := f.begin(client.Lease(time.Hour))
	check(t, tx.Out("a"))
	check(t, tx.Out("b"))
	check(t, tx.Commit(f.ctx))
	check(t, tx.Abort())
	equal(t, slices.Compact(wires.sent()), []wire.Op{wire.OpIn, wire.OpCommit})
}

func TestATransactionOpensAtItsFirstMatch(t *testing.T) {
	f := setup(t)
	f.fill(2)
	tx := f.Begin()
	got, err := tx.Take(f.ctx, 1, time.Millisecond, "never")
	equal(t, []any{len(got), err, f.info().Transactions}, "[0 <nil> 0]")
	a, b := start(f.ctx, tx.In, "n", 0), start(f.ctx, tx.In, "n", 1)
	check(t, errors.Join(receive(t, a).err, receive(t, b).err))
	equal(t, []int{f.info().Transactions, f.info().Held}, "[1 2]")
	check(t, tx.Commit(f.ctx))
	equal(t, f.info().Held, 0)
	f.holds()
}

func TestATransactionThatTookNothingStillCommitsItsOuts(t *testing.T) {
	f := setup(t)
	check(t, f.Begin().Commit(f.ctx))
	tx := f.Begin()
	check(t, tx.Out("lasting"))
	check(t, tx.Put(tuplespace.Tuple{"brief"}, time.Millisecond))
	check(t, tx.Commit(f.ctx))
	eventually(t, "the brief tuple to expire", func() bool { return len(f.matches()) == 1 })
	f.holds(`("lasting")`)
}

func TestTransactAbortsOnAnErrorAPanicOrAnEndedContext(t *testing.T) {
	t.Parallel()
	errWork := errors.New("the work failed")
	for name, c := range map[string]struct {
		end  func(cancel func()) error
		want error
	}{
		"error":   {func(func()) error { return errWork }, errWork},
		"panic":   {func(func()) error { panic(errWork) }, errWork},
		"context": {func(cancel func()) error { cancel(); return nil }, context.Canceled},
	} {
		t.Run(name, func(t *testing.T) {
			f := setup(t)
			f.fill(2)
			ctx, cancel := context.WithCancel(f.ctx)
			defer cancel()
			var err error
			defer func() {
				if name == "panic" {
					err, _ = recover().(error)
				}
				is(t, err, c.want)
				f.gotBack()
			}()
			err = f.Transact(ctx, func(ctx context.Context, tx *client.Tx) error {
				_, err := tx.In(ctx, "n", 0)
				check(t, errors.Join(err, tx.Out("done")))
				return c.end(cancel)
			})
		})
	}
}

func TestALiveWorkerOutlastsItsLease(t *testing.T) {
	f := setup(t)
	f.fill(1)
	const lease = time.Second
	tx := f.begin(client.Lease(lease))
	stolen, err := f.Take(f.ctx, 1, 2*lease, "n", 0)
	equal(t, []any{len(stolen), err}, "[0 <nil>]")
	check(t, tx.Commit(f.ctx))
}

func TestAWorkerThatWasCutOffLearnsThatItsLeaseIsLost(t *testing.T) {
	f := setup(t)
	f.fill(2)
	var wires cable
	err := f.another(wires.option()).Transact(f.ctx, func(ctx context.Context, tx *client.Tx) error {
		_, err := tx.In(ctx, "n", 0)
		check(t, errors.Join(err, tx.Out("done")))
		wires.set(true)
		_, err = f.Rd(f.ctx, "n", 0)
		check(t, err)
		wires.set(false)
		receive(t, tx.Done())
		receive(t, ctx.Done())
		return ctx.Err()
	}, client.Lease(300*time.Millisecond))
	is(t, err, client.ErrTxEnded)
	f.gotBack()
}

func TestATakeWithAnUnknownOutcomePoisonsItsTransaction(t *testing.T) {
	f := setup(t)
	f.fill(2)
	var wires cable
	tx := f.another(wires.option(), client.WithPatience(time.Second)).begin(client.Lease(time.Second))
	wires.deaf.Store(true)
	_, err := tx.In(f.ctx, "n", 1)
	is(t, err, client.ErrUnknown)
	is(t, tx.Err(), client.ErrTxEnded) // no server has been heard to say so
	wires.set(false)

	err = tx.Commit(f.ctx)
	is(t, err, client.ErrTxEnded)
	if errors.Is(err, client.ErrUnknown) {
		t.Errorf("%q leaves the commit in doubt", err)
	}
	_, err = f.Rd(f.ctx, "n", 1)
	check(t, err)
	f.gotBack()
}

func TestCloseAbortsOpenTransactions(t *testing.T) {
	f := setup(t)
	f.fill(2)
	worker := f.another()
	tx := worker.begin(client.Lease(time.Hour))
	worker.client.Close()
	f.gotBack()
	is(t, tx.Commit(f.ctx), client.ErrClosed)
}
