package dashboard_test

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"tuplespace.example/tsd/bootstrap"
)

var screenshots = flag.String("screenshots", "", "write pictures of a busy cluster, wide and narrow, to this `directory`")

// The manual has two of these: go test ./internal/node/httpapi/dashboard -run Screenshots -screenshots /tmp
func TestScreenshotsOfABusyCluster(t *testing.T) {
	if *screenshots == "" {
		t.Skip("this runs only with -screenshots")
	}
	cluster := start(t, 3, bootstrap.Config{})
	p := open(t, cluster.Addrs()[0])
	p.shows("#health", "^Healthy$")
	for first := 0; first < 100_000; first += 10_000 {
		p.post("thumbnails", "out", jobs(first, 10_000))
	}
	p.post("thumbnails", "in", `{"template": "(job, ...)", "lease": "1h", "max": 8}`)
	p.post("thumbnails", "out", `{"tuples": [["purge", "cache/2024"], ["purge", "cache/2025"]], "delay": "3h"}`)
	p.post("thumbnails", "out", `{"tuples": [["sprite", {"columns": 8, "set": "icons"}],
		["failed", ["job", 100412, "photos/0100412.png"], "exit status 1: not a PNG file"],
		["failed", ["job", 100977, "photos/0100977.png"], "the job timed out after 1m0s"],
		["failed", ["sprite", {"columns": 0, "set": "flags"}], "it was taken 5 times and never finished"]]}`)
	p.post("config", "out", `{"tuples": [["quality", 85], ["sizes", [64, 256]]]}`)
	p.post("mail", "out", `{"tuples": [["digest", "weekly"]], "delay": "40h"}`)
	for _, space := range []string{"billing", "crawl", "mail", "search", "thumbnails"} {
		p.keepBusy(space)
	}

	p.do(chromedp.Reload())
	p.photograph("dashboard", "")
	p.photograph("dashboard-space", "space=thumbnails&state=failed")
	p.click("[name=retry]")
	p.save("dashboard-confirm")
}

func (p page) photograph(name, fragment string) {
	p.do(chromedp.EmulateViewport(390, 700))
	p.visit(fragment)
	time.Sleep(6 * time.Second)
	p.save(name + "-narrow")
	p.do(chromedp.EmulateViewport(1280, 700))
	time.Sleep(26 * time.Second) // for the plots to fill
	p.save(name)
}

func (p page) save(name string) {
	check(p.t, os.WriteFile(filepath.Join(*screenshots, name+".png"), run(p, chromedp.FullScreenshot(100)), 0o644))
}

// keepBusy puts and takes jobs in a space, beside a reader that waits.
func (p page) keepBusy(space string) {
	ctx := p.t.Context()
	var callers sync.WaitGroup
	p.t.Cleanup(callers.Wait)
	p.post(space, "out", jobs(0, 37*len(space)))
	callers.Go(func() { _, _ = post(ctx, p.addr, space, "rd", `{"template": ["done"], "timeout": "5m"}`) })
	callers.Go(func() {
		for i := 0; i < 2000 && ctx.Err() == nil; i++ {
			_, _ = post(ctx, p.addr, space, "out", jobs(i, len(space)+i/20%4))
			_, _ = post(ctx, p.addr, space, "in", fmt.Sprintf(`{"template": "(job, ?, ?)", "max": %d}`, len(space)+1))
			time.Sleep(200 * time.Millisecond)
		}
	})
}
