package client_test

import (
	"fmt"
	"slices"
	"testing"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/tuplespace"
)

func TestAllYieldsOneInstantWhileTheSpaceChanges(t *testing.T) {
	t.Parallel()
	for _, size := range []int{0, 1, client.PageSize - 1, client.PageSize, 2*client.PageSize + 1} {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			f := setup(t)
			f.fill(size)
			var n, seen int
			for m, err := range f.All(f.ctx, "n", &n) {
				check(t, err)
				equal(t, []any{n, m.Tuple[1]}, []any{seen, seen})
				seen++
				if seen == 1 {
					_, err := f.In(f.ctx, "n", size-1)
					check(t, err)
					f.out("n", -1)
				}
			}
			equal(t, seen, size)
		})
	}
}

func TestAllGoesOnPastAReplyThatIsFull(t *testing.T) {
	f := setup(t)
	nine := slices.Repeat([]tuplespace.Tuple{{make([]byte, 1_000_000)}}, 9)
	for range 2 {
		_, err := f.PutAll(f.ctx, nine)
		check(t, err)
	}
	seen := 0
	for _, err := range f.All(f.ctx, tuplespace.Bytes) {
		check(t, err)
		seen++
	}
	equal(t, seen, 18)
}

func TestAShortListingIsOneIndexedRead(t *testing.T) {
	var wires cable
	f := setup(t).another(wires.option())
	f.fill(2 * client.PageSize)
	wires.sent()
	for m, err := range f.All(f.ctx, "n", 7) {
		equal(t, []any{m.Tuple, err}, `[("n", 7) <nil>]`)
	}
	equal(t, slices.Compact(wires.sent()), []wire.Op{wire.OpRd})
}

func TestAllStopsAtABreakAndAfterAnError(t *testing.T) {
	f := setup(t)
	f.fill(client.PageSize + 1)
	for _, err := range f.All(f.ctx, "n", tuplespace.Int) {
		check(t, err)
		break // yielding again would panic
	}
	var errs []error
	for _, err := range f.All(f.ctx, "n", tuplespace.Int) {
		f.client.Close()
		errs = append(errs, err)
	}
	equal(t, len(errs), client.PageSize+1)
	is(t, errs[client.PageSize], client.ErrClosed)
}
