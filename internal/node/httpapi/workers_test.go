package httpapi_test

import (
	"context"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"
)

// forgetful stands before a node, and loses the first reply to every request.
func forgetful(t *testing.T, addr string) (base string) {
	node := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: addr})
	node.ErrorHandler = func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) }
	var seen sync.Map
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, again := seen.LoadOrStore(r.Header.Get("Idempotency-Key"), true); !again {
			node.ServeHTTP(httptest.NewRecorder(), r)
			panic(http.ErrAbortHandler)
		}
		node.ServeHTTP(w, r)
	}))
	t.Cleanup(proxy.Close)
	return proxy.URL
}

func TestTheExampleWorkersDoEachJobOnceThoughRepliesAreLost(t *testing.T) {
	for program, script := range map[string]string{"python3": "python/worker.py", "node": "javascript/worker.mjs"} {
		t.Run(program, func(t *testing.T) {
			if _, err := exec.LookPath(program); err != nil {
				lacking(t, err)
			}
			u, cluster := guarded(t, 2)
			u = u.as("writer").inSpace("jobs/" + program)
			u.put(`["job", 1, "é"], ["job", 2, ""], ["job", 9007199254740993, "b"]`)

			ctx, stop := context.WithCancel(t.Context())
			worker := exec.CommandContext(ctx, program, "../../../examples/"+script, forgetful(t, cluster.Addrs()[0]), forgetful(t, cluster.Addrs()[1]))
			worker.Env = append(os.Environ(), "TSD_SPACE="+u.space, "TSD_TOKEN="+token("writer"), "no_proxy=127.0.0.1")
			var output strings.Builder
			worker.Stdout, worker.Stderr = &output, &output
			check(t, worker.Start())
			defer func() {
				stop()
				_ = worker.Wait()
				t.Logf("the worker said:\n%s", &output)
			}()

			u.post("rd", `{"template": "(result, 9007199254740993, ?)", "timeout": "20s"}`).has(`["result",9007199254740993,"B"]`)
			u.awaitWaiters(1)
			u.holds(`["result",1,"É"] ["failed",2,"there is no text"] ["result",9007199254740993,"B"]`)
			if s := u.get("").ok(); s.Held+s.Transactions != 0 {
				t.Errorf("%d tuples are still held, in %d transactions", s.Held, s.Transactions)
			}
		})
	}
}
