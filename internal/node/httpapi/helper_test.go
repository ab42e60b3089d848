package httpapi_test

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"log/slog"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"tuplespace.example/tsd/bootstrap"
)

const testTimeout = 30 * time.Second

var (
	// shared is a cluster of three, in which each test has a space of its own.
	shared     *bootstrap.Cluster
	startOnce  sync.Once
	spacesMade atomic.Int64
)

var quiet = slog.New(slog.DiscardHandler)

func TestMain(m *testing.M) {
	if dir, ok := os.LookupEnv(crampedDir); ok {
		if err := runCramped(dir); err != nil {
			log.Fatal(err)
		}
		return
	}
	status := m.Run()
	if shared != nil {
		_ = shared.Close()
	}
	os.Exit(status)
}

func start(t *testing.T, nodes int, cfg bootstrap.Config) *bootstrap.Cluster {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), testTimeout)
	defer cancel()
	cfg.Logger = quiet
	cfg.FailureTimeout = cmp.Or(cfg.FailureTimeout, 2*time.Second)
	if cfg.TokensFile != "" {
		cfg.SecretFile = filepath.Join(t.TempDir(), "secret")
		check(t, os.WriteFile(cfg.SecretFile, []byte(token("nodes")), 0o600))
	}
	cluster, err := bootstrap.StartCluster(ctx, nodes, cfg)
	if err != nil {
		t.Fatal(err)
	}
	return cluster
}

// private starts a cluster that the test may stop or fill, and returns a user of
// its first node. The test then runs beside the others that do so.
func private(t *testing.T, nodes int, cfg bootstrap.Config) (user, *bootstrap.Cluster) {
	t.Helper()
	t.Parallel()
	cluster := start(t, nodes, cfg)
	t.Cleanup(func() { _ = cluster.Close() })
	return user{t: t, addr: cluster.Addrs()[0], space: "jobs"}, cluster
}

// visitor returns a user of a fresh space in the shared cluster.
func visitor(t *testing.T) user {
	t.Helper()
	// Under the race detector a large body can keep a node silent for seconds, and no
	// test of this cluster expects a failover.
	startOnce.Do(func() { shared = start(t, 3, bootstrap.Config{FailureTimeout: 10 * time.Second}) })
	if shared == nil {
		t.Fatal("the shared cluster did not start")
	}
	return user{t: t, addr: shared.Addrs()[0], space: fmt.Sprint("space-", spacesMade.Add(1))}
}

// token returns the token that writeTokens gives to a name.
func token(name string) string { return name + "-0123456789abcdef" }

// writeTokens takes lines of a name and its rights, and returns the file's path.
func writeTokens(t *testing.T, dir string, lines ...string) string {
	t.Helper()
	var text strings.Builder
	for _, line := range lines {
		name, rights, _ := strings.Cut(line, " ")
		fmt.Fprintln(&text, name, token(name), rights)
	}
	path := filepath.Join(dir, "tokens")
	check(t, os.WriteFile(path+".new", []byte(text.String()), 0o600))
	check(t, os.Rename(path+".new", path))
	return path
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(testTimeout); !condition(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// user sends requests as curl would. Its methods return changed copies.
type user struct {
	t           *testing.T
	addr, space string
	headers     [][2]string
}

func (u user) at(addr string) user      { u.addr = addr; return u }
func (u user) inSpace(name string) user { u.space = name; return u }
func (u user) as(name string) user      { return u.with("Authorization", "Bearer "+token(name)) }
func (u user) keyed(key string) user    { return u.with("Idempotency-Key", key) }

func (u user) with(header, value string) user {
	u.headers = append([][2]string{{header, value}}, u.headers...)
	return u
}

// open sends a request. A path with no leading slash is within the user's space.
func (u user) open(ctx context.Context, method, path string, body io.Reader) (*http.Response, error) {
	if !strings.HasPrefix(path, "/") {
		path = strings.TrimSuffix("/v1/spaces/"+url.PathEscape(u.space)+"/"+path, "/")
	}
	r, err := http.NewRequestWithContext(ctx, method, "http://"+u.addr+path, body)
	if err != nil {
		return nil, err
	}
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	for _, h := range u.headers {
		r.Header.Add(h[0], h[1])
		if h[0] == "Host" {
			r.Host = h[1]
		}
	}
	return (&http.Client{Timeout: testTimeout}).Do(r)
}

// try sends a request, and holds the reply against the OpenAPI document.
func (u user) try(ctx context.Context, method, path, body string) reply {
	response, err := u.open(ctx, method, path, strings.NewReader(body))
	if err != nil {
		return reply{t: u.t, body: err.Error()}
	}
	defer response.Body.Close()
	r := reply{t: u.t, status: response.StatusCode, header: response.Header}
	if r.header.Get("Content-Type") != "text/event-stream" {
		text, _ := io.ReadAll(response.Body)
		r.body = strings.TrimSpace(string(text))
	}
	checkDocumented(u.t, response.Request, r)
	return r
}

func (u user) get(path string) reply { return u.try(u.t.Context(), "GET", path, "") }

func (u user) post(path, body string, args ...any) reply {
	return u.try(u.t.Context(), "POST", path, fmt.Sprintf(body, args...))
}

// put adds tuples, and returns the first ID.
func (u user) put(tuples string) string {
	u.t.Helper()
	return u.post("out", `{"tuples": [%s]}`, tuples).ok().IDs[0]
}

// waiting sends a request, and returns once it is the space's only waiter.
func (u user) waiting(ctx context.Context, path, body string) <-chan reply {
	u.t.Helper()
	answer := make(chan reply, 1)
	go func() { answer <- u.try(ctx, "POST", path, body) }()
	u.awaitWaiters(1)
	return answer
}

func (u user) awaitWaiters(n int) {
	u.t.Helper()
	eventually(u.t, fmt.Sprint(n, " callers wait"), func() bool { return u.get("").ok().Waiters == n })
}

// holds checks every visible tuple of the space, oldest first.
func (u user) holds(want string) {
	u.t.Helper()
	u.post("rdp", `{"template": "(...)", "max": 100}`).has(want)
}

type reply struct {
	t      *testing.T
	status int
	header http.Header
	body   string
}

// fields is the union of the replies' fields.
type fields struct {
	IDs     []string
	Tx      string
	Full    string
	Cursor  string
	Cluster string
	Matches []struct {
		ID       string
		Tuple    json.RawMessage
		Attempts int
	}
	Delayed, Added                             int
	Count, Tuples, Held, Waiters, Transactions int
	Primary                                    string
	Replicas                                   []string
	Spaces                                     []struct{ Name string }
	More                                       bool
	Error                                      struct{ Code, Message string }
}

func (r reply) ok() (f fields) {
	r.t.Helper()
	if err := json.Unmarshal([]byte(r.body), &f); err != nil || r.status != http.StatusOK {
		r.t.Fatalf("got %d %s; want success", r.status, r.body)
	}
	return f
}

func (r reply) is(want string) {
	r.t.Helper()
	if r.status != http.StatusOK || r.body != want {
		r.t.Errorf("got %d %s; want %s", r.status, r.body, want)
	}
}

// has checks the tuples of the matches, joined by spaces.
func (r reply) has(want string) {
	r.t.Helper()
	var tuples []string
	for _, m := range r.ok().Matches {
		tuples = append(tuples, string(m.Tuple))
	}
	got := strings.Join(tuples, " ")
	if got != want {
		r.t.Errorf("got the tuples %s; want %s", got, want)
	}
}

func (r reply) refused(status int, code, cause string) {
	r.t.Helper()
	var f fields
	_ = json.Unmarshal([]byte(r.body), &f)
	if r.status != status || f.Error.Code != code || !strings.Contains(f.Error.Message, cause) {
		r.t.Errorf("got %d %.300s; want %d, %s and %q", r.status, r.body, status, code, cause)
	}
	retry := r.header.Get("Retry-After")
	if (retry != "") != (status == http.StatusServiceUnavailable) {
		r.t.Errorf("status %d has Retry-After %q", r.status, retry)
	}
}

// lacking skips a test that needs a missing program, but not in CI.
func lacking(t *testing.T, err error) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatal(err)
	}
	t.Skip(err)
}
