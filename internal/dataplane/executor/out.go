package arbiter

import (
	"time"

	"tuplespace.example/tsd/internal/dataplane/store"
	"tuplespace.example/tsd/internal/dataplane/store/bag"
	"tuplespace.example/tsd/internal/protocol/wire"
)

var errFull = wire.Errorf(wire.Full, "the cluster is full; take some tuples out, or raise --max-bytes")

func cost(tuples, bytes int) int64 { return int64(bytes + tuples*store.TupleOverhead) }

func (a *Arbiter) out(j *job, budget *int) {
	if j.template != nil {
		_, matches, done := a.seek(j, 1, budget)
		if !done {
			return
		}
		if j.endSearch(); matches > 0 {
			a.answer(j, &wire.Result{Code: wire.NoMatch})
			return
		}
	}
	switch {
	case !a.log.Room(cost(len(j.Tuples), j.Bytes())):
		a.fail(j, errFull)
	case j.Tx != 0:
		a.stage(j)
	default:
		a.put(j, j.Tuples)
	}
}

// put adds tuples, answers j with their IDs, and offers them to the waiters. So
// an out and the in that it satisfies commit in one round.
func (a *Arbiter) put(j *job, tuples []wire.Put) {
	first := max(a.log.State().LastID(), j.Floor) + 1
	for i, p := range tuples {
		a.do(store.Effect{
			Kind: store.Add, Space: j.Space, ID: first + uint64(i), Data: p.Tuple, Attempts: p.Attempts, Time: a.deadline(p.TTL),
		})
		a.alert(j.Space, p.Tuple)
	}
	a.answer(j, &wire.Result{ID: first, Count: len(tuples)})
	a.offer(j.Space, len(tuples), func(i int) bag.Item {
		return bag.Item{ID: first + uint64(i), Tuple: tuples[i].Tuple, Attempts: tuples[i].Attempts}
	})
}

// byID runs a renew or a cancel.
func (a *Arbiter) byID(j *job) {
	var item bag.Item
	var ok bool
	if sp := a.log.State().Space(j.Space); sp != nil {
		item, ok = sp.Bag.Get(j.Target)
	}
	if !ok || item.Held {
		a.fail(j, wire.Errorf(wire.NotFound, "there is no tuple %d in this space; it was taken, or has expired", j.Target))
		return
	}
	if j.Op == wire.OpRenew {
		a.do(store.Effect{Kind: store.Renew, Space: j.Space, ID: item.ID, Time: a.deadline(j.TTL)})
	} else {
		a.remove(j.Space, item.ID, item.Tuple, wire.EventIn)
	}
	a.answer(j, &wire.Result{})
}

// millis rounds a duration up.
func millis(d time.Duration) store.Millis {
	return store.Millis((d + time.Millisecond - 1) / time.Millisecond)
}

func duration(m store.Millis) time.Duration { return time.Duration(m) * time.Millisecond }
