package executor

import (
	"cmp"
	"slices"
	"time"

	"tuplespace.example/tsd/internal/dataplane/store"
	"tuplespace.example/tsd/internal/dataplane/store/bag"
	"tuplespace.example/tsd/internal/protocol/wire"
)

var errTxEnded = wire.Errorf(wire.TxEnded, "the transaction is not open: it was committed or aborted, or its lease ran out")

// tx returns q's transaction. To another token or space it does not exist.
func (x *Executor) tx(q *request) (store.Tx, *wire.Error) {
	tx, open := x.log.State().Tx(q.Tx)
	if !open || tx.Owner != q.Session.Owner || tx.Space != q.Space {
		return store.Tx{}, errTxEnded
	}
	return tx, nil
}

func (x *Executor) mayBegin() *wire.Error {
	if x.log.State().Transactions() >= MaxTransactions {
		return wire.Errorf(wire.Limit, "too many open transactions: a bucket takes %d", MaxTransactions)
	}
	return nil
}

func (x *Executor) open(q *request) {
	x.log.do(store.Effect{Kind: store.Begin, Space: q.Space, Tx: q.Tx, ID: q.Session.Owner, Time: millis(q.TTL)})
}

func (x *Executor) begin(q *request) {
	err := x.mayBegin()
	_, open := x.log.State().Tx(q.Tx)
	if open {
		err = wire.Errorf(wire.Invalid, "a transaction of that ID is already open")
	}
	if err != nil {
		x.fail(q, err)
		return
	}
	x.open(q)
	x.answer(q, &wire.Result{ID: q.Tx})
}

// txWithRoom returns q's transaction if q's tuples fit in it.
func (x *Executor) txWithRoom(q *request) (store.Tx, *wire.Error) {
	tx, err := x.tx(q)
	if err == nil && (len(tx.Staged)+len(q.Tuples) > wire.MaxTuples || tx.StagedBytes+q.Bytes() > wire.MaxRequestBytes) {
		err = wire.Errorf(wire.TooLarge, "a transaction can put at most %d tuples and 16 MiB", wire.MaxTuples)
	}
	return tx, err
}

func (x *Executor) stage(q *request) {
	if _, err := x.txWithRoom(q); err != nil {
		x.fail(q, err)
		return
	}
	for _, p := range q.Tuples {
		x.log.do(store.Staged{Tuple: p.Tuple, TTL: millis(p.TTL), Delay: millis(p.Delay)}.Effect(q.Tx))
	}
	x.answer(q, &wire.Result{})
}

func (x *Executor) commit(q *request) {
	tx, err := x.txWithRoom(q)
	if err != nil {
		x.fail(q, err)
		return
	}
	taken := held(x.log.State(), tx)
	growth := int64(q.Bytes() + len(q.Tuples)*store.TupleOverhead)
	for _, item := range taken {
		growth -= int64(len(item.Tuple) + store.TupleOverhead)
	}
	// A full cluster lets work through that does not make it fuller.
	if growth > 0 {
		if err := x.node.Room(growth, q.Force && len(taken) > 0); err != nil {
			x.fail(q, err)
			return
		}
	}
	for _, item := range taken {
		x.remove(tx.Space, item, wire.EventIn)
	}
	x.log.do(store.Effect{Kind: store.End, Tx: tx.ID})
	x.forget(tx.ID)
	tuples := q.Tuples
	if len(tx.Staged) > 0 {
		tuples = nil
		for _, st := range tx.Staged {
			tuples = append(tuples, wire.Put{Tuple: st.Tuple, TTL: duration(st.TTL), Delay: duration(st.Delay)})
		}
		tuples = append(tuples, q.Tuples...)
	}
	x.put(q, tuples)
}

func (x *Executor) abort(q *request) {
	tx, err := x.tx(q)
	if err != nil {
		x.fail(q, err)
		return
	}
	x.rollBack(tx, q.Backoff, q.GiveBack)
	x.answer(q, &wire.Result{})
}

// rollBack ends a transaction, and returns its tuples to their places.
func (x *Executor) rollBack(tx store.Tx, backoff time.Duration, giveBack bool) {
	// End is the shorter effect, and does for an ordinary abort.
	e := store.Effect{Kind: store.End, Tx: tx.ID}
	if backoff != 0 || giveBack {
		e.Kind, e.Due, e.GiveBack = store.Return, x.clock.deadline(backoff), giveBack
	}
	x.log.do(e)
	x.forget(tx.ID)
	if backoff != 0 {
		return
	}
	for _, item := range held(x.log.State(), tx) {
		if item.Deadline != 0 && store.Millis(item.Deadline) <= x.clock.now() {
			// Its time ran out while it was held, and it has blocked its group until now.
			x.clock.advance()
			item.State = bag.Held
			x.remove(tx.Space, item, wire.EventExpire)
		} else {
			// Even if another waiter takes this tuple, the rest of its group is free.
			x.noteReady(tx.Space, item)
			x.noteUnblocking(tx.Space, item.Tuple)
		}
	}
}

// forget drops the lease of a transaction that has ended. Those who wait in it run
// again, and find it gone.
func (x *Executor) forget(tx uint64) {
	delete(x.leases.ends, tx)
	waiters := x.rooms.byTx[tx]
	delete(x.rooms.byTx, tx)
	for _, q := range waiters {
		x.dequeue(q)
		x.queues.writes.push(q)
	}
}

// held returns the tuples that tx took and that are still there, oldest first.
func held(s *store.State, tx store.Tx) []bag.Item {
	items := make([]bag.Item, 0, len(tx.Held))
	for _, id := range tx.Held {
		if item, ok := s.Space(tx.Space).Bag.Get(id); ok {
			items = append(items, item)
		}
	}
	slices.SortFunc(items, byAge)
	return items
}

func byAge(a, b bag.Item) int { return cmp.Compare(a.ID, b.ID) }

// holder returns the transaction that holds a tuple. Nothing but a forced cancel
// asks, so takes do not pay for an index.
func holder(s *store.State, space string, id uint64) store.Tx {
	for tx := range s.Txs() {
		if tx.Space == space && slices.Contains(tx.Held, id) {
			return tx
		}
	}
	panic("executor: a held tuple is in no transaction")
}

// renewLease is called as soon as an extend arrives, so that the time for which it
// waits its turn is not held against the worker.
func (x *Executor) renewLease(q *request) {
	if _, err := x.tx(q); err == nil {
		x.leases.renew(q.Tx)
	}
}

// extend costs no entry, unless the log says that part of the lease is spent. That
// must be undone before the worker is answered, or a later primary would end the
// lease early.
func (x *Executor) extend(q *request) {
	tx, err := x.tx(q)
	if err != nil {
		x.fail(q, err)
		return
	}
	x.leases.renew(tx.ID)
	if tx.Spent != 0 {
		x.log.do(store.Effect{Kind: store.Spend, Tx: tx.ID})
	}
	x.answer(q, &wire.Result{})
}

// pulseLeases aborts the transactions whose leases have run out, and records how
// much the others have spent.
func (x *Executor) pulseLeases() {
	lapsed, aged := x.leases.check(x.log.State())
	for _, tx := range lapsed {
		if x.writable() {
			x.rollBack(tx, 0, false)
			x.log.Break()
		}
	}
	// Only now, or one transaction's tuples could be dealt to another that is ending.
	x.offer()
	if !x.log.Writable() {
		return
	}
	for _, tx := range aged {
		x.log.do(store.Effect{Kind: store.Spend, Tx: tx.ID, Time: tx.Spent})
	}
	x.log.Break()
}
