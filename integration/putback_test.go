//go:build unix

package integration

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"tuplespace.example/tsd/integration/internal/testcluster"
)

func TestAnHTTPTakeWhoseCallerTimesOutInAFailoverLosesNothing(t *testing.T) {
	t.Parallel()
	c := testcluster.New(t, "--failure-timeout=2s")
	nodes := c.Form(3)
	space := c.SpaceLedBy(nodes[0])
	post(t, nodes[1], space+"/out", "put", `{"tuples": [["job"]]}`)

	// The take runs, and cannot commit until the paused member has been removed.
	nodes[2].Pause()
	impatient := http.Client{Timeout: 300 * time.Millisecond, Transport: web.Transport}
	response, err := impatient.Post("http://"+nodes[1].Addr+"/v1/spaces/"+space+"/inp", "", strings.NewReader(`{"template": "(job)"}`))
	if err == nil {
		response.Body.Close()
		t.Fatalf("the take was answered in the failover, with %s", response.Status)
	}
	nodes[0].AwaitState(nodes[2], "down")
	wantText(t, post(t, nodes[0], space+"/in", "take", `{"template": "(job)", "timeout": "30s"}`), `["job"]`)
	wantText(t, post(t, nodes[0], space+"/count", "", `{"template": "(job)"}`), `"count":0`)
}
