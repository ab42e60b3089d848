package dashboard_test

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"tuplespace.example/tsd/bootstrap"
	"tuplespace.example/tsd/internal/protocol/view"
)

func alone(t *testing.T) page {
	t.Helper()
	p := open(t, start(t, 1, bootstrap.Config{}).Addrs()[0])
	p.shows("#health", "^Healthy$")
	return p
}

func TestThePictureFollowsTheCluster(t *testing.T) {
	t.Parallel()
	cluster := start(t, 3, bootstrap.Config{})
	p := open(t, cluster.Addrs()[0])
	p.shows("#health", "^Healthy$")
	p.shows(".node .chip", "^live live live$")
	p.shows("#nodes", "server · leader")
	p.shows("#nodes", fmt.Sprint("version ", view.NewestVersion))
	p.enter("#space", "default")
	p.shows("#placement", `^primary 127\S+ · 3 copies$`)
	p.click(".trail a")

	stopped := cluster.Addrs()[2]
	check(t, cluster.Nodes()[2].Close())
	p.shows(".node.down a", "^"+stopped+"$")
	p.shows(".node .hint", "^If it will not return, run tsctl kill [0-9a-f]{16}$")
	p.shows("#health", "^1 node down$")
	p.shows("#facts", "Short of copies [1-9]")
	p.shows("#timeline", stopped+" stopped")
}

// A transfer between real nodes may be over before the page next asks.
func TestATransferShowsItsProgressAndANodeItsTrouble(t *testing.T) {
	t.Parallel()
	p := alone(t)
	got := eval[string](p, `(async () => {
		const { showCluster } = await import("./dashboard/cluster.js");
		const status = await (await fetch("v1/status")).json();
		status.nodes.push({ addr: "new:7654", state: "joining", role: "server", copies: 0, primaries: 0, incoming: 12, copied_bytes: 3 << 20, total_bytes: 12 << 20 });
		status.buckets.moving = 12;
		showCluster(status, { bytes: 0, max_bytes: 0 });
		const bar = document.querySelector(".node.joining progress");
		const seen = [document.getElementById("health").textContent, bar.labels[0].firstChild.data, bar.previousSibling.textContent, bar.position];
		status.nodes[0].trouble = "its disk is slow";
		showCluster(status, { bytes: 0, max_bytes: 0 });
		return [...seen, document.getElementById("health").textContent, document.querySelector(".node .trouble").textContent].join("; ");
	})()`)
	want := "Moving 12 buckets; Copying 12 buckets; 3 MiB of 12 MiB; 0.25; 1 node in trouble; its disk is slow"
	if got != want {
		t.Errorf("got %q; want %q", got, want)
	}
}

func TestTuplesArePutFoundWatchedAndTakenByKeyboard(t *testing.T) {
	t.Parallel()
	p := alone(t)
	p.enter("#space", "default")
	p.shows("#space-title", "^default$")
	p.enter("#watch", "")
	p.shows("#watching", `^Watching \(\.\.\.\) in default$`)
	p.enter("#tuple", "(job, 9007199254740993, 1.0)")
	p.shows("#written", `^Put as #\d+$`)
	p.post("default", "out", `{"tuples": [["other"]]}`)

	const job = `\("job", 9007199254740993, 1\.0\)`
	p.enter("#template", "(job, ?nope)")
	p.shows("#listed", "^template: column")
	p.enter("#template", "(job, ...)")
	p.shows("#matches code", "^"+job+"$")
	p.enter("#take", "")
	p.enter("#confirm-yes", "")
	p.shows("#taken", "^taken "+job)
	p.shows("#events .chip, #events code", "^in "+job+` out \("other"\) out `+job+"$")
	p.enter("#watch", "")
	p.shows("#watching", "^Stopped")
	p.holds("default", `["other"]`)
}

func TestMarkupAndTerminalEscapesShowAsPlainText(t *testing.T) {
	t.Parallel()
	p := alone(t)
	const space = "<img src=x onerror=alert(1)>\x1b[2J\n\u202e"
	const tuple = `["<script>window.ran = 1</script>", "\u001b[31m\u202e"]`
	shown := regexp.QuoteMeta(`("<script>window.ran = 1</script>", "\u001b[31m\u202e")`)
	p.post(space, "out", `{"tuples": [`+tuple+`]}`)
	p.shows("#spaces a", regexp.QuoteMeta(`<img src=x onerror=alert(1)>\u001b[2J\u000a\u202e`))
	p.enter("#spaces a", "")
	p.shows("#matches", shown)
	p.enter("#watch", "")
	p.shows("#watching", "^Watching .* in <img")
	p.post(space, "out", `{"tuples": [`+tuple+`]}`)
	p.shows("#events", shown)
	p.shows("#kinds", "^<script>window.ran = 1</script> 2 ")
	p.post(space, "out", `{"tuples": [["failed", ["<b>"], "<img src=x>\u202e"]]}`)
	p.click("#tabs .failed")
	p.shows(".reason", `^<img src=x>\\u202e$`)
	p.enter("#template", "<b>bold</b>")
	p.shows("#listed", "<b>bold")
	if p.count("main script, main img, #listed b, #kinds b") != 0 || eval[bool](p, `"ran" in window`) {
		t.Error("a user's text became markup")
	}
}

func TestALargeSpaceFitsAPhoneAndABoundedPage(t *testing.T) {
	t.Parallel()
	p := alone(t)
	p.do(chromedp.EmulateViewport(360, 740))
	space := strings.Repeat("long", 60)
	p.post(space, "out", `{"tuples": [["`+strings.Repeat("x", 100_000)+`"]]}`)
	p.shows("#spaces", "long 1 ")
	p.fits()
	p.enter("#spaces a", "")
	p.shows("#matches", "x… and 98,004 more characters")
	p.enter("#watch", "")
	p.shows("#watching", "^Watching")

	p.post(space, "out", jobs(0, 5000))
	p.post(space, "in", `{"template": "(job, 0, ?)", "lease": "1h"}`)
	go func() { _, _ = post(t.Context(), p.addr, space, "rd", `{"template": ["never"]}`) }()
	p.shows("#tabs", "^Ready 5,000 Held 1 ")
	p.shows("#space-facts", "Waiters 1 ")
	p.shows("#matches li:last-child", `"job", 24,`)
	p.shows("#events li:first-child", `"job", 4999,`)
	rows := p.count(".tuples li")
	if rows != 125 {
		t.Errorf("the lists have %d rows; want 25 tuples and 100 events", rows)
	}
	p.fits()
}

func (p page) fits() {
	p.t.Helper()
	wide := eval[[]string](p, `[...document.querySelectorAll("html, .panel, .scroll, .tuples")]
		.filter(e => e.scrollWidth > e.clientWidth).map(e => e.tagName + "." + e.className)`)
	if len(wide) > 0 {
		p.t.Errorf("%v must be scrolled sideways", wide)
	}
}

func TestThePlotsShowTheNodesWork(t *testing.T) {
	t.Parallel()
	p := alone(t)
	p.shows("#throughput", "writes 0/s reads 0/s")
	go func() {
		for range 1000 {
			_, _ = post(t.Context(), p.addr, "a", "out", jobs(0, 1))
			time.Sleep(10 * time.Millisecond)
		}
	}()
	p.shows("#throughput", `writes [1-9][\d.]*/s`)
	p.shows("#latency", `median [\d.]+ .?s p99 [\d.]+ .?s`)
	got := eval[[]float64](p, `import("./dashboard/load.js").then(({ quantile }) =>
		[0.25, 0.75].map((q) => quantile([{ seconds: 1, count: 0 }, { seconds: 2, count: 4 }, { seconds: 4, count: 4 }], q)))`)
	want := []float64{1.5, 3}
	if !slices.Equal(got, want) {
		t.Errorf("the quartiles are %v; want %v", got, want)
	}
}

func TestBehindABalancerOneNodesTotalsAreNotComparedWithAnothers(t *testing.T) {
	t.Parallel()
	p := alone(t)
	got := eval[string](p, `Promise.all([import("./dashboard/load.js"), fetch("v1/stats").then((r) => r.json())]).then(([{ addSample }, stats]) =>
		[stats, { ...stats, process: "another", writes: 1e6 }, stats].map((sample, i) => {
			addSample(sample, performance.now() / 1000 + i + 1);
			return document.querySelector("#throughput b").textContent;
		}).slice(1).join())`)
	want := "–,0/s"
	if got != want {
		t.Errorf("the rates of writes are %s; want %s", got, want)
	}
}

func TestThePageSaysWhenItLosesItsNodeAndCarriesOnAfter(t *testing.T) {
	t.Parallel()
	cfg := bootstrap.Config{Listen: "127.0.0.1:0", DataDir: t.TempDir(), Logger: quiet}
	node, err := bootstrap.Start(cfg)
	check(t, err)
	defer func() { _ = node.Close() }()
	p := open(t, node.Addr())
	p.visit("space=default")
	p.shows("#health", "^Healthy$")
	p.enter("#watch", "")
	p.shows("#watching", "^Watching")

	check(t, node.Close())
	p.shows("#alert", "^Lost contact with "+p.addr)
	p.shows("#watching", "^Reconnecting")

	cfg.Listen = p.addr
	restarted, err := bootstrap.Start(cfg)
	check(t, err)
	node = restarted
	p.post("default", "out", `{"tuples": [["back"]]}`)
	p.shows("#events code", `^\("back"\)$`)
	p.shows("#alert, #health", "^Healthy$")
}

const token, writer = "reader-0123456789abcdef", "writer-0123456789abcdef"

// startGuarded returns the address of a node that has tokens.
func startGuarded(t *testing.T) string {
	cfg := bootstrap.Config{TokensFile: filepath.Join(t.TempDir(), "tokens"), SecretFile: filepath.Join(t.TempDir(), "secret")}
	check(t, os.WriteFile(cfg.TokensFile, []byte("reader "+token+" read\nwriter "+writer+" write\n"), 0o600))
	check(t, os.WriteFile(cfg.SecretFile, []byte("secret-0123456789abcdef"), 0o600))
	return start(t, 1, cfg).Addrs()[0]
}

func TestThePageDoesNotGoOnInAnotherClusterAtItsAddress(t *testing.T) {
	t.Parallel()
	first := start(t, 1, bootstrap.Config{})
	p := open(t, first.Addrs()[0])
	p.visit("space=jobs")
	p.shows("#health", "^Healthy$")
	check(t, first.Close())
	start(t, 1, bootstrap.Config{Listen: p.addr})
	p.shows("#alert", "another cluster. Reload")
	p.enter("#tuple", "(1)")
	p.shows("#written", "not in the cluster")
	p.holds("jobs", "")
}

func TestThePageSendsNoTokenInClearUnasked(t *testing.T) {
	t.Parallel()
	p := open(t, strings.Replace(startGuarded(t), "127.0.0.1", farName, 1))
	p.shows("#signin", "needs a token")
	p.enter("#token", token)
	p.shows("#confirm-question", "without TLS")
	if eval[int](p, `sessionStorage.length`) != 0 {
		t.Error("the page has begun to use the token")
	}
	p.click("#confirm-yes")
	p.shows("#signin, #health", "^Healthy$")
}

func TestThePageAsksForATokenAndHasOnlyItsRights(t *testing.T) {
	t.Parallel()
	p := open(t, startGuarded(t))
	p.shows("#signin, main", "^This cluster needs a token Token Sign in$")
	p.do(chromedp.KeyEvent("wrong" + kb.Enter))
	p.shows("#signin-note", "not one of this cluster's")
	p.do(chromedp.KeyEvent(token + kb.Enter))
	p.shows("#signin, #health", "^Healthy$")
	eval[int](p, `fetch("v1/spaces/default/out", {
		method: "POST", headers: { Authorization: "Bearer `+writer+`" }, body: '{"tuples": [["failed", ["job"], "no good"]]}',
	}).then((response) => response.status)`)
	p.visit("space=default&state=failed")
	p.shows("#listed", "lacks the write right")
	p.shows("#matches button, #retry-all, .reason", "^no good$")
	p.enter("#watch", "")
	p.shows("#watching", "^Watching")
	p.enter("#tuple", "(1)")
	p.shows("#written", "the write right")
}
