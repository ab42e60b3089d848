package httpapi_test

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"testing"

	"tuplespace.example/tsd/bootstrap"
	"tuplespace.example/tsd/internal/node/httpapi"
	"tuplespace.example/tsd/internal/node/service"
	"tuplespace.example/tsd/internal/rpc"
	"tuplespace.example/tsd/internal/transport/inflight"
)

const mib = 1 << 20

var largeText = `["` + strings.Repeat("x", mib-64) + `"]`

func (u user) metric(name string) float64 {
	u.t.Helper()
	line := regexp.MustCompile("\n" + regexp.QuoteMeta(name) + " (.*)").FindStringSubmatch(u.get("/metrics").body + "\n")
	if line == nil {
		u.t.Fatalf("the metrics lack %s", name)
	}
	value, err := strconv.ParseFloat(line[1], 64)
	check(u.t, err)
	return value
}

const repliesUsed = `tsd_budget_used_bytes{part="replies"}`

// unread sends requests at once, and returns their replies with the bodies unread.
func (u user) unread(copies int, path, body string) []*http.Response {
	responses := make([]*http.Response, copies)
	var sending sync.WaitGroup
	for i := range responses {
		sending.Go(func() {
			response, err := u.open(u.t.Context(), "POST", path, strings.NewReader(body))
			if err != nil {
				u.t.Error(err)
				return
			}
			u.t.Cleanup(func() { response.Body.Close() })
			responses[i] = response
		})
	}
	sending.Wait()
	return responses
}

func TestCallersThatReadTheSameLargeTuplesShareThemOnAnyNode(t *testing.T) {
	u, cluster := private(t, 2, bootstrap.Config{MaxBytes: 64 * mib})
	const tuples = 8 // more than a socket takes
	for i := range tuples {
		u.put(fmt.Sprintf(`[%d,%s`, i, largeText[1:]))
	}
	for _, addr := range cluster.Addrs() {
		u := u.at(addr)
		responses := u.unread(6, "rd", fmt.Sprintf(`{"template": "(...)", "max": %d}`, tuples))
		eventually(t, "one copy of the tuples and their JSON is held", func() bool {
			used := u.metric(repliesUsed)
			return used > 0 && used < 2.5*tuples*mib
		})
		for _, response := range responses {
			size, err := io.Copy(io.Discard, response.Body)
			if size < tuples*(mib-64) || err != nil {
				t.Errorf("read %d bytes, and %v", size, err)
			}
		}
		eventually(t, "they are let go", func() bool { return u.metric(repliesUsed) == 0 })
	}
}

func TestWithNoRoomForRepliesLargeReadsWaitAndTheRestGoOn(t *testing.T) {
	u := visitor(t)
	link := rpc.Open(rpc.Config{Seeds: shared.Addrs()})
	defer link.Close()
	budget := inflight.NewBudget(0)
	server := httptest.NewServer(httpapi.NewServer(httpapi.Config{Service: service.New(link, quiet), Budget: budget}).Handler)
	defer server.Close()
	u = u.at(server.Listener.Addr().String())
	tuple := `["` + strings.Repeat("x", inflight.Free) + `"]`
	u.put(strings.Join([]string{tuple, tuple, tuple}, ","))

	others := inflight.Claim{Account: &budget.Replies}
	others.Add(1 << 30)
	u.post("rdp", `{"template": "(?)"}`).has(tuple)
	u.post("inp", `{"template": "(?)", "max": 9}`).has(tuple)
	const reads = 3
	answers := make(chan reply, reads)
	for _, path := range [reads]string{"rd", "rdp", "scan"} {
		go func() { answers <- u.post(path, `{"template": "(?)", "max": 9}`) }()
	}
	eventually(t, "they wait for room", func() bool {
		stacks := make([]byte, 8*mib)
		return bytes.Count(stacks[:runtime.Stack(stacks, true)], []byte("httpapi.(*call).awaitRoom(")) == reads
	})
	others.Release()
	for range reads {
		(<-answers).has(tuple + " " + tuple)
	}
}
