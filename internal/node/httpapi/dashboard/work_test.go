package dashboard_test

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"tuplespace.example/tsd/bootstrap"
)

func skipIfShort(t *testing.T) {
	t.Helper()
	if testing.Short() {
		t.Skip("each tab of Chromium takes seconds")
	}
}

// holds checks all the tuples of a space, in any state, as JSON with spaces between them.
func (p page) holds(space, want string) {
	p.t.Helper()
	var reply struct {
		Matches []struct{ Tuple json.RawMessage }
	}
	check(p.t, json.Unmarshal([]byte(p.post(space, "rdp", `{"template": "(...)", "state": "any", "max": 1000}`)), &reply))
	var tuples []string
	for _, m := range reply.Matches {
		tuples = append(tuples, string(m.Tuple))
	}
	got := strings.Join(tuples, " ")
	if got != want {
		p.t.Errorf("the space holds %.500s; want %.500s", got, want)
	}
}

// confirm presses a button, and agrees to the question that it raises.
func (p page) confirm(button, outcome string) {
	p.t.Helper()
	p.click(button)
	p.click("#confirm-yes")
	p.shows("#outcome", outcome)
}

func TestAFailedJobIsFoundAndRetriedWithItsValuesIntact(t *testing.T) {
	t.Parallel()
	p := alone(t)
	const job = `["resize",9007199254740993,2.0,{"$bytes":"AP8="},{"$map":{"$int":"], \""}}]`
	const letter = `["failed",` + job + `,"exit status 1\nno such file"]`
	p.post("jobs", "out", `{"tuples": [`+letter+`, ["mail", 1]]}`)
	p.shows("#totals", "^Ready 1 Held 0 Delayed 0 Failed 1$")
	p.click("#spaces a.failed")
	p.shows("#kinds", "^mail 1 0 0 0 resize 0 0 0 1$")
	p.shows("#matches", `^\("resize", 9007199254740993, 2\.0, .* exit status 1 no such file`)

	p.enter("[name=retry]", "")
	p.shows("#confirm", `^Put this job back in jobs.*"resize"`)
	p.enter("#confirm-no", "")
	p.shows("#confirm", "^$")
	p.holds("jobs", letter+` ["mail",1]`)
	p.confirm("[name=retry]", `^Retried #\d+\.$`)
	p.shows("#tabs", "^Ready 2 Held 0 Delayed 0 Failed 0$")
	p.holds("jobs", `["mail",1] `+job)
}

func TestAnAnswerGoesOnlyToItsOwnQuestion(t *testing.T) {
	t.Parallel()
	p := alone(t)
	p.post("jobs", "out", `{"tuples": [["failed", ["job"], ""]]}`)
	p.visit("space=jobs&state=failed")
	p.shows("#matches", "Retry Delete")
	// All in one task, so that the browser has yet to report that the first dialog closed.
	eval[bool](p, `["[name=delete]", "#confirm-no", "[name=retry]", "#confirm-yes"].every(s => (document.querySelector(s).click(), true))`)
	p.shows("#outcome", `^Retried #\d+\.$`)
	p.holds("jobs", `["job"]`)
}

func TestEscapeDeclinesAQuestion(t *testing.T) {
	t.Parallel()
	p := alone(t)
	p.post("jobs", "out", `{"tuples": [["failed", ["job"], ""]]}`)
	p.visit("space=jobs&state=failed")
	p.enter("[name=delete]", "")
	p.shows("#confirm", "^Delete this tuple")
	p.do(chromedp.KeyEvent(kb.Escape))
	p.shows("#confirm", "^$")
	p.confirm("[name=retry]", `^Retried #\d+\.$`)
	p.holds("jobs", `["job"]`)
}

// inParts returns the tuples of a letter whose job is in two parts, which split a character.
func inParts(key, job string) (letter, first, second string) {
	middle := strings.Index(job, "é") + 1
	part := func(i int, piece string) string {
		return fmt.Sprintf(`["failed-part",%q,%d,2,{"$bytes":%q}]`, key, i, base64.StdEncoding.EncodeToString([]byte(piece)))
	}
	return `["failed",["big",""],"no good [whole job in failed-part ` + key + `]"]`, part(0, job[:middle]), part(1, job[middle:])
}

func TestALetterInPartsIsRetriedOrDeletedWhole(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	p := alone(t)
	const job = `["big",["é",1.0]]`
	letter, first, second := inParts("0123456789abcdef", job)
	p.post("jobs", "out", `{"tuples": [`+letter+`,`+second+`]}`)
	p.visit("space=jobs&state=failed")
	p.confirm("[name=retry]", "failed-part tuples are missing")
	p.holds("jobs", letter+" "+second)

	p.post("jobs", "out", `{"tuples": [`+first+`, ["failed", ["small"], ""]]}`)
	p.confirm("#retry-all", `^Retried 2 jobs\.$`)
	p.holds("jobs", job+` ["small"]`)

	letter, first, second = inParts("fedcba9876543210", job)
	p.post("jobs", "out", `{"tuples": [`+letter+`,`+first+`,`+second+`]}`)
	p.shows("#tabs", "^Ready 2 Held 0 Delayed 0 Failed 1$")
	p.shows(".reason", "fedcba")
	p.confirm("[name=delete]", "^Deleted")
	p.holds("jobs", job+` ["small"]`)
}

func TestRetryAllGoesOnPastLettersThatHoldNoJob(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	p := alone(t)
	lost, _, _ := inParts("0123456789abcdef", `["é"]`)
	letters, want := []string{lost, `["failed",[],""]`}, []string{lost, `["failed",[],""]`}
	for i := range 30 {
		letters = append(letters, fmt.Sprintf(`["failed",["job",%d],""]`, i))
		want = append(want, fmt.Sprintf(`["job",%d]`, i))
	}
	p.post("jobs", "out", `{"tuples": [`+strings.Join(letters, ",")+`]}`)
	p.visit("space=jobs&state=failed")
	p.confirm("#retry-all", `^Retried 30 jobs\. 2 could not be retried, starting with #\d+: .*failed-part tuples are missing`)
	p.holds("jobs", strings.Join(want, " "))
}

func TestFirstFieldsOfEveryTypeAreCounted(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	p := alone(t)
	p.post("jobs", "out", `{"tuples": [["a"], [true], [null], [{"$bytes": "AA=="}], ["failed", [{"$bytes": "AA=="}], ""]]}`)
	p.visit("space=jobs")
	p.shows("#kinds", `^\?bool 1 0 0 0 \?bytes 1 0 0 1 a 1 0 0 0 null 1 0 0 0$`)
}

func TestEachStateIsListedPagedAndSharedByItsLink(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	p := alone(t)
	p.post("a&b", "out", `{"tuples": [["failed", ["job", -1, ""], "no good"], ["zip"], ["", 1], [7], [{"row": 1}]]}`)
	p.post("a&b", "out", jobs(0, 31))
	p.post("a&b", "out", `{"tuples": [["later"]], "delay": "90m"}`)
	p.post("a&b", "in", `{"template": "(job, 0, ?)", "lease": "1h"}`)
	p.click("#spaces a.name")
	p.shows("#tabs", "^Ready 34 Held 1 Delayed 1 Failed 1$")
	p.shows("#matches li:first-child", `^\("zip"\)`)
	p.shows("#kinds", `^"" 1 0 0 0 \?map 1 0 0 0 \?number 1 0 0 0 job 30 1 0 1 later 0 0 1 0 zip 1 0 0 0$`)

	p.click("#kinds tr:nth-child(4) a.name")
	p.shows("#tabs", "^Ready 30 Held 1 Delayed 0 Failed 1$")
	p.click("#next-tuples")
	p.shows("#matches li:first-child", `"job", 26,`)
	p.do(chromedp.Reload())
	p.shows("#matches li:first-child", `"job", 26,`)
	p.shows("#first-tuples, #next-tuples", "^First page$")

	p.visit("space=a%26b&state=delayed")
	p.shows("#matches", `^\("later"\) due in 8\d min`)
	p.confirm("[name=delete]", "^Deleted")
	p.click("#tabs .held")
	p.shows("#matches", `^\("job", 0,`)
	p.confirm("[name=delete]", "^Deleted")
	p.shows("#tabs", "^Ready 34 Held 0 Delayed 0 Failed 1$")
}

func TestKindsAndSpacesAreBoundedHoweverManyThereAre(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	p := alone(t)
	for i := range 60 {
		p.post(fmt.Sprintf("s%02d", i), "out", `{"tuples": [["x"]]}`)
		p.post("s00", "out", fmt.Sprintf(`{"tuples": [["kind %d"]]}`, i))
	}
	p.shows("#totals", "^Ready 120 ")
	p.click("#next-spaces")
	p.shows("#spaces a.name", "^s50 .* s59$")
	p.visit("space=s00")
	p.shows("#kinds tr:nth-child(13)", "^others 49 0 0 0$")
}

func TestRatesCoverASpaceWhosePrimaryIsAnotherNode(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	cluster := start(t, 2, bootstrap.Config{})
	p := open(t, cluster.Addrs()[0])
	p.shows("#health", "^Healthy$")
	space := eval[string](p, `(async () => {
		for (let i = 0; i < 200; i++) if ((await (await fetch("v1/spaces/s" + i)).json()).primary !== location.host) return "s" + i;
	})()`)
	go func() {
		for i := 0; i < 600 && t.Context().Err() == nil; i++ {
			_, _ = post(t.Context(), cluster.Addrs()[1], space, "out", jobs(0, 20))
			_, _ = post(t.Context(), cluster.Addrs()[1], space, "inp", `{"template": "(...)", "max": 10}`)
			time.Sleep(50 * time.Millisecond)
		}
	}()
	p.shows("#flow", `added [1-9][\d.]*/s removed [1-9]`)
	p.shows("#spaces", `\d s [1-9][\d.]*/s [1-9][\d.]*/s`)

	got := eval[string](p, `import("./dashboard/flow.js").then(({ FlowMeter }) => {
		const meter = new FlowMeter();
		return [100, 110, 0, 130, 4].map((added, i) => meter.read(added ? [{ name: "a", added, removed: 0 }] : [], 2 * i)[0]?.added).join();
	})`)
	want := "NaN,5,,5,2"
	if got != want {
		t.Errorf("across a gap and a restart of the counters, the rates are %s; want %s", got, want)
	}
}
