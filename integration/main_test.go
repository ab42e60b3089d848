//go:build unix

package integration

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/integration/internal/testcluster"
	"tuplespace.example/tsd/internal/protocol/adminapi"
	"tuplespace.example/tsd/tuplespace"
)

func TestMain(m *testing.M) {
	addrs := os.Getenv(workerVar)
	if addrs != "" {
		work(addrs)
	}
	os.Exit(testcluster.Main(m))
}

// onBothEngines runs a test once for each consensus engine, given as a flag.
func onBothEngines(t *testing.T, test func(t *testing.T, engine string)) {
	t.Parallel()
	for _, engine := range []string{"raft", "multipaxos"} {
		t.Run(engine, func(t *testing.T) {
			if engine != "raft" {
				long(t)
			}
			t.Parallel()
			test(t, "--consensus="+engine)
		})
	}
}

// long skips a test that scripts/test.sh runs only with --all.
func long(t *testing.T) {
	t.Helper()
	if testing.Short() {
		t.Skip("this test is long")
	}
}

// bounded returns a context that ends only once the test has surely failed.
func bounded(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), testcluster.Timeout)
	t.Cleanup(cancel)
	return ctx
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Fatalf("%q is missing from:\n%s", part, text)
		}
	}
}

// wantTuples requires a space to show exactly these tuples, oldest first.
func wantTuples(t *testing.T, s *client.Space, want string) {
	t.Helper()
	var got []string
	for m, err := range s.All(bounded(t), tuplespace.Rest) {
		must(t, err)
		got = append(got, m.Tuple.String())
	}
	text := strings.Join(got, " ")
	if text != want {
		t.Fatalf("space %s holds %s, want %s", s.Name(), text, want)
	}
}

// describe returns all that a space knows of its oldest match.
func describe(t *testing.T, s *client.Space, template ...any) client.Match {
	t.Helper()
	matches, err := s.WithState(client.AnyState).Read(bounded(t), 1, 0, template...)
	if len(matches) == 0 {
		t.Fatalf("%s has no match: %v", s.Name(), err)
	}
	return matches[0]
}

// failure returns only the error of a call.
func failure[T any](_ T, err error) error { return err }

// wantRefusal starts a node, and requires it to fail with certain words.
func wantRefusal(t *testing.T, n *testcluster.Node, flags []string, words ...string) {
	t.Helper()
	n.Start(flags...)
	status, output := n.Wait()
	if status != 1 {
		t.Fatalf("%s exited with status %d, want 1", n, status)
	}
	_, message, _ := strings.Cut(output, "tsd: ")
	wantText(t, message, words...)
}

// awaitWaiters waits until so many calls wait in a space.
func awaitWaiters(t testing.TB, n *testcluster.Node, space string, want int) {
	t.Helper()
	testcluster.Await(t, fmt.Sprint(want, " waiters"), func() error {
		var info struct{ Waiters int }
		_, body, err := request(n, "GET", "/v1/spaces/"+space, "", "")
		if err == nil {
			err = json.Unmarshal([]byte(body), &info)
		}
		if err == nil && (info.Waiters != want || !strings.Contains(body, `"waiters"`)) {
			err = fmt.Errorf("the space is %s", body)
		}
		return err
	})
}

// web uses no proxy, and keeps no connection to a node that may be killed.
var web = http.Client{Timeout: testcluster.Timeout, Transport: &http.Transport{DisableKeepAlives: true}}

func request(n *testcluster.Node, method, path, key, body string) (status int, reply string, err error) {
	r, err := http.NewRequest(method, "http://"+n.Addr+path, strings.NewReader(body))
	if err != nil {
		return 0, "", err
	}
	if key != "" {
		r.Header.Set("Idempotency-Key", key)
	}
	response, err := web.Do(r)
	if err != nil {
		return 0, "", err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	return response.StatusCode, string(text), err
}

// post sends a request with a retry key, for as long as it is told to try again.
func post(t testing.TB, n *testcluster.Node, path, key, body string) (reply string) {
	t.Helper()
	var status int
	testcluster.Await(t, "an answer to "+path, func() (err error) {
		status, reply, err = request(n, "POST", "/v1/spaces/"+path, key, body)
		if status == http.StatusServiceUnavailable {
			return fmt.Errorf("it says %s", reply)
		}
		return err
	})
	if status != http.StatusOK {
		t.Fatalf("%s: status %d: %s", path, status, reply)
	}
	return reply
}

// background runs f in a goroutine, and returns where its error will be.
func background(f func() error) <-chan error {
	done := make(chan error, 1)
	go func() { done <- f() }()
	return done
}

func only(nodes ...*testcluster.Node) []*testcluster.Node { return nodes }

// wantNoAnswer requires that a read is still unanswered after a while. A slow
// machine can only make that pass.
func wantNoAnswer(t *testing.T, s *client.Space) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Second)
	defer cancel()
	tuple, _, err := s.Rdp(ctx, tuplespace.Rest)
	if !errors.Is(err, context.DeadlineExceeded) {
		t.Fatalf("a read was answered: %v, %v", tuple, err)
	}
}

// importLines has tsctl import so many megabytes into a space, in lines of a kilobyte.
func importLines(t *testing.T, c *testcluster.Cluster, space string, megabytes int) {
	t.Helper()
	file := c.Path("lines.txt")
	must(t, os.WriteFile(file, []byte(strings.Repeat(strings.Repeat("x", 999)+"\n", 1000*megabytes)), 0o600))
	c.Tsctl("import", file, "--lines", "--space", space)
}

// wantNoRemoval requires that no node was removed after a view.
func wantNoRemoval(t *testing.T, s adminapi.Status, after uint64) {
	t.Helper()
	for _, change := range s.History {
		removal := strings.HasSuffix(change.Reason, "failed") || strings.HasSuffix(change.Reason, "blocked commits")
		if removal && change.View > after {
			t.Fatalf("in view %d, %s", change.View, change.Reason)
		}
	}
}
