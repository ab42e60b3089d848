package client_test

import (
	"context"
	"errors"
	"reflect"
	"strings"
	"testing"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/tuplespace"
)

// failAll gives up on every job that starts with "job".
func (f *fixture) failAll(reason string) {
	f.t.Helper()
	options := client.WorkOptions{MaxAttempts: 1, Drain: true, Lease: patience, OnReport: func(client.Report) {}}
	check(f.t, f.Work(f.ctx, []any{"job", tuplespace.Rest}, options, func(context.Context, *client.Job) error { return errors.New(reason) }))
}

func (f *fixture) retry(want int, template ...any) {
	f.t.Helper()
	n, err := f.Retry(f.ctx, template...)
	check(f.t, err)
	equal(f.t, n, want)
}

func TestAJobAtAnyLimitIsSetAsideAndComesBackWhole(t *testing.T) {
	var deep any = 1.0
	for range 32 {
		deep = []any{deep}
	}
	for name, field := range map[string]any{
		"small":     "a",
		"large":     strings.Repeat("é", 1<<19-5),
		"bytes":     make([]byte, 1<<20-9),
		"deep":      deep,
		"large map": map[string]any{"$bytes": strings.Repeat("a", 1<<20-20)},
	} {
		t.Run(name, func(t *testing.T) {
			f := setup(t)
			f.out("job", field)
			// A reason may look as if it came with parts.
			f.failAll("see [whole job in failed-part 0123456789abcdef]")
			letters, err := f.Count(f.ctx, "failed", []any{"job", tuplespace.Any}, tuplespace.Prefix("see"))
			check(t, err)
			equal(t, letters, 1)

			f.retry(0, "job", tuplespace.Int)
			f.retry(1, "job", field)
			left := f.all()
			if len(left) != 1 || left[0].Attempts != 0 || !reflect.DeepEqual(left[0].Tuple, tuplespace.Tuple{"job", field}) {
				t.Errorf("the space holds %.100q", texts(left))
			}
		})
	}
}

func TestRetryTurnsOnlyTheLettersThatMatchAndKeepsTheirOrder(t *testing.T) {
	f := setup(t)
	const n = client.PageSize + 2
	var letters []tuplespace.Tuple
	for i := range n + 1 {
		letters = append(letters, tuplespace.Tuple{"failed", []any{"n", i}, "why"})
	}
	_, err := f.PutAll(f.ctx, letters)
	check(t, err)
	f.retry(n, "n", tuplespace.Range(1, nil))
	for i, m := range f.all() {
		want := tuplespace.Tuple{"n", i}
		if i == 0 {
			want = letters[0]
		}
		equal(t, m.Tuple, want)
	}
}

func TestALetterThatIsNoJobStaysAndStopsNoOther(t *testing.T) {
	for name, letter := range map[string]tuplespace.Tuple{
		"no fields":      {"failed", []any{}, "why"},
		"no parts":       {"failed", []any{"job"}, "why [whole job in failed-part 0000000000000000]"},
		"a missing part": {"failed", []any{"job"}, "why [whole job in failed-part 0123456789abcdef]"},
	} {
		t.Run(name, func(t *testing.T) {
			f := setup(t)
			f.out(letter...)
			f.out("failed-part", "0123456789abcdef", 0, 2, []byte(`["job"]`))
			f.out("failed", []any{"job", 1}, "why")
			n, err := f.Retry(f.ctx, tuplespace.Rest)
			if n != 1 || err == nil || !strings.Contains(err.Error(), "cannot be retried, and stays") {
				t.Errorf("got %d, %v", n, err)
			}
			equal(t, len(f.all()), 3)
			_, stays, err := f.Rdp(f.ctx, letter)
			check(t, err)
			equal(t, stays, true)
		})
	}
}
