//go:build unix && !race

// These tests move gigabytes, one call at a time. The race detector would make them
// many times slower, so scripts/test.sh runs them apart.

package integration

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"tuplespace.example/tsd/integration/internal/testcluster"
	"tuplespace.example/tsd/tuplespace"
)

func TestLargeJobsEachTakenByANewTsctlNeverStopAQueue(t *testing.T) {
	long(t)
	t.Parallel()
	c := testcluster.New(t, maxBytesFlag)
	c.Form(1)
	s := c.Client().Space("default")
	for i := range 300 {
		must(t, s.Out(bounded(t), i, payload(1e6)))
		taken := c.Tsctl("inp", "?", "?")
		if !strings.HasPrefix(taken, fmt.Sprintf("(%d, ", i)) {
			t.Fatalf("take %d got %.50s", i, taken)
		}
	}
}

func TestLargeJobsWithRetryKeysNeverStopAQueue(t *testing.T) {
	long(t)
	t.Parallel()
	c := testcluster.New(t, maxBytesFlag)
	n := c.Form(1)[0]
	s, refused := c.Client().Space("s"), 0
	for i := range 700 {
		must(t, s.Out(bounded(t), i, payload(500_000)))
		// The answer to a plain take is the last copy of its tuple, so it may be refused.
		if i%2 == 0 {
			status, reply, err := request(n, "POST", "/v1/spaces/s/inp", fmt.Sprint("plain", i), `{"template": "(?, ?)"}`)
			must(t, err)
			if status == http.StatusOK {
				continue
			}
			refused++
			wantText(t, reply, `"limit"`, "lease")
		}
		finishWithRetryKeys(t, n, i)
	}
	if refused == 0 {
		t.Error("the node keeps more answers than its --max-bytes")
	}
	wantCount(t, s, 0)
	wantReady(t, n)
}

// finishWithRetryKeys takes job i over HTTP with a lease, and commits.
func finishWithRetryKeys(t *testing.T, n *testcluster.Node, i int) {
	t.Helper()
	var taken struct{ Tx string }
	reply := post(t, n, "s/inp", fmt.Sprint("take", i), fmt.Sprintf(`{"template": "(%d, ?)", "lease": "1m"}`, i))
	must(t, json.Unmarshal([]byte(reply), &taken))
	post(t, n, "s/tx/"+taken.Tx+"/commit", fmt.Sprint("commit", i), `{}`)
}

func TestADiskOfTheAdvisedSizeSufficesForLargeJobs(t *testing.T) {
	long(t)
	t.Parallel()
	c := formOnSmallDisks(t, 1, diskNeeded, maxBytesFlag)
	s := c.Client().Space("s")
	backlog := fillUp(t, s, oneOfSize(1e6))
	if backlog < maxBytes/1_000_000*3/4 {
		t.Fatalf("only %d jobs fit", backlog)
	}
	// The queue stays nearly full while twice the disk's size passes through it.
	for i := range 2 * diskNeeded / 1_000_000 {
		// The answers to takes with retry keys are kept for minutes, in every checkpoint.
		if i%4 == 0 {
			finishWithRetryKeys(t, c.Nodes[0], i)
		} else {
			must(t, failure(s.In(bounded(t), i, tuplespace.Any)))
		}
		if i >= 4 {
			must(t, s.Out(bounded(t), backlog+i-4, payload(1e6)))
		}
	}
	wantCount(t, s, backlog-4)
}
