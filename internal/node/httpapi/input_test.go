package httpapi_test

import (
	"strings"
	"testing"
)

func TestABadBodyIsRefusedWithItsCauseAndChangesNothing(t *testing.T) {
	u := visitor(t)
	u.put(`["job"]`)
	for _, c := range []struct{ path, body, cause string }{
		{"out", `{"tuples": [[1]], "tll": "1s"}`, `unknown field "tll"; this route takes tuples, ttl`},
		{"out", `{"Tuples": [[1]]}`, `unknown field "Tuples"`},
		{"out", `{"tuples": [[1]], "tuples": [[2]]}`, `"tuples" appears twice`},
		{"out", `{"tuples": [[1]]} {}`, `goes on after its JSON object, at byte 19 (line 1, column 19)`},
		{"out", `{"tuples": [[1]]`, `ends too soon`},
		{"out", `{"tuples": [[1]],}`, `not valid JSON`},
		{"out", `{tuples: [[1]]}`, `not valid JSON at byte 2 (line 1, column 2)`},
		{"out", `{"tuples": [[1], [2, x]]}`, `not valid JSON at byte 22 (line 1, column 22)`},
		{"out", "{\n  \"tuples\": [[\"é\" 1]]\n}", `not valid JSON at byte 22 (line 2, column 19)`},
		{"out", `{"tu\u0070les": [[1]], "tuples": [[2]]}`, `"tuples" appears twice`},
		{"out", `{"": 1}`, `unknown field ""`},
		{"out", `[[1]]`, `must be a JSON object`},
		{"out", "{\"tuples\": [[\"\xe9\"]]}", `not UTF-8`},
		{"out", `{"tuples": [["\ud800"]]}`, `tuple 1`},
		{"out", `{"tuples": ["(\"\ud800\")"]}`, `tuple 1`},
		{"out", ``, `"tuples" is missing`},
		{"out", `{"tuples": []}`, `at least one tuple`},
		{"out", `{"tuples": "(job)"}`, `must be an array of tuples`},
		{"out", `{"tuples": ["job", 1]}`, `a list of one tuple is`},
		{"out", `{"tuples": [[1], null]}`, `tuple 2`},
		{"out", `{"tuples": [[1], []]}`, `tuple 2`},
		{"out", `{"tuples": [[1], [{"$type": "int"}]]}`, `matcher`},
		{"out", `{"tuples": [[99999999999999999999]]}`, `tuple 1`},
		{"out", `{"tuples": [[1]], "ttl": 5}`, `ttl must be a positive duration`},
		{"out", `{"tuples": [[1]], "ttl": "0s"}`, `ttl must be a positive duration`},
		{"out", `{"tuples": [[1]], "unless": "(?nope)"}`, `unless: column`},
		{"out", `{"tuples": [[1]], "tx": "0"}`, `tx must be an ID`},
		{"out", `{"tuples": [[1]], "tx": ""}`, `tx must be an ID`},
		{"in", `{"template": null}`, `"template" is missing`},
		{"in", `{"template": "(job"}`, `template: column`},
		{"in", `{"template": [{"$regex": "("}]}`, `template: `},
		{"in", `{"template": ["job"], "timeout": "-1s"}`, `timeout must be`},
		{"in", `{"template": ["job"], "max": 0}`, `max must be`},
		{"in", `{"template": ["job"], "max": 10001}`, `max must be`},
		{"in", `{"template": ["job"], "tx": "1", "lease": "1s"}`, `not both`},
		{"inp", `{"template": ["job"], "timeout": "1s"}`, `unknown field "timeout"`},
		{"inp?max=2", `{"template": ["job"]}`, `unknown parameter "max"`},
		{"inp?ints=yes", `{"template": ["job"]}`, `"tagged"`},
		{"cancel", `{"id": 1}`, `id must be an ID`},
		{"renew", `{"id": "1"}`, `"ttl" is missing`},
		{"tx/x/commit", ``, `the transaction in the path`},
		{"tx/1/renew", `{"tuples": []}`, `takes none`},
		{"tx/1/abort", `{"attempt": "no"}`, `attempt must be true or false`},
		{"tx/1/abort", `{"delay": "-1s"}`, `delay must be`},
		{"out", `{"tuples": [[1]], "delay": "1000000h"}`, `100 years`},
		{"out", `{"tuples": [[1]], "unless": [1], "unique": [1]}`, `not both`},
		{"inp", `{"template": ["job"], "order": 1}`, `order must be the path of a field`},
		{"inp", `{"template": ["job"], "order": "first"}`, `order: `},
		{"inp", `{"template": ["job"], "group": "1"}`, `group needs a take with a lease`},
		{"count", `{"template": ["job"], "state": "failed"}`, `state must be`},
		{"scan", `{"template": ["job"], "cursor": "1"}`, `cursor must be`},
	} {
		u.post(c.path, "%s", c.body).refused(400, "invalid", c.cause)
	}
	u.keyed("").post("inp", `{"template": ["job"]}`).refused(400, "invalid", "Idempotency-Key")
	u.holds(`["job"]`)
}

func TestABadURLIsRefusedWithItsCause(t *testing.T) {
	u := visitor(t)
	u.get("out").refused(405, "method_not_allowed", "POST")
	u.post("/v1/status", ``).refused(405, "method_not_allowed", "GET")
	u.post("take", ``).refused(404, "not_found", "/openapi.json")
	u.post("/v1/spaces//out", ``).refused(404, "not_found", "no route")
	u.get("/dashboard/..%2Fdashboard.go").refused(404, "not_found", "no route")
	u.get("/debug/pprof/nope").refused(404, "not_found", "no profile")
	u.get("/debug/pprof/profile?seconds=301").refused(400, "invalid", "seconds")
	u.get("/v1/spaces/%ff").refused(400, "invalid", "UTF-8")
	u.inSpace(strings.Repeat("n", 256)).get("").refused(400, "invalid", "the limit is 255")
	u.get("watch").refused(400, "invalid", "needs a template")
	u.get("watch?template=(job").refused(400, "invalid", "template: column")
	u.get("watch?template=(job)&after=x").refused(400, "invalid", "resumes after")
}

func TestAByteOrderMarkAndNullFieldsAreIgnored(t *testing.T) {
	u := visitor(t)
	u.post("out", "\ufeff"+`{"tuples": [[1]], "ttl": null, "tx": null, "unless": null}`+"\r\n").ok()
	u.holds(`[1]`)
}

func TestARequestPastALimitIsRefused(t *testing.T) {
	u := visitor(t)
	u.post("out", `{"tuples": [%s[1]]}`, strings.Repeat("[1],", 10_000)).refused(413, "too_large", "10000")
	u.post("out", `{"tuples": [[%q]]}`, strings.Repeat("x", 1<<20)).refused(413, "too_large", "tuple 1")
	u.post("out", `{"tuples": [[%s1]]}`, strings.Repeat("1,", 256)).refused(413, "too_large", "256")
	u.post("rdp", `{"template": [{"$regex": %q}]}`, strings.Repeat("a", 1025)).refused(413, "too_large", "template")
	u.holds(``)
	ids := u.post("out", `{"tuples": [%s[1]]}`, strings.Repeat("[1],", 9_999)).ok().IDs
	if len(ids) != 10_000 {
		t.Errorf("got %d IDs; want 10000", len(ids))
	}
}

func TestSpacingAndPunctuationInStringsDoNotChangeABody(t *testing.T) {
	u := visitor(t)
	u.post("out", "%s", " {\t\"tuples\"\r\n : [ "+`["],[", "\\", "\"}"] , [[[]], {"a:": {}}] ] , "ttl" :"1h" } `).ok()
	u.holds(`["],[","\\","\"}"] [[[]],{"a:":{}}]`)
}
