package clusterops

import (
	"bytes"
	"context"
	"errors"
	"io"
	"reflect"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"tuplespace.example/tsd/cmd/tsctl/internal/backup"
	"tuplespace.example/tsd/cmd/tsctl/internal/tuplefile"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// scriptedLink is a cluster of one bucket, whose scans return the given pages.
type scriptedLink struct {
	spaces []wire.Space
	pages  []wire.Result
	// refusal answers every out after the first.
	refusal error

	scans   []wire.Request
	batches [][]wire.Put
}

func (l *scriptedLink) View() *view.View {
	return &view.View{Buckets: make([]view.Placement, 1)}
}

func (l *scriptedLink) Do(_ context.Context, r *wire.Request) (wire.Result, error) {
	switch r.Op {
	case wire.OpSpaces:
		return wire.Result{Spaces: l.spaces}, nil
	case wire.OpPosition:
		return wire.Result{}, nil
	case wire.OpScan:
		page := l.pages[0]
		l.pages, l.scans = l.pages[1:], append(l.scans, *r)
		return page, page.Err()
	}
	if l.refusal != nil && len(l.batches) > 0 {
		return wire.Result{}, l.refusal
	}
	l.batches = append(l.batches, append([]wire.Put(nil), r.Tuples...))
	return wire.Result{}, nil
}

func holding(matches ...wire.Match) *scriptedLink {
	return &scriptedLink{spaces: []wire.Space{{Name: "jobs"}}, pages: []wire.Result{{Matches: matches}}}
}

func ignoreProgress(_, _ int64) {}

func backUp(t *testing.T, l Link) Restore {
	t.Helper()
	var file bytes.Buffer
	if _, err := Backup(t.Context(), l, &file, false, ignoreProgress); err != nil {
		t.Fatal(err)
	}
	summary, err := backup.Verify(bytes.NewReader(file.Bytes()))
	if err != nil {
		t.Fatal(err)
	}
	set := func(context.Context, view.Amendment) error { return nil }
	return Restore{File: bytes.NewReader(file.Bytes()), Summary: summary, Set: set, Progress: ignoreProgress}
}

func TestBackupReadsASpaceAgainWhenItsInstantIsLost(t *testing.T) {
	from := holding()
	from.pages = []wire.Result{
		{Matches: []wire.Match{{ID: 1, Tuple: []byte{1}}}, More: true},
		{Code: wire.Interrupted},
		{Matches: []wire.Match{{ID: 2, Tuple: []byte{2}, Attempts: 3, TTL: time.Minute, Due: time.Second, BackingOff: true}}},
	}
	to := &scriptedLink{}
	totals, err := backUp(t, from).Run(t.Context(), to)
	want := [][]wire.Put{{{Tuple: []byte{2}, Attempts: 3, TTL: time.Minute, Delay: time.Second, BackingOff: true}}}
	if err != nil || totals != (Totals{1, 1}) || !reflect.DeepEqual(to.batches, want) {
		t.Errorf("restored %+v as %+v, %v", totals, to.batches, err)
	}
	if !from.scans[0].Begin || from.scans[1].Begin || !from.scans[2].Begin {
		t.Errorf("the scans were %+v", from.scans)
	}
}

func TestRestoreLeavesASpaceWithTuplesInAnyStateAloneUnlessToldToMerge(t *testing.T) {
	for _, space := range []wire.Space{{Tuples: 1}, {Held: 1}, {Delayed: 1}} {
		space.Name = "jobs"
		to := &scriptedLink{spaces: []wire.Space{space}}
		restore := backUp(t, holding(wire.Match{ID: 1, Tuple: []byte{1}}))
		if _, err := restore.Run(t.Context(), to); !is(err, wire.Refused) || len(to.batches) > 0 {
			t.Errorf("%+v gave %v after %d writes", space, err, len(to.batches))
		}
		restore.Merge = true
		if _, err := restore.Run(t.Context(), to); err != nil || len(to.batches) != 1 {
			t.Errorf("merging into %+v gave %v after %d writes", space, err, len(to.batches))
		}
	}
}

func importLines(ctx context.Context, l Link, lines io.Reader) (Imported, error) {
	r, _ := tuplefile.NewReader(lines, tuplefile.Options{Lines: true})
	return Import{Space: "jobs", TTL: time.Hour, Delay: time.Minute, Progress: func(int64) {}}.Run(ctx, l, r)
}

func TestAnImportThatFailsSaysHowFarItGot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := &scriptedLink{refusal: wire.Errorf(wire.Unknown, "no answer")}
		done, err := importLines(t.Context(), l, strings.NewReader("\n"+strings.Repeat("a\n", wire.MaxTuples+5)))
		if done != (Imported{wire.MaxTuples, wire.MaxTuples + 1}) || err == nil || !strings.Contains(err.Error(), "batch of 5, of which all or none") {
			t.Errorf("got %+v, %v", done, err)
		}
		first := l.batches[0][0]
		if first.TTL != time.Hour || first.Delay != time.Minute {
			t.Errorf("the first tuple is %+v", first)
		}
	})
}

func TestAnImportSendsASlowStreamAsItComesAndStopsWhenTold(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lines, w := io.Pipe()
		defer w.Close()
		go func() { _, _ = io.WriteString(w, "a\nb\n") }()
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		l := &scriptedLink{}
		var sentAt time.Time
		start := time.Now()
		r, _ := tuplefile.NewReader(lines, tuplefile.Options{Lines: true})
		done, err := Import{Space: "jobs", Progress: func(int64) {
			if sentAt.IsZero() {
				sentAt = time.Now()
			}
		}}.Run(ctx, l, r)
		if done != (Imported{2, 2}) || !errors.Is(err, context.DeadlineExceeded) || sentAt.Sub(start) != linger {
			t.Errorf("got %+v, %v, sent after %v", done, err, sentAt.Sub(start))
		}
	})
}
