package client_test

import (
	"testing"
	"time"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/tuplespace"
)

// all returns the tuples in every state, oldest first.
func (f *fixture) all() []client.Match {
	f.t.Helper()
	var matches []client.Match
	for m, err := range f.WithState(client.AnyState).All(f.ctx, tuplespace.Rest) {
		check(f.t, err)
		matches = append(matches, m)
	}
	return matches
}

// hold takes a tuple in a transaction that lasts as long as the test.
func (f *fixture) hold(template ...any) *client.Tx {
	f.t.Helper()
	tx := f.Begin(client.Lease(patience))
	_, err := tx.In(f.ctx, template...)
	check(f.t, err)
	return tx
}

func TestPutOptionsCombineInAnyOrder(t *testing.T) {
	f := setup(t)
	ttl, delay, unique := client.TTL(time.Hour), client.Delay(2*time.Hour), client.Unique("absent")
	for _, options := range [][]client.PutOption{{ttl, delay, unique, {}}, {{}, unique, delay, ttl}} {
		_, err := f.Put(f.ctx, tuplespace.Tuple{"job"}, options...)
		check(t, err)
	}
	tx := f.Begin(client.Lease(patience), client.TxOption{})
	f.out("seed")
	_, err := tx.In(f.ctx, "seed")
	check(t, err)
	check(t, tx.PutWith(tuplespace.Tuple{"job"}, ttl, delay))
	is(t, tx.PutWith(tuplespace.Tuple{"job"}, unique), client.ErrInvalid)
	check(t, tx.Commit(f.ctx))

	f.holds()
	equal(t, f.info().Delayed, 3)
	for _, m := range f.all() {
		if m.State != client.Delayed || m.Due <= time.Hour || m.Due > 2*time.Hour+time.Second || m.TTL == 0 {
			t.Errorf("got %+v", m)
		}
	}
	_, err = f.Put(f.ctx, tuplespace.Tuple{"job"}, unique, client.Unless("absent"))
	is(t, err, client.ErrInvalid)
}

func TestUniqueSeesWhatUnlessDoesNot(t *testing.T) {
	f := setup(t)
	f.out("job")
	f.hold("job")
	_, err := f.Put(f.ctx, tuplespace.Tuple{"job"}, client.Unique("job"))
	is(t, err, client.ErrExists)
	_, err = f.Put(f.ctx, tuplespace.Tuple{"job"}, client.Unless("job"))
	check(t, err)
}

func TestAnAbortCanBackOffOrGiveBack(t *testing.T) {
	f := setup(t)
	id := f.out("job")
	check(t, f.hold("job").AbortWith(f.ctx, client.GiveBack()))
	tx := f.hold("job")
	is(t, tx.AbortWith(f.ctx, client.Backoff(-1)), client.ErrInvalid)
	check(t, tx.AbortWith(f.ctx, client.Backoff(time.Hour)))
	is(t, tx.Commit(f.ctx), client.ErrTxEnded)
	m := f.all()[0]
	equal(t, []any{m.ID, m.State, m.Attempts}, []any{id, client.Delayed, 1})
}

func TestOnlyAForcedCancelRemovesAHeldTuple(t *testing.T) {
	f := setup(t)
	id := f.out("job")
	tx := f.hold("job")
	is(t, f.Cancel(f.ctx, id), client.ErrNotFound)
	check(t, f.ForceCancel(f.ctx, id))
	is(t, tx.Commit(f.ctx), client.ErrTxEnded)
	equal(t, len(f.all()), 0)
}

func TestOrderAndGroupChooseTheMatch(t *testing.T) {
	f := setup(t)
	f.out("a", 1)
	f.out("a", 3)
	f.out("b", 2)
	got, err := f.OrderBy("-1").GroupBy("0").Read(f.ctx, 3, 0, tuplespace.Rest)
	check(t, err)
	equal(t, texts(got), `[("a", 3) ("b", 2) ("a", 1)]`)
	got, err = f.OrderBy("-1").GroupBy("0").Begin().Take(f.ctx, 3, 0, tuplespace.Rest)
	check(t, err)
	equal(t, texts(got), `[("b", 2) ("a", 1)]`)

	for _, s := range []*client.Space{f.GroupBy("0"), f.OrderBy("first"), f.WithState(client.Held), f.WithState("asleep")} {
		_, _, err := s.Inp(f.ctx, tuplespace.Rest)
		is(t, err, client.ErrInvalid)
	}
}
