package client_test

import (
	"context"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/tuplespace"
)

func TestFieldsComeBackAsTheyWentIn(t *testing.T) {
	f := setup(t)
	check(t, f.Out(f.ctx, nil, true, int64(9007199254740993), 1.0, "é", []byte{0, 255}, []int{1}, map[string]any{"k": nil}))
	got, err := f.In(f.ctx, nil, tuplespace.Rest)
	check(t, err)
	equal(t, got, `(null, true, 9007199254740993, 1.0, "é", hex"00ff", [1], {"k": null})`)
}

func TestReadsLeaveTheOldestMatchAndTakesRemoveIt(t *testing.T) {
	f := setup(t)
	f.fill(2)
	got, err := f.Rd(f.ctx, "n", tuplespace.Int)
	equal(t, []any{got, err}, `[("n", 0) <nil>]`)
	got, ok, err := f.Rdp(f.ctx, "n", tuplespace.Int)
	equal(t, []any{got, ok, err}, `[("n", 0) true <nil>]`)
	got, err = f.In(f.ctx, "n", tuplespace.Int)
	equal(t, []any{got, err}, `[("n", 0) <nil>]`)
	got, ok, err = f.Inp(f.ctx, "n", tuplespace.Int)
	equal(t, []any{got, ok, err}, `[("n", 1) true <nil>]`)
	for _, probe := range []func(context.Context, ...any) (tuplespace.Tuple, bool, error){f.Inp, f.Rdp} {
		got, ok, err = probe(f.ctx, "n", tuplespace.Int)
		equal(t, []any{got == nil, ok, err}, `[true false <nil>]`)
	}
}

func TestAPointerTakesOnlyWhatItCanHold(t *testing.T) {
	f := setup(t)
	f.out("n", 300)
	f.out("n", 7)
	var small int8
	_, err := f.In(f.ctx, "n", &small)
	check(t, err)
	equal(t, small, 7)
	f.holds(`("n", 300)`)
}

func TestWaitersAreServedInOrderOfArrival(t *testing.T) {
	f := setup(t)
	var waiters []<-chan outcome
	for i := range 3 {
		waiters = append(waiters, start(f.ctx, f.In, "n", tuplespace.Int))
		f.awaitWaiters(i + 1)
	}
	f.fill(3)
	for i, w := range waiters {
		got := receive(t, w)
		check(t, got.err)
		equal(t, got.tuple[1], i)
	}
}

func TestTakeReturnsUpToNWithTheirIDs(t *testing.T) {
	f := setup(t)
	ids, err := f.PutAll(f.ctx, []tuplespace.Tuple{{"n", 5}, {"n", 6}, {"n", 7}})
	check(t, err)
	var first int
	got, err := f.Take(f.ctx, 2, client.Forever, "n", &first)
	check(t, err)
	equal(t, texts(got), `[("n", 5) ("n", 6)]`)
	equal(t, []any{got[0].ID, got[1].ID, first}, []any{ids[0], ids[1], 5})
	got, err = f.Take(f.ctx, 2, client.Forever, "n", &first)
	check(t, err)
	equal(t, texts(got), `[("n", 7)]`)
}

func TestAWaitThatRunsOutLooksOnceMore(t *testing.T) {
	f := setup(t)
	for _, look := range []func(context.Context, int, time.Duration, ...any) ([]client.Match, error){f.Take, f.Read} {
		got, err := look(f.ctx, 1, 20*time.Millisecond, "n")
		equal(t, []any{len(got), err}, "[0 <nil>]")
		f.out("n")
		got, err = look(f.ctx, 1, time.Nanosecond, "n")
		equal(t, []any{len(got), err}, "[1 <nil>]")
	}
}

func TestBadInputIsRefusedAndChangesNothing(t *testing.T) {
	f := setup(t)
	f.out("kept")
	big := tuplespace.Tuple{make([]byte, 1<<19)}
	second := func(_ any, err error) error { return err }
	for name, err := range map[string]error{
		"no fields":       f.Out(f.ctx),
		"a matcher":       f.Out(f.ctx, tuplespace.Any),
		"NaN":             f.Out(f.ctx, math.NaN()),
		"a huge tuple":    f.Out(f.ctx, make([]byte, 2<<20)),
		"one bad of many": second(f.PutAll(f.ctx, []tuplespace.Tuple{{"a"}, {make(chan int)}})),
		"too many":        second(f.PutAll(f.ctx, slices.Repeat([]tuplespace.Tuple{{1}}, 10_001))),
		"too much":        second(f.PutAll(f.ctx, slices.Repeat([]tuplespace.Tuple{big}, 33))),
		"a negative TTL":  second(f.Put(f.ctx, big, client.TTL(-1))),
		"an empty unless": second(f.Put(f.ctx, big, client.Unless())),
		"no template":     second(f.In(f.ctx)),
		"a take of 0":     second(f.Take(f.ctx, 0, 0, "kept")),
		"a take of 10001": second(f.Take(f.ctx, 10_001, 0, "kept")),
		"a renewal of 0":  f.Renew(f.ctx, 1, 0),
		"a lease of 0":    second(f.Begin(client.Lease(0)).In(f.ctx, "kept")),
		"no space":        f.client.Space("").Out(f.ctx, 1),
		"a long name":     f.client.Space(strings.Repeat("x", 256)).Out(f.ctx, 1),
		"no servers":      second(client.Dial(f.ctx, nil)),
	} {
		t.Run(name, func(t *testing.T) { is(t, err, client.ErrInvalid) })
	}
	f.holds(`("kept")`)
}

func TestATupleExpiresUnlessRenewed(t *testing.T) {
	f := setup(t)
	id, err := f.Put(f.ctx, tuplespace.Tuple{"renewed"}, client.TTL(time.Hour))
	check(t, err)
	_, err = f.Put(f.ctx, tuplespace.Tuple{"brief"}, client.TTL(time.Millisecond))
	check(t, err)
	eventually(t, "the brief tuple to expire", func() bool { return len(f.matches()) == 1 })
	f.holds(`("renewed")`)
	check(t, f.Renew(f.ctx, id, time.Millisecond))
	eventually(t, "the new TTL to run out", func() bool { return len(f.matches()) == 0 })
	is(t, f.Renew(f.ctx, id, time.Hour), client.ErrNotFound)
}

func TestUnlessMakesALockWhoseTokensGrow(t *testing.T) {
	f := setup(t)
	lock := func(who string) (uint64, error) {
		return f.Put(f.ctx, tuplespace.Tuple{"lock", who}, client.TTL(time.Hour), client.Unless("lock", tuplespace.Any))
	}
	first, err := lock("a")
	check(t, err)
	_, err = lock("b")
	is(t, err, client.ErrExists)
	f.holds(`("lock", "a")`)
	check(t, f.Cancel(f.ctx, first))
	is(t, f.Cancel(f.ctx, first), client.ErrNotFound)
	if second, err := lock("b"); err != nil || second <= first {
		t.Fatalf("after token %d came %d, %v", first, second, err)
	}
}

func TestSpacesAreListedByNameWithTheirCounts(t *testing.T) {
	f := setup(t)
	f.fill(3)
	check(t, f.client.Space(f.Name()+"2").Out(f.ctx, "n", 0))
	tx := f.Begin()
	defer tx.Abort() //nolint:errcheck // only a clean-up
	_, err := tx.In(f.ctx, "n", 0)
	check(t, err)
	n, err := f.Count(f.ctx, "n", tuplespace.Int)
	equal(t, []any{n, err}, "[2 <nil>]")

	spaces, err := f.client.Spaces(f.ctx)
	check(t, err)
	i := slices.IndexFunc(spaces, func(s client.SpaceInfo) bool { return s.Name == f.Name() })
	equal(t, []int{spaces[i].Tuples, spaces[i].Held, spaces[i].Transactions}, "[2 1 1]")
	equal(t, []any{spaces[i+1].Name, spaces[i+1].Tuples}, []any{f.Name() + "2", 1})
}
