package client_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/tuplespace"
)

func (f *fixture) watch(from client.Position) *client.Watcher {
	f.t.Helper()
	w, err := f.Watch(f.ctx, from, "n", tuplespace.Int)
	check(f.t, err)
	return w
}

// sees checks a watcher's next events, such as "out 1".
func (f *fixture) sees(w *client.Watcher, want ...string) {
	f.t.Helper()
	for _, want := range want {
		e, err := w.Next(f.ctx)
		check(f.t, err)
		equal(f.t, fmt.Sprint(e.Kind, " ", e.Tuple[1]), want)
	}
}

func TestAWatchSeesCommittedChangesInOrder(t *testing.T) {
	f := setup(t)
	f.fill(1)
	w := f.watch(client.Now)
	f.out("other")
	check(t, f.begin().Abort())
	check(t, f.Cancel(f.ctx, f.out("n", 1)))
	tx := f.begin()
	check(t, tx.Put(tuplespace.Tuple{"n", 2}, time.Millisecond))
	check(t, tx.Commit(f.ctx))
	f.sees(w, "out 1", "in 1", "in 0", "out 2", "expire 2")
}

func TestAWatchResumesAfterAnyEvent(t *testing.T) {
	f := setup(t)
	position := f.watch(client.Now).Position()
	f.fill(3)
	other := f.another()
	for i := range 3 {
		w := other.watch(position)
		equal(t, w.Position(), position)
		f.sees(w, fmt.Sprint("out ", i))
		position = w.Position()
	}
	w := other.watch(position)
	f.out("n", 9)
	f.sees(w, "out 9")
}

func TestAWatchCanStartWithWhatIsThere(t *testing.T) {
	f := setup(t)
	const size = client.PageSize + 2
	f.fill(size)
	tx := f.begin()
	w := f.watch(client.Existing)
	check(t, tx.Commit(f.ctx))
	f.out("n", -1)
	for i := range size {
		equal(t, w.Position(), client.Existing)
		f.sees(w, fmt.Sprint("out ", i))
	}
	f.sees(f.watch(w.Position()), "in 0", "out -1")
	f.sees(w, "in 0", "out -1")
}

func TestAWatcherMissesNothingAfterATimeout(t *testing.T) {
	f := setup(t)
	var n int
	w, err := f.Watch(f.ctx, client.Existing, "n", &n)
	check(t, err)
	ctx, cancel := context.WithTimeout(f.ctx, 10*time.Millisecond)
	defer cancel()
	_, err = w.Next(ctx)
	is(t, err, context.DeadlineExceeded)
	f.out("n", 7)
	f.sees(w, "out 7")
	equal(t, n, 7)
}

func TestAWatcherThatFallsBehindIsToldSo(t *testing.T) {
	f := setup(t)
	w := f.watch(client.Now)
	for range 7 {
		f.fill(10_000)
	}
	_, err := w.Next(f.ctx)
	is(t, err, client.ErrBehind)
	_, err = f.Watch(f.ctx, w.Position(), "n", tuplespace.Int)
	is(t, err, client.ErrBehind)
}
