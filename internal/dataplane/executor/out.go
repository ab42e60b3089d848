package executor

import (
	"tuplespace.example/tsd/internal/dataplane/store"
	"tuplespace.example/tsd/internal/dataplane/store/bag"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// cost is what tuples count for against --max-bytes.
func cost(tuples []wire.Put) (bytes int64) {
	for i := range tuples {
		p := &tuples[i]
		bytes += int64(len(p.Tuple) + store.TupleOverhead)
		if p.TTL != 0 || p.Delay != 0 {
			bytes += store.TimerOverhead
		}
	}
	return bytes
}

func (x *Executor) out(q *request, work *int) {
	if q.template != nil {
		_, matches, done := x.seek(q, 1, work)
		if !done {
			return
		}
		q.endSearch()
		if matches > 0 {
			x.fail(q, errNoMatch)
			return
		}
	}
	err := x.node.Room(cost(q.Tuples), false)
	switch {
	case err != nil:
		x.fail(q, err)
	case q.Tx != 0:
		x.stage(q)
	default:
		x.put(q, q.Tuples)
	}
}

// put adds tuples, and answers q with their IDs.
func (x *Executor) put(q *request, tuples []wire.Put) {
	first := max(x.log.State().LastID(), q.Floor, x.node.Floor()) + 1
	if len(tuples) > 0 {
		x.clock.stamp(first)
		x.traffic.of(q.Space).added += uint64(len(tuples))
	}
	for i := range tuples {
		x.add(q.Space, first+uint64(i), &tuples[i])
	}
	x.answer(q, &wire.Result{ID: first, Count: len(tuples)})
}

func (x *Executor) add(space string, id uint64, p *wire.Put) {
	e := store.Effect{Kind: store.Add, Space: space, ID: id, Data: p.Tuple, Attempts: p.Attempts}
	if p.Delay != 0 {
		e.Kind, e.Due, e.BackingOff = store.AddDelayed, x.clock.deadline(p.Delay), p.BackingOff
	}
	if p.Delay != 0 && !p.BackingOff {
		e.Time = millis(p.TTL)
		x.log.do(e)
		return
	}
	e.Time = x.clock.deadline(p.TTL)
	x.log.do(e)
	x.alert(space, p.Tuple)
	if p.Delay == 0 {
		x.noteReady(space, bag.Item{ID: id, Tuple: p.Tuple, Attempts: p.Attempts})
	}
}

// remove removes an item in any state.
func (x *Executor) remove(space string, item bag.Item, why wire.Event) {
	x.log.do(store.Effect{Kind: store.Remove, Space: space, ID: item.ID, Event: why})
	x.traffic.of(space).removed++
	x.scans.noteRemoved(space, item)
	if item.State != bag.Delayed {
		x.alert(space, item.Tuple)
	}
	if item.State == bag.Held || item.State == bag.BackingOff {
		x.noteUnblocking(space, item.Tuple)
	}
}

// item returns the tuple that a renew or a cancel names.
func (x *Executor) item(q *request) (bag.Item, *wire.Error) {
	sp := x.log.State().Space(q.Space)
	if sp != nil {
		if item, ok := sp.Bag.Get(q.TupleID); ok {
			return item, nil
		}
	}
	return bag.Item{}, wire.Errorf(wire.NotFound, "there is no tuple %d in this space; it was taken, or has expired", q.TupleID)
}

func (x *Executor) renew(q *request) {
	item, err := x.item(q)
	if err == nil && item.State != bag.Ready {
		err = wire.Errorf(wire.NotFound, "there is no tuple %d in this space that is ready; it is held or delayed", q.TupleID)
	}
	if err != nil {
		x.fail(q, err)
		return
	}
	x.log.do(store.Effect{Kind: store.Renew, Space: q.Space, ID: item.ID, Time: x.clock.deadline(q.TTL)})
	x.answer(q, &wire.Result{})
}

func (x *Executor) cancel(q *request) {
	item, err := x.item(q)
	if err == nil && item.State == bag.Held && !q.Force {
		err = wire.Errorf(wire.NotFound, "there is no tuple %d in this space to cancel: a transaction holds it; "+
			"a forced cancel removes it, and ends the transaction", q.TupleID)
	}
	if err != nil {
		x.fail(q, err)
		return
	}
	x.remove(q.Space, item, wire.EventIn)
	if item.State == bag.Held {
		x.rollBack(holder(x.log.State(), q.Space, item.ID), 0, false)
	}
	x.answer(q, &wire.Result{})
}
