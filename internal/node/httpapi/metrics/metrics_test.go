package metrics_test

import (
	"fmt"
	"net/http/httptest"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/node/httpapi/metrics"
	"tuplespace.example/tsd/internal/protocol/adminapi"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

func sample() adminapi.Stats {
	s := adminapi.Stats{
		View: 7, Tuples: 11, Bytes: 12, MaxBytes: 13, Waiters: 14, Watches: 15, Transactions: 16, Connections: 17,
		Scans: 18, ClusterVersion: 2, Full: true,
		Slow:   map[string]view.Slowness{"c:1": {Took: time.Second / 20, Others: time.Millisecond}},
		Budget: []adminapi.Usage{{Part: "answers", Used: 19, Limit: 20}},
		Parked: 1500 * time.Millisecond,
		Lag:    []adminapi.Lag{{Addr: "a:1", Entries: 3}, {Addr: "b:1", Entries: 4}, {Addr: "a:1", Entries: 5}},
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
	spaces := []wire.Space{{Name: "jobs\"\n", Tuples: 3, Held: 2, Delayed: 1, Oldest: 2500 * time.Millisecond}}
	metrics.NewHandler(sample).Serve(w, httptest.NewRequest("GET", "/metrics", nil), spaces)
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
tsd_scans_total 18
tsd_cluster_version 2
tsd_full 1
tsd_slow_member{addr="c:1"} 1
tsd_slow_member_write_seconds{addr="c:1",on="member"} 0.05
tsd_slow_member_write_seconds{addr="c:1",on="others"} 0.001
tsd_budget_used_bytes{part="answers"} 19
tsd_budget_limit_bytes{part="answers"} 20
tsd_space_tuples{space="jobs\"\n",state="ready"} 3
tsd_space_tuples{space="jobs\"\n",state="held"} 2
tsd_space_tuples{space="jobs\"\n",state="delayed"} 1
tsd_space_oldest_seconds{space="jobs\"\n"} 2.5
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
	got, want := s.Latency[1], (metrics.Bin{Seconds: 32e-6, Count: 2})
	if got != want {
		t.Errorf("the second bin is %v; want %v", got, want)
	}
}

func TestAScrapeReportsOnlyTheLargestSpaces(t *testing.T) {
	var spaces []wire.Space
	for i := range 3 * metrics.MaxSpaces {
		spaces = append(spaces, wire.Space{Name: strconv.Itoa(i), Delayed: i})
	}
	w := httptest.NewRecorder()
	metrics.NewHandler(sample).Serve(w, httptest.NewRequest("GET", "/metrics", nil), spaces)
	for i := range spaces {
		reported := strings.Contains(w.Body.String(), fmt.Sprintf(`tsd_space_oldest_seconds{space="%d"}`, i))
		if reported != (i >= 2*metrics.MaxSpaces) {
			t.Errorf("the space with %d tuples is reported: %v", i, reported)
		}
	}
}

// The other parts drop their oldest or make callers wait, so a healthy node may keep them at their limits.
func TestOnlyPartsThatRefuseTuplesMakeANodeNearlyFull(t *testing.T) {
	rules, err := os.ReadFile("../../../../packaging/alerts.yml")
	if err != nil {
		t.Fatal(err)
	}
	matcher := regexp.MustCompile(`tsd_budget_used_bytes\{part([=!])~"(.*?)"`).FindSubmatch(rules)
	if matcher == nil {
		t.Fatal("no rule chooses among the parts of the budget")
	}
	chosen := regexp.MustCompile("^(" + string(matcher[2]) + ")$")
	for part, want := range map[string]bool{
		"tuples": true, "answers": true, "disk": true,
		"log": false, "history": false, "disk_history": false, "indexes": false, "scans": false, "requests": false,
	} {
		alerts := chosen.MatchString(part) == (string(matcher[1]) == "=")
		if alerts != want {
			t.Errorf("the part %s alerts: %v", part, alerts)
		}
	}
}

func TestTheAlertRulesNameOnlyMetricsThatExist(t *testing.T) {
	rules, err := os.ReadFile("../../../../packaging/alerts.yml")
	if err != nil {
		t.Fatal(err)
	}
	w := httptest.NewRecorder()
	metrics.NewHandler(sample).Serve(w, httptest.NewRequest("GET", "/metrics", nil), []wire.Space{{Name: "jobs"}})
	names := regexp.MustCompile(`[ (](tsd_\w+)`).FindAllSubmatch(rules, -1)
	for _, name := range names {
		if !strings.Contains(w.Body.String(), "# TYPE "+string(name[1])+" ") {
			t.Errorf("the rules use %s, which no scrape has", name[1])
		}
	}
	if len(names) == 0 {
		t.Error("the rules name no metric")
	}
}
