package dashboard_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"tuplespace.example/tsd/bootstrap"
)

const timeout = 30 * time.Second

// farName leads to loopback, but the browser takes it for another machine.
const farName = "far.test"

var stopBrowser = func() {}

// browser starts one Chromium for all tests. It can reach only loopback.
var browser = sync.OnceValues(func() (context.Context, error) {
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.NoSandbox, chromedp.Flag("host-resolver-rules", "MAP "+farName+" 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	ctx, stop := chromedp.NewExecAllocator(context.Background(), options...)
	ctx, quit := chromedp.NewContext(ctx)
	stopBrowser = func() { quit(); stop() }
	return ctx, chromedp.Do(ctx, chromedp.Navigate("about:blank"))
})

func TestMain(m *testing.M) {
	status := m.Run()
	stopBrowser()
	os.Exit(status)
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

var quiet = slog.New(slog.DiscardHandler)

func start(t *testing.T, nodes int, cfg bootstrap.Config) *bootstrap.Cluster {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), timeout)
	defer cancel()
	cfg.Logger, cfg.FailureTimeout = quiet, 2*time.Second
	cluster, err := bootstrap.StartCluster(ctx, nodes, cfg)
	check(t, err)
	t.Cleanup(func() { _ = cluster.Close() })
	return cluster
}

// post runs an operation from outside the browser, and returns the reply.
func post(ctx context.Context, addr, space, op, body string) (string, error) {
	r, err := http.NewRequestWithContext(ctx, "POST", "http://"+addr+"/v1/spaces/"+url.PathEscape(space)+"/"+op, strings.NewReader(body))
	if err != nil {
		return "", err
	}
	response, err := http.DefaultClient.Do(r)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	reply, err := io.ReadAll(response.Body)
	if response.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s: %s", op, reply)
	}
	return string(reply), err
}

// page is a tab that shows one node's dashboard.
type page struct {
	t    *testing.T
	tab  context.Context
	addr string
}

// open fails the test if the page ever throws, or breaks its security policy.
func open(t *testing.T, addr string) page {
	t.Helper()
	ctx, err := browser()
	if errors.Is(err, exec.ErrNotFound) && os.Getenv("CI") == "" {
		t.Skip("this test needs Chromium: ", err)
	}
	check(t, err)
	tab, closeTab := chromedp.NewContext(ctx, chromedp.WithNewWindow(true)) // a hidden tab does not refresh
	messages := chromedp.Console(tab)
	var listener sync.WaitGroup
	listener.Go(func() {
		for m, err := range messages {
			if err == nil && (m.IsException() || m.Type == "error" && m.Source != "network") {
				t.Errorf("the page reported %v", m)
			}
		}
	})
	t.Cleanup(func() { closeTab(); listener.Wait() })
	p := page{t, tab, addr}
	p.do(chromedp.EmulateViewport(1280, 900), chromedp.Navigate("http://"+addr))
	return p
}

// visit follows a link within the dashboard.
func (p page) visit(fragment string) {
	p.t.Helper()
	eval[string](p, fmt.Sprintf("location.hash = %q", fragment))
}

// click presses the first control that the selector finds.
func (p page) click(selector string) {
	p.t.Helper()
	p.shows(selector, ".")
	eval[bool](p, fmt.Sprintf("document.querySelector(%q).click(), true", selector))
}

func (p page) do(steps ...chromedp.Action[chromedp.Void]) {
	p.t.Helper()
	run(p, chromedp.Steps(steps...))
}

func run[T any](p page, action chromedp.Action[T]) T {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.tab, timeout)
	defer cancel()
	result, err := chromedp.Run(ctx, action)
	check(p.t, err)
	return result
}

func eval[T any](p page, script string) T {
	p.t.Helper()
	return run(p, chromedp.Evaluate[T](script, chromedp.EvalAwaitPromise))
}

func (p page) post(space, op, body string) string {
	p.t.Helper()
	reply, err := post(p.t.Context(), p.addr, space, op, body)
	check(p.t, err)
	return reply
}

// shows waits until the visible text of what the selector finds, with its white
// space collapsed, matches a regular expression.
func (p page) shows(selector, pattern string) {
	p.t.Helper()
	quoted, _ := json.Marshal(selector)
	script := fmt.Sprintf(`[...document.querySelectorAll(%s)].filter(e => e.checkVisibility()).map(e => e.innerText).join(" ")`, quoted)
	for deadline := time.Now().Add(timeout); ; time.Sleep(20 * time.Millisecond) {
		text := strings.Join(strings.Fields(eval[string](p, script)), " ")
		if regexp.MustCompile(pattern).MatchString(text) {
			return
		}
		if time.Now().After(deadline) {
			p.t.Fatalf("%s shows %.500q; want %s", selector, text, pattern)
		}
	}
}

func (p page) count(selector string) int {
	p.t.Helper()
	return eval[int](p, fmt.Sprintf(`document.querySelectorAll(%q).length`, selector))
}

// tabTo presses Tab until the element has the focus, which selects an input's text.
func (p page) tabTo(selector string) {
	p.t.Helper()
	for range 50 {
		p.do(chromedp.KeyEvent(kb.Tab))
		if eval[bool](p, fmt.Sprintf(`document.activeElement.matches(%q)`, selector)) {
			return
		}
	}
	p.t.Fatalf("the keyboard cannot reach %s", selector)
}

// enter goes to a control by keyboard, types into it, and presses Enter.
func (p page) enter(selector, text string) {
	p.t.Helper()
	p.tabTo(selector)
	p.do(chromedp.KeyEvent(text + kb.Enter))
}

// jobs returns the body of an out of the jobs numbered from first.
func jobs(first, n int) string {
	tuples := make([]string, n)
	for i := range tuples {
		tuples[i] = fmt.Sprintf(`["job", %d, "photos/%07[1]d.png"]`, first+i)
	}
	return `{"tuples": [` + strings.Join(tuples, ",") + `]}`
}
