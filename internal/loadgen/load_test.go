package loadgen

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// slowStore takes a millisecond over every call.
type slowStore struct {
	values sync.Map
	closed atomic.Int32
	forget bool
}

func (s *slowStore) Put(_ context.Context, key int, payload string) error {
	time.Sleep(time.Millisecond)
	if !s.forget {
		s.values.Store(key, payload)
	}
	return nil
}

func (s *slowStore) Read(_ context.Context, key int) (string, error) {
	time.Sleep(time.Millisecond)
	value, _ := s.values.Load(key)
	payload, _ := value.(string)
	return payload, nil
}

func (s *slowStore) Out(ctx context.Context, caller int, p string) error {
	return s.Put(ctx, caller, p)
}
func (s *slowStore) In(ctx context.Context, caller int) (string, error) { return s.Read(ctx, caller) }
func (s *slowStore) Close() error                                       { s.closed.Add(1); return nil }
func (s *slowStore) dial(context.Context) (Driver, error)               { return s, nil }

func config(w Workload) Config {
	return Config{Workload: w, Callers: 4, Clients: 2, Size: 8, Keys: 100, Warmup: time.Second, Duration: time.Second}
}

func TestRunMeasuresAStoreOfKnownSpeed(t *testing.T) {
	for workload, micros := range map[Workload]float64{Pairs: 2000, Reads: 1000} {
		synctest.Test(t, func(t *testing.T) {
			store := new(slowStore)
			r, err := Run(t.Context(), config(workload), store.dial)
			if err != nil || r.PerSecond != 4e6/micros || r.P50 < micros || r.Max > micros*1.01 || store.closed.Load() != 2 {
				t.Errorf("%s: got %+v, %v, with %d closed", workload, r, err, store.closed.Load())
			}
		})
	}
}

func TestAWrongAnswerEndsTheRun(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		if r, err := Run(t.Context(), config(Pairs), (&slowStore{forget: true}).dial); err == nil {
			t.Errorf("measured %+v of a store that keeps nothing", r)
		}
	})
}

func TestAnInterruptedRunHasNoResult(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), 1500*time.Millisecond)
		defer cancel()
		if r, err := Run(ctx, config(Pairs), new(slowStore).dial); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("got %+v, %v", r, err)
		}
	})
}

func TestQuantilesAreAtMostOnePercentHigh(t *testing.T) {
	for _, unit := range []time.Duration{time.Nanosecond, time.Microsecond, time.Hour} {
		var h histogram
		for i := range time.Duration(1000) {
			h.add((i + 1) * unit)
		}
		for q, rank := range map[float64]time.Duration{0.001: 1, 0.25: 250, 0.5: 500, 0.99: 990, 1: 1000} {
			got, want := h.quantile(q), rank*unit
			if got < want || got > want+want/100 {
				t.Errorf("quantile(%v) = %v, want %v", q, got, want)
			}
		}
	}
}
