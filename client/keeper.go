package client

import (
	"context"
	"errors"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
)

// abortTimeout bounds an abort, which only saves waiting for the lease.
const abortTimeout = 2 * time.Second

// A keeper renews a transaction's lease until the transaction is over, for
// whatever reason, and then aborts it unless it was committed or aborted already.
type keeper struct {
	tx      *Tx
	settled bool          // guarded by the transaction's turn
	done    chan struct{} // closed once err is set
	err     error         // of the abort
}

// keep starts a keeper. The caller has entered, so Close will wait for it.
func keep(tx *Tx) *keeper {
	k := &keeper{tx: tx, done: make(chan struct{})}
	tx.space.client.busy.Go(func() {
		defer close(k.done)
		// After an error the lease may still stand: an outage stops its clock.
		tx.clock.renewUntil(tx.life, tx.extend)
		tx.turn <- struct{}{}
		settled := k.settled
		<-tx.turn
		if !settled {
			k.err = k.abort()
		}
	})
	return k
}

func (k *keeper) abort() error {
	ctx, cancel := context.WithTimeout(context.Background(), abortTimeout)
	defer cancel()
	err := k.tx.sendAbort(ctx)
	if errors.Is(err, context.DeadlineExceeded) {
		return failf(ErrUnavailable, "no server took the abort; the tuples come back when the lease runs out")
	}
	return err
}

// extend starts the lease afresh, or finds that the transaction has ended.
func (tx *Tx) extend(ctx context.Context) error {
	c := tx.space.client
	sent := tx.clock.now()
	_, err := c.send(ctx, c.life, &wire.Request{Op: wire.OpExtend, Space: tx.space.name, Tx: tx.id}, 0)
	switch {
	case err == nil:
		tx.clock.renewed(sent)
	case errors.Is(err, ErrTxEnded):
		tx.end(err)
	}
	return err
}

// sendAbort returns nil once the cluster says that the transaction is over.
func (tx *Tx) sendAbort(ctx context.Context) error {
	c := tx.space.client
	r := wire.Request{Op: wire.OpAbort, Space: tx.space.name, Tx: tx.id}
	r.GiveBack = tx.givesBack
	_, err := c.send(ctx, c.life, &r, 0)
	if errors.Is(err, ErrTxEnded) {
		return nil
	}
	return err
}
