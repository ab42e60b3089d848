package dashboard_test

import (
	"flag"
	"fmt"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"tuplespace.example/tsd/bootstrap"
)

var screenshot = flag.String("screenshot", "", "write a picture of a busy cluster with a million tuples to this `file`")

// go test ./internal/node/httpapi/dashboard -run Screenshot -screenshot "$PWD/docs/dashboard.png"
func TestScreenshotOfAMillionTuples(t *testing.T) {
	if *screenshot == "" {
		t.Skip("this runs only with -screenshot")
	}
	cluster := start(t, 5, bootstrap.Config{Replicas: 3})
	p := open(t, cluster.Addrs()[0])
	p.shows("#health", "^Healthy$")
	for first := 0; first < 1_000_000; first += 10_000 {
		p.post("thumbnails", "out", jobs(first, 10_000))
	}
	p.post("thumbnails", "in", `{"template": "(job, ...)", "lease": "1h", "max": 8}`)
	p.post("config", "out", `{"tuples": [["quality", 85], ["sizes", [64, 256]]]}`)
	p.post("locks", "out", `{"tuples": [["reindex", "worker-3"]]}`)
	for _, space := range []string{"billing", "crawl", "mail", "reports", "search", "uploads"} {
		p.keepBusy(space)
	}

	p.do(chromedp.Reload())
	p.enter("#space", "thumbnails")
	p.shows("#outcome", "of 999,992 matches")
	p.enter("#template", "(job, 500000.., ?string)")
	p.shows("#outcome", "of 500,000 matches")
	time.Sleep(30 * time.Second) // for the plots to fill
	check(t, os.WriteFile(*screenshot, run(p, chromedp.FullScreenshot(100)), 0o644))
}

// keepBusy puts and takes jobs in a space, beside a reader that waits.
func (p page) keepBusy(space string) {
	ctx := p.t.Context()
	var callers sync.WaitGroup
	p.t.Cleanup(callers.Wait)
	p.post(space, "out", jobs(0, 37*len(space)))
	callers.Go(func() { _, _ = post(ctx, p.addr, space, "rd", `{"template": ["done"], "timeout": "5m"}`) })
	callers.Go(func() {
		for i := 0; i < 20_000 && ctx.Err() == nil; i++ {
			_, _ = post(ctx, p.addr, space, "out", jobs(i, 1))
			_, _ = post(ctx, p.addr, space, "rd", fmt.Sprintf(`{"template": "(job, %d, ?)"}`, i))
			_, _ = post(ctx, p.addr, space, "in", `{"template": "(job, ?, ?)"}`)
			time.Sleep(10 * time.Millisecond)
		}
	})
}
