package httpapi_test

import (
	"net/http/httptest"
	"strings"
	"testing"

	"tuplespace.example/tsd/bootstrap"
	"tuplespace.example/tsd/internal/node/httpapi"
)

func TestAPageFromElsewhereCannotUseAClusterWithoutTokens(t *testing.T) {
	u := visitor(t)
	for _, page := range []user{
		u.with("Origin", "http://elsewhere.example"),
		u.with("Origin", "http://127.0.0.1:1"),
		u.with("Origin", "null"),
		u.with("Sec-Fetch-Site", "cross-site"),
		u.with("Sec-Fetch-Site", "same-site"),
		u.with("Host", "rebound.example").with("Origin", "http://rebound.example").with("Sec-Fetch-Site", "same-origin"),
	} {
		page.post("out", `{"tuples": [["theirs"]]}`).refused(403, "denied", "without tokens")
		for _, path := range []string{"watch?template=(...)", "/v1/status", "/debug/pprof/heap"} {
			page.get(path).refused(403, "denied", "without tokens")
		}
	}
	u.with("Origin", "http://"+u.addr).with("Sec-Fetch-Site", "same-origin").put(`["ours"]`)
	u.holds(`["ours"]`)

	linked := u.with("Sec-Fetch-Site", "cross-site").get("/")
	policy := linked.header.Get("Content-Security-Policy")
	if linked.status != 200 || !strings.Contains(policy, "frame-ancestors 'none'") {
		t.Errorf("a link to the dashboard gets %d, with the policy %q", linked.status, policy)
	}
}

func TestANodeWithoutTokensAnswersOnlyToItsOwnNames(t *testing.T) {
	server := httpapi.NewServer(httpapi.Config{Hosts: []string{":7654", "db.example:7654"}})
	for host, want := range map[string]int{
		"localhost:8080": 200, "127.0.0.1": 200, "[::1]:7654": 200, "192.0.2.1:7654": 200, "DB.example.:80": 200,
		"example": 403, "db.example.evil.example": 403, "localhost.evil.example": 403, "127.0.0.1.evil.example:7654": 403,
	} {
		r, w := httptest.NewRequest("GET", "/healthz", nil), httptest.NewRecorder()
		r.Host = host
		server.Handler.ServeHTTP(w, r)
		if w.Code != want {
			t.Errorf("Host %s gets %d; want %d", host, w.Code, want)
		}
	}
}

func TestAnAllowedHostWorksBehindAProxyWithoutTokens(t *testing.T) {
	u, _ := private(t, 1, bootstrap.Config{AllowHost: []string{"Outer.example"}})
	u.with("Host", "outer.example").put(`[1]`)
	u.with("Host", "outer.example").with("Origin", "https://outer.example:8443").put(`[2]`)
	u.with("Origin", "https://outer.example").put(`[3]`)
	u.with("Host", "other.example").get("").refused(403, "denied", "--allow-host")
	u.with("Host", "outer.example").with("Origin", "https://other.example").get("").refused(403, "denied", "another origin")
	u.with("Origin", "https://forgotten.example").get("").refused(403, "denied", "--allow-host")

	for _, name := range []string{"", "*", "https://outer.example"} {
		_, err := bootstrap.Start(bootstrap.Config{Listen: "127.0.0.1:0", DataDir: t.TempDir(), AllowHost: []string{name}})
		if err == nil || !strings.Contains(err.Error(), "--allow-host") {
			t.Errorf("starting with the name %q: %v", name, err)
		}
	}
}

func TestAClusterWithTokensWorksBehindAProxy(t *testing.T) {
	u, _ := guarded(t, 1)
	u.as("writer").with("Host", "inner.example").with("Origin", "https://outer.example").put(`[1]`)
}
