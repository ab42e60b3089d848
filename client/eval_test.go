package client_test

import (
	"context"
	"errors"
	"runtime"
	"strings"
	"testing"

	"tuplespace.example/tsd/client"
)

func TestEvalRunsItsFieldsAtOnce(t *testing.T) {
	f := setup(t)
	meet := make(chan int)
	check(t, f.Eval(f.ctx, "sum",
		func() int { return <-meet },
		func(context.Context) (string, error) { meet <- 42; return "sent", nil },
	))
	f.holds(`("sum", 42, "sent")`)
}

func TestAFailedFieldStopsTheOthersAndReachesTheCaller(t *testing.T) {
	f := setup(t)
	patient := func(ctx context.Context) (int, error) { <-ctx.Done(); return 0, ctx.Err() }
	errField := errors.New("no luck")
	is(t, f.Eval(f.ctx, patient, func() (int, error) { return 0, errField }), errField)
	for want, field := range map[string]func() int{
		"field 2: panic: boom": func() int { panic("boom") },
		"runtime.Goexit":       func() int { runtime.Goexit(); return 0 },
	} {
		if err := f.Eval(f.ctx, patient, field); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got error %v, want one with %q", err, want)
		}
	}
	f.holds()
}

func TestEvalCallsNothingIfItCannotCallEverything(t *testing.T) {
	f := setup(t)
	good := func() int { t.Error("a field ran"); return 0 }
	for _, bad := range []any{func() {}, func(int) int { return 0 }, func() (int, int) { return 0, 0 }, (func() int)(nil)} {
		is(t, f.Eval(f.ctx, good, bad), client.ErrInvalid)
	}
}
