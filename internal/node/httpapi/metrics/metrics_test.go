package metrics_test

import (
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/node/httpapi/metrics"
	"tuplespace.example/tsd/internal/protocol/adminapi"
	"tuplespace.example/tsd/internal/protocol/wire"
)

func sample() admin.Stats {
	s := admin.Stats{
		View: 7, Tuples: 11, Bytes: 12, MaxBytes: 13, Waiters: 14, Watches: 15, Transactions: 16, Connections: 17,
		Parked: 1500 * time.Millisecond,
		Lag:    []admin.Lag{{Addr: "a:1", Entries: 3}, {Addr: "b:1", Entries: 4}, {Addr: "a:1", Entries: 5}},
	}
	for _, d := range []time.Duration{10 * time.Microsecond, 20 * time.Microsecond, time.Minute} {
		s.Latency[wire.OpIn].Observe(d)
	}
	s.Waited[wire.OpIn] = 2
	s.Latency[wire.OpRd].Observe(20 * time.Microsecond)
	s.Latency[wire.OpSpace].Observe(20 * time.Microsecond)
	s.Syncs.Observe(time.Millisecond)
	return s
}

func TestAScrapeReportsEveryCounter(t *testing.T) {
	w := httptest.NewRecorder()
	metrics.Handler(sample).ServeHTTP(w, httptest.NewRequest("GET", "/metrics", nil))
	for line := range strings.Lines(`tsd_requests_total{op="in"} 5
tsd_requests_total{op="out"} 0
tsd_request_duration_seconds_bucket{op="in",le="1.6e-05"} 1
tsd_request_duration_seconds_bucket{op="in",le="3.2e-05"} 2
tsd_request_duration_seconds_bucket{op="in",le="8.388608"} 2
tsd_request_duration_seconds_bucket{op="in",le="+Inf"} 3
tsd_request_duration_seconds_sum{op="in"} 60.00003
tsd_sync_duration_seconds_sum 0.001
tsd_parked_seconds_total 1.5
tsd_follower_lag_entries{follower="a:1"} 8
tsd_follower_lag_entries{follower="b:1"} 4
tsd_view 7
tsd_tuples 11
tsd_bytes 12
tsd_max_bytes 13
tsd_waiters 14
tsd_watches 15
tsd_transactions 16
tsd_connections 17
# TYPE go_goroutines gauge
`) {
		if !strings.Contains(w.Body.String(), "\n"+line) {
			t.Errorf("the scrape lacks %s", line)
		}
	}
}

func TestASummaryLeavesOutTheDashboardsOwnRequests(t *testing.T) {
	s := metrics.Summarize(sample())
	if s.Writes != 5 || s.Reads != 1 {
		t.Errorf("got %d writes and %d reads; want 5 and 1", s.Writes, s.Reads)
	}
	if got, want := s.Latency[1], (metrics.Bin{Seconds: 32e-6, Count: 2}); got != want {
		t.Errorf("the second bin is %v; want %v", got, want)
	}
}
