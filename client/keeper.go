package client

import (
	"context"
	"errors"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
)

// abortPatience bounds an abort, which only saves waiting for the lease.
const abortPatience = 2 * time.Second

// A keeper renews a transaction's lease until the transaction is over, for
// whatever reason, and then aborts it unless it was committed.
type keeper struct {
	tx        *Tx
	committed bool          // guarded by the transaction's turn
	done      chan struct{} // closed once err is set
	err       error         // of the abort
}

// keep starts a keeper. The caller has entered, so Close will wait for it.
func keep(tx *Tx) *keeper {
	k := &keeper{tx: tx, done: make(chan struct{})}
	tx.space.client.busy.Go(func() {
		defer close(k.done)
		k.renew()
		tx.turn <- struct{}{}
		committed := k.committed
		<-tx.turn
		if !committed {
			k.err = k.abort()
		}
	})
	return k
}

func (k *keeper) renew() {
	tx := k.tx
	ticker := time.NewTicker(max(tx.lease/3, time.Millisecond))
	defer ticker.Stop()
	for {
		select {
		case <-tx.life.Done():
			return
		case <-ticker.C:
		}
		// After any other error the lease may still stand: an outage stops its clock.
		if err := k.send(tx.life, wire.OpExtend); errors.Is(err, ErrTxEnded) {
			tx.end(err)
		}
	}
}

func (k *keeper) abort() error {
	ctx, cancel := context.WithTimeout(context.Background(), abortPatience)
	defer cancel()
	switch err := k.send(ctx, wire.OpAbort); {
	case errors.Is(err, context.DeadlineExceeded):
		return failf(ErrUnavailable, "no server took the abort; the tuples come back when the lease runs out")
	case !errors.Is(err, ErrTxEnded):
		return err
	}
	return nil
}

func (k *keeper) send(ctx context.Context, op wire.Op) error {
	s := k.tx.space
	_, err := s.client.send(ctx, s.client.life, &wire.Request{Op: op, Space: s.name, Tx: k.tx.id}, 0)
	return err
}
