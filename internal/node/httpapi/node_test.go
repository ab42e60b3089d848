package httpapi_test

import (
	"encoding/json"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"tuplespace.example/tsd/bootstrap"
)

func TestStatusNamesEveryNode(t *testing.T) {
	var status struct {
		Nodes []struct{ Addr, State string }
	}
	check(t, json.Unmarshal([]byte(visitor(t).get("/v1/status").body), &status))
	states := map[string]string{}
	for _, n := range status.Nodes {
		states[n.Addr] = n.State
	}
	for _, addr := range shared.Addrs() {
		if states[addr] != "live" {
			t.Errorf("%s is %q; want live", addr, states[addr])
		}
	}
}

func TestANodeOnStandbyIsHealthyButNotReady(t *testing.T) {
	node, err := bootstrap.Start(bootstrap.Config{Listen: "127.0.0.1:0", DataDir: t.TempDir(), Standby: true, Logger: slog.New(slog.DiscardHandler)})
	check(t, err)
	defer node.Close()
	u := user{t: t, addr: node.Addr()}
	u.get("/healthz").is(`{}`)
	u.get("/readyz").refused(503, "unavailable", "")
	u.get("/v1/status").ok()
	u.get("/v1/stats").ok()
	u.with("Tsd-Cluster", "0123456789abcdef").get("/v1/status").refused(503, "unavailable", "in a cluster yet")
}

func TestANodeDoesNothingForACallerThatMeansAnotherCluster(t *testing.T) {
	ours := visitor(t).get("/v1/status").ok().Cluster
	u, _ := guarded(t, 1)
	root := u.as("root")
	root.with("Tsd-Cluster", ours).post("out", `{"tuples": [[1]]}`).refused(421, "wrong_cluster", ours)
	u.as("unknown").with("Tsd-Cluster", ours).get("/v1/status").refused(421, "wrong_cluster", ours)
	root.with("Tsd-Cluster", root.get("/v1/status").ok().Cluster).put(`[2]`)
	root.holds(`[2]`)
}

func TestMetricsCountWhatTheNodeDid(t *testing.T) {
	u, _ := private(t, 1, bootstrap.Config{})
	u.put(`[1], [2]`)
	u.put(`[3]`)
	u.post("rdp", `{"template": [1]}`).ok()
	answer := u.waiting(t.Context(), "in", `{"template": [4]}`)
	metrics := u.get("/metrics").body
	for _, line := range []string{`tsd_requests_total{op="out"} 2`, `tsd_request_duration_seconds_count{op="rd"} 1`, `tsd_tuples 3`, `tsd_waiters 1`} {
		if !strings.Contains(metrics, "\n"+line+"\n") {
			t.Errorf("the metrics lack %s", line)
		}
	}
	u.put(`[4]`)
	<-answer
	stats := u.get("/v1/stats").body
	if !strings.HasPrefix(stats, `{"writes":4,"reads":1,`) {
		t.Errorf("the stats are %s; want 4 writes and 1 read", stats)
	}
}

func TestProfilesAreServedButNotOnTheDefaultMux(t *testing.T) {
	u := visitor(t)
	const gzip = "\x1f\x8b"
	for path, start := range map[string]string{"heap": gzip, "profile?seconds=1": gzip, "goroutine?debug=1": "goroutine profile"} {
		r := u.get("/debug/pprof/" + path)
		if r.status != 200 || !strings.HasPrefix(r.body, start) {
			t.Errorf("%s gives %d %.40q", path, r.status, r.body)
		}
	}
	_, pattern := http.DefaultServeMux.Handler(httptest.NewRequest("GET", "/debug/pprof/heap", nil))
	if pattern != "" {
		t.Errorf("a program that embeds a node would serve %s", pattern)
	}
}

func TestEachSpaceIsReportedByItsPrimaryToThoseWhoMayReadIt(t *testing.T) {
	u, cluster := guarded(t, 2)
	u.as("root").put(`[1], [2], [3]`)
	u.as("root").post("inp", `{"template": [1], "lease": "1m"}`).ok()
	primary := u.as("root").get("").ok().Primary
	for _, addr := range cluster.Addrs() {
		for _, name := range []string{"writer", "stranger"} {
			scrape := u.at(addr).as(name).get("/metrics").body
			got := strings.Contains(scrape, `tsd_space_tuples{space="jobs",state="ready"} 2`) &&
				strings.Contains(scrape, `tsd_space_tuples{space="jobs",state="held"} 1`)
			want := addr == primary && name == "writer"
			if got != want || strings.Contains(scrape, `"jobs"`) != want {
				t.Errorf("%s reports the space to %s: %v; want %v", addr, name, got, want)
			}
		}
	}
}
