//go:build unix

package integration

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"tuplespace.example/tsd/integration/internal/testcluster"
)

// relay is a load that only the last release's clients carry. A number is put over HTTP,
// and then passed on by a worker of each client: Python, JavaScript and tsctl. The
// release's tsctl watches the numbers arrive, and its JavaScript watches them start.
type relay struct {
	t        *testing.T
	c        *testcluster.Cluster
	watchers []*testcluster.Process
	put      atomic.Int64
	stop     context.CancelFunc
	stopped  <-chan error
}

const (
	pythonStage = `
import os, tsd
with tsd.connect(os.environ["TSCTL_SERVER"]) as c:
    c.space("default").work(("python", int), lambda job: job.out("js", job.tuple[1]))
`
	javascriptStage = `
const { connect, int } = await import(process.argv[2]);
const space = (await connect(process.env.TSCTL_SERVER.split(","))).space("default");
const events = await space.watch(["python", int]);
console.log("watching");
space.work(["js", int], async (job) => job.out(["tsctl", job.tuple[1]]));
for await (const { kind, tuple } of events) if (kind === "out") console.log("passed", tuple[1]);
`
)

func startRelay(t *testing.T, c *testcluster.Cluster) *relay {
	t.Helper()
	must(t, os.WriteFile(c.Path("stage.py"), []byte(pythonStage), 0o600))
	must(t, os.WriteFile(c.Path("stage.mjs"), []byte(javascriptStage), 0o600))
	c.Shell(fmt.Sprintf("PYTHONPATH=%q exec python3 -B stage.py", lastRelease.Path("clients/python/src")))
	javascript := c.Shell(fmt.Sprintf("exec node stage.mjs %q", lastRelease.Path("clients/javascript/src/index.js")))
	c.Shell(fmt.Sprintf(`exec %q work --expand tsctl '?int' -- printf '["passed", %%s]\n' {1}`, lastRelease.Path("tsctl")))
	watch := c.Shell(fmt.Sprintf(`exec %q watch --existing passed '?int'`, lastRelease.Path("tsctl")))
	javascript.AwaitLog("watching")

	ctx, stop := context.WithCancel(t.Context())
	r := &relay{t: t, c: c, watchers: []*testcluster.Process{javascript, watch}, stop: stop}
	nodes := slices.Clone(c.Nodes)
	r.stopped = background(func() error {
		for ctx.Err() == nil {
			if err := r.putNext(nodes); err != nil {
				return err
			}
		}
		return nil
	})
	r.progress()
	return r
}

// putNext tries the nodes in turn with one key, as the release's manual says.
func (r *relay) putNext(nodes []*testcluster.Node) error {
	number := int(r.put.Load())
	body := fmt.Sprintf(`{"tuples": [["python", %d]]}`, number)
	for try := number; r.t.Context().Err() == nil; try++ {
		time.Sleep(3 * pace)
		status, reply, err := request(nodes[try%len(nodes)], "POST", "/v1/spaces/default/out", fmt.Sprint(number), body)
		switch {
		case status == http.StatusOK:
			r.put.Add(1)
			return nil
		case err == nil && status != http.StatusServiceUnavailable:
			return fmt.Errorf("an out got %d %s", status, reply)
		}
	}
	return r.t.Context().Err()
}

var passedNumber = regexp.MustCompile(`(?m)passed\W+(\d+)\)?$`)

// awaitPassed waits until both watchers have seen so many numbers, and returns them.
func (r *relay) awaitPassed(count int) (seen [][]string) {
	r.t.Helper()
	for _, w := range r.watchers {
		var numbers []string
		testcluster.Await(r.t, fmt.Sprint(count, " numbers to pass"), func() error {
			numbers = nil
			for _, m := range passedNumber.FindAllStringSubmatch(w.Log(), -1) {
				numbers = append(numbers, m[1])
			}
			if len(numbers) < count {
				return fmt.Errorf("%s has seen %d of the %d that were put", w, len(numbers), r.put.Load())
			}
			return nil
		})
		seen = append(seen, numbers)
	}
	return seen
}

// progress waits until a number that is put from now on has passed.
func (r *relay) progress() {
	r.t.Helper()
	r.awaitPassed(int(r.put.Load()) + 2)
}

// finish requires every number to have passed once, and no worker to have left anything.
func (r *relay) finish() {
	r.t.Helper()
	r.progress()
	r.stop()
	must(r.t, <-r.stopped)
	count := int(r.put.Load())
	for _, numbers := range r.awaitPassed(count) {
		slices.Sort(numbers)
		if len(numbers) != count || len(slices.Compact(numbers)) != count {
			r.t.Fatalf("%d numbers were put, and these passed: %v", count, numbers)
		}
	}
	left := r.c.Tsctl("export")
	if strings.Count(left, "\n") != count || strings.Count(left, "passed") != count {
		r.t.Fatalf("%d numbers were put, and the space holds:\n%s", count, left)
	}
}
