package main

import (
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/tuplespace"
)

// burst yields total events of one field, and then falls behind.
type burst struct {
	field   string
	total   uint64
	fetched atomic.Uint64
}

func (b *burst) Position() client.Position { return client.Position(b.fetched.Load()) }

func (b *burst) Next(context.Context) (client.Event, error) {
	if b.fetched.Load() == b.total {
		return client.Event{}, client.ErrBehind
	}
	return client.Event{Match: client.Match{ID: b.fetched.Add(1), Tuple: tuplespace.Tuple{b.field}}}, nil
}

func TestAWatchFetchesAheadOfAStalledPrinterUpToItsBoundAndLosesNothing(t *testing.T) {
	for field, ahead := range map[string]uint64{"small": 100_000, strings.Repeat("x", 1<<20): 65} {
		synctest.Test(t, func(t *testing.T) {
			source := &burst{field: field, total: 100_000}
			r := startReadAhead(t.Context(), source, 0)
			synctest.Wait()
			if source.fetched.Load() != ahead {
				t.Errorf("with fields of %d bytes, %d events were fetched ahead; want %d", len(field), source.fetched.Load(), ahead)
			}
			var seen uint64
			events, err := r.next()
			for ; len(events) > 0; events, err = r.next() {
				for _, e := range events {
					seen++
					if e.ID != seen || e.at != client.Position(seen) {
						t.Fatalf("event %d has the ID %d and the position %d", seen, e.ID, e.at)
					}
				}
			}
			if seen != source.total || !errors.Is(err, client.ErrBehind) {
				t.Errorf("%d events came, and then %v", seen, err)
			}
		})
	}
}
