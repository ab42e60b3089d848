package arbiter

import (
	"slices"
	"time"

	"tuplespace.example/tsd/internal/dataplane/store"
	"tuplespace.example/tsd/internal/dataplane/store/bag"
	"tuplespace.example/tsd/internal/protocol/wire"
)

var errTxEnded = wire.Errorf(wire.TxEnded, "the transaction is not open: it was committed or aborted, or its lease ran out")

// tx returns j's transaction. To another token or space it does not exist.
func (a *Arbiter) tx(j *job) (store.Tx, *wire.Error) {
	tx, open := a.log.State().Tx(j.Tx)
	if !open || tx.Owner != j.Session.Owner || tx.Space != j.Space {
		return store.Tx{}, errTxEnded
	}
	return tx, nil
}

func (a *Arbiter) mayBegin() *wire.Error {
	if a.log.State().Transactions() >= MaxTransactions {
		return wire.Errorf(wire.Limit, "too many open transactions: a bucket takes %d", MaxTransactions)
	}
	return nil
}

func (a *Arbiter) open(j *job) {
	a.do(store.Effect{Kind: store.Begin, Space: j.Space, Tx: j.Tx, ID: j.Session.Owner, Time: millis(j.TTL)})
}

func (a *Arbiter) begin(j *job) {
	err := a.mayBegin()
	if _, open := a.log.State().Tx(j.Tx); open {
		err = wire.Errorf(wire.Invalid, "a transaction of that ID is already open")
	}
	if err != nil {
		a.fail(j, err)
		return
	}
	a.open(j)
	a.answer(j, &wire.Result{ID: j.Tx})
}

// txWithRoom returns j's transaction if j's tuples fit in it.
func (a *Arbiter) txWithRoom(j *job) (store.Tx, *wire.Error) {
	tx, err := a.tx(j)
	if err == nil && (len(tx.Staged)+len(j.Tuples) > wire.MaxTuples || tx.StagedBytes+j.Bytes() > wire.MaxRequestBytes) {
		err = wire.Errorf(wire.TooLarge, "a transaction can put at most %d tuples and 16 MiB", wire.MaxTuples)
	}
	return tx, err
}

func (a *Arbiter) stage(j *job) {
	if _, err := a.txWithRoom(j); err != nil {
		a.fail(j, err)
		return
	}
	for _, p := range j.Tuples {
		a.do(store.Effect{Kind: store.Stage, Tx: j.Tx, Data: p.Tuple, Time: millis(p.TTL)})
	}
	a.answer(j, &wire.Result{})
}

func (a *Arbiter) commit(j *job) {
	tx, err := a.txWithRoom(j)
	if err != nil {
		a.fail(j, err)
		return
	}
	taken := a.held(tx)
	growth := cost(len(j.Tuples), j.Bytes())
	for _, item := range taken {
		growth -= cost(1, len(item.Tuple))
	}
	// A full cluster lets work through that does not make it fuller.
	if growth > 0 && !a.log.Room(growth) {
		a.fail(j, errFull)
		return
	}
	for _, item := range taken {
		a.remove(tx.Space, item.ID, item.Tuple, wire.EventIn)
	}
	a.end(tx)
	var tuples []wire.Put
	for _, st := range tx.Staged {
		tuples = append(tuples, wire.Put{Tuple: st.Tuple, TTL: duration(st.TTL)})
	}
	a.put(j, append(tuples, j.Tuples...))
}

func (a *Arbiter) abort(j *job) {
	tx, err := a.tx(j)
	if err != nil {
		a.fail(j, err)
		return
	}
	a.end(tx)
	a.answer(j, &wire.Result{})
	a.offerReturned(tx)
}

func (a *Arbiter) end(tx store.Tx) {
	a.do(store.Effect{Kind: store.End, Tx: tx.ID})
	delete(a.leases.ends, tx.ID)
	a.evict(tx.ID)
}

// evict makes those who wait in a transaction run again, and find it gone.
func (a *Arbiter) evict(tx uint64) {
	waiters := a.rooms.byTx[tx]
	delete(a.rooms.byTx, tx)
	for _, j := range waiters {
		a.rouse(j)
		a.writes.push(j)
	}
}

// held returns the tuples that tx took, oldest first.
func (a *Arbiter) held(tx store.Tx) []bag.Item {
	items := make([]bag.Item, len(tx.Held))
	for i, id := range slices.Sorted(slices.Values(tx.Held)) {
		items[i], _ = a.log.State().Space(tx.Space).Bag.Get(id)
	}
	return items
}

// offerReturned offers the tuples of an aborted transaction to the waiters,
// except for those whose time ran out while they were held.
func (a *Arbiter) offerReturned(tx store.Tx) {
	items := slices.DeleteFunc(a.held(tx), func(item bag.Item) bool {
		late := item.Deadline != 0 && store.Millis(item.Deadline) <= a.now()
		if late {
			a.advance()
			a.remove(tx.Space, item.ID, item.Tuple, wire.EventExpire)
		}
		return late
	})
	a.log.Break()
	a.offer(tx.Space, len(items), func(i int) bag.Item { return items[i] })
}

// leases time the open transactions. They are not replicated, and count only
// time in which a worker could have renewed: after a change of view, a park or a
// stall, every lease starts afresh.
type leases struct {
	pulsed  time.Duration // on the log's clock
	elapsed time.Duration // of healthy time
	ends    map[uint64]time.Duration
}

// RestartLeases starts every transaction's lease afresh.
func (a *Arbiter) RestartLeases() { a.leases.ends = nil }

// extend is a read, so it costs no entry. The lease restarts at the next pulse.
func (a *Arbiter) extend(j *job) {
	if _, err := a.tx(j); err != nil {
		a.fail(j, err)
		return
	}
	delete(a.leases.ends, j.Tx)
	a.answer(j, &wire.Result{})
}

func (a *Arbiter) pulseLeases(now time.Duration, healthy bool) {
	l := &a.leases
	// A long gap means that this process stood still, and heard no renewals.
	l.elapsed += min(now-l.pulsed, 2*MaxPulse)
	l.pulsed = now
	if !healthy || a.log.State().Transactions() == 0 {
		l.ends = nil
		return
	}
	if l.ends == nil {
		l.ends = map[uint64]time.Duration{}
	}
	var lapsed []uint64
	for tx := range a.log.State().Txs() {
		if end, timed := l.ends[tx.ID]; !timed {
			l.ends[tx.ID] = l.elapsed + duration(tx.Lease)
		} else if end <= l.elapsed {
			lapsed = append(lapsed, tx.ID)
			a.evict(tx.ID) // before another's tuples return, and are dealt to it
		}
	}
	for _, id := range lapsed {
		if tx, _ := a.log.State().Tx(id); a.log.Writable() {
			a.end(tx)
			a.offerReturned(tx)
		}
	}
}
