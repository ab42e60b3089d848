package httpapi_test

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"tuplespace.example/tsd/bootstrap"
)

func TestAnyNodeAnswersAnyRequest(t *testing.T) {
	u := visitor(t)
	addrs := shared.Addrs()
	for i, addr := range addrs {
		next := u.at(addrs[(i+1)%len(addrs)])
		ids := u.at(addr).post("out", `{"tuples": [["job", 1], "(job, 2)", ["job", 3]]}`).ok().IDs
		next.post("count", `{"template": ["job", {"$type": "int"}]}`).is(`{"count":3}`)
		next.post("rd", `{"template": "(job, 2..)"}`).is(`{"matches":[{"id":"` + ids[1] + `","tuple":["job",2],"attempts":0}]}`)
		next.post("inp", `{"template": "(job, ?)"}`).has(`["job",1]`)
		u.at(addr).post("in", `{"template": "(job, ?)", "max": 5}`).has(`["job",2] ["job",3]`)
		next.post("rdp", `{"template": "(job, ?)"}`).is(`{"matches":[]}`)
	}
}

func TestFieldsComeBackAsTheyWentIn(t *testing.T) {
	u := visitor(t)
	const tuple = `[9007199254740993,1.0,null,{"$bytes":"AP8="},{"$ref":"é"}]`
	u.put(tuple)
	u.holds(tuple)
	u.post("rdp?ints=tagged", `{"template": "(...)"}`).has(`[{"$int":"9007199254740993"},1.0,null,{"$bytes":"AP8="},{"$ref":"é"}]`)
	u.post("rdp?form=text", `{"template": "(...)"}`).has(`"(9007199254740993, 1.0, null, hex\"00ff\", {\"$ref\": \"é\"})"`)
}

func TestRepliesHoldNoMarkupOrTerminalEscapes(t *testing.T) {
	u := visitor(t).inSpace("<script>\x1b[2J\u009b2J\u202e")
	u.put(`["<script>\u001b[2J\u009b2J\u202e"]`)
	for _, r := range []reply{
		u.post("inp", `{"template": "(?)"}`),
		u.get(""),
		u.post("inp", `{"<script>\u001b[2J\u009b2J\u202e": 1}`),
		u.post("inp", `{"template": "<script>\u001b[2J\u009b2J\u202e"}`),
	} {
		if strings.ContainsAny(r.body, "<>\x1b\u009b\u202e") || !strings.Contains(r.body, "u003c") {
			t.Errorf("the reply is %q", r.body)
		}
	}
}

func TestAWaitEndsAtTheFirstMatchOrEmptyAtItsTimeout(t *testing.T) {
	u := visitor(t)
	for _, op := range []string{"rd", "in"} {
		u.post(op, `{"template": [%q], "timeout": "10ms"}`, op).is(`{"matches":[]}`)
		u.post(op, `{"template": [%q], "timeout": "0s"}`, op).is(`{"matches":[]}`)
		answer := u.waiting(t.Context(), op, fmt.Sprintf(`{"template": [%q], "max": 9}`, op))
		u.put(`["` + op + `"]`)
		(<-answer).has(`["` + op + `"]`)
	}
	u.holds(`["rd"]`)
}

func TestUnlessPutsOnlyWhenNothingMatches(t *testing.T) {
	u := visitor(t)
	const lock = `{"tuples": [["lock", %d]], "unless": "(lock, ?)"}`
	ids := u.post("out", lock, 1).ok().IDs
	if len(ids) != 1 {
		t.Errorf("got the IDs %v; want one", ids)
	}
	u.post("out", lock, 2).is(`{"ids":[]}`)
	u.holds(`["lock",1]`)
}

func TestTuplesExpireAndAreRenewedAndCancelled(t *testing.T) {
	u := visitor(t)
	cancelled, renewed := u.put(`[1]`), u.put(`[2]`)
	u.put(`[3]`)
	u.post("out", `{"tuples": [[4]], "ttl": "1ms"}`).ok()
	u.post("renew", `{"id": %q, "ttl": "1ms"}`, renewed).is(`{}`)
	u.post("cancel", `{"id": %q}`, cancelled).is(`{}`)
	u.post("cancel", `{"id": %q}`, cancelled).refused(404, "not_found", cancelled)
	eventually(t, "two tuples expire", func() bool { return u.get("").ok().Tuples == 1 })
	u.holds(`[3]`)
}

func TestATransactionCommitsItsTakesAndPutsTogether(t *testing.T) {
	u := visitor(t)
	u.put(`["job"]`)
	tx := u.post("tx", ``).ok().Tx
	other := u.at(shared.Addrs()[1])
	other.post("in", `{"template": ["job"], "tx": %q}`, tx).has(`["job"]`)
	other.post("out", `{"tuples": [["staged"]], "tx": %q}`, tx).is(`{"ids":[]}`)
	u.holds(``)
	s := u.get("").ok()
	if s.Held != 1 || s.Transactions != 1 {
		t.Errorf("the space has %d held tuples and %d transactions; want one of each", s.Held, s.Transactions)
	}
	u.post("tx/"+tx+"/renew", `{}`).is(`{}`)
	u.post("tx/"+tx+"/commit", `{"tuples": [["result"]]}`).is(`{}`)
	u.holds(`["staged"] ["result"]`)
	u.post("tx/"+tx+"/abort", ``).refused(409, "tx_ended", "not open")
}

func TestATakeWithALeaseComesBackAtAnAbortOrALapse(t *testing.T) {
	u := visitor(t)
	u.post("inp", `{"template": ["job"], "lease": "1m"}`).is(`{"matches":[]}`)
	u.put(`["job"]`)
	tx := u.post("inp", `{"template": ["job"], "lease": "1m"}`).ok().Tx
	u.post("tx/"+tx+"/abort", ``).is(`{}`)
	u.post("in", `{"template": ["job"], "lease": "1ms"}`).has(`["job"]`)
	m := u.post("in", `{"template": ["job"]}`).ok().Matches
	if len(m) != 1 || m[0].Attempts != 2 {
		t.Errorf("got %+v; want the job, after two attempts", m)
	}
}

func TestASpaceMayHaveAnyName(t *testing.T) {
	u := visitor(t)
	for _, name := range []string{"images/small", "a/../b", "a b?c#d%", "名前", "/", "out", strings.Repeat("n", 255)} {
		u := u.inSpace(name)
		u.put(`[1]`)
		if !slices.Contains(names(u.get("/v1/spaces")), name) {
			t.Errorf("%q is not listed", name)
		}
		s := u.get("").ok()
		if s.Tuples != 1 || len(s.Replicas) != 3 || !slices.Contains(s.Replicas, s.Primary) {
			t.Errorf("%q is described as %+v", name, s)
		}
		u.post("inp", `{"template": [1]}`).has(`[1]`)
	}
}

func names(r reply) (all []string) {
	r.t.Helper()
	for _, s := range r.ok().Spaces {
		all = append(all, s.Name)
	}
	return all
}

func TestSpacesAreListedByNameInPages(t *testing.T) {
	u, _ := private(t, 1, bootstrap.Config{})
	u.get("/v1/spaces").is(`{"spaces":[]}`)
	for _, name := range strings.Fields("d b e a c") {
		u.inSpace(name).put(`[1]`)
	}
	for query, want := range map[string]string{"": "[a b c d e] false", "max=2": "[a b] true", "max=2&after=b": "[c d] true", "max=2&after=c": "[d e] false"} {
		r := u.get("/v1/spaces?" + query)
		got := fmt.Sprint(names(r), r.ok().More)
		if got != want {
			t.Errorf("?%s gives %s; want %s", query, got, want)
		}
	}
}

func TestAFullClusterRefusesPutsAndGoesOnTaking(t *testing.T) {
	u, _ := private(t, 1, bootstrap.Config{MaxBytes: 1 << 20})
	large := `["` + strings.Repeat("x", 600<<10) + `"]`
	u.put(large)
	u.post("out", `{"tuples": [%s]}`, large).refused(507, "full", "--max-bytes")
	eventually(t, "the node admits it", func() bool {
		u.post("out", `{"tuples": [%s]}`, large).refused(507, "full", "--max-bytes")
		return strings.Contains(u.get("/readyz").ok().Full, "--max-bytes")
	})
	u.post("inp", `{"template": "(?)"}`).has(large)
	eventually(t, "it has recovered", func() bool { return u.get("/readyz").body == `{}` })
}

func TestADelayedTupleIsSeenOnlyByAReadThatAsksForIt(t *testing.T) {
	u := visitor(t)
	u.post("out", `{"tuples": [["job"]], "delay": "1h", "ttl": "2h"}`).ok()
	u.holds(``)
	u.post("count", `{"template": ["job"], "state": "delayed"}`).is(`{"count":1}`)
	u.post("out", `{"tuples": [["job"]], "unique": ["job"]}`).is(`{"ids":[]}`)
	details := regexp.MustCompile(`"attempts":0,"state":"delayed","age":"[\d.]+s",("ttl":"[\d.]+s",)?"due":"3[56]\d\d(\.\d+)?s"}`)
	for _, path := range []string{"rdp", "scan"} {
		r := u.post(path, `{"template": ["job"], "state": "any"}`)
		if !details.MatchString(r.body) {
			t.Errorf("%s gives %s", path, r.body)
		}
	}
	s := u.get("").ok()
	if s.Delayed != 1 || s.Tuples != 0 || s.Added != 1 {
		t.Errorf("the space is described as %+v", s)
	}
}

func TestAnAbortCanBackOffOrGiveBackAndACancelCanForce(t *testing.T) {
	u := visitor(t)
	id := u.put(`["job"]`)
	take := func() fields { return u.post("inp", `{"template": ["job"], "lease": "1h"}`).ok() }
	u.post("tx/"+take().Tx+"/abort", `{"attempt": false, "delay": "0s"}`).ok()
	again := take()
	if again.Matches[0].Attempts != 0 {
		t.Errorf("a job that was given back has %d attempts", again.Matches[0].Attempts)
	}
	u.post("cancel", `{"id": %q}`, id).refused(404, "not_found", id)
	u.post("cancel", `{"id": %q, "force": true}`, id).ok()
	u.post("tx/"+again.Tx+"/commit", ``).refused(409, "tx_ended", "")

	u.put(`["job"], ["job"]`)
	u.post("tx/"+take().Tx+"/abort", `{"delay": "1h"}`).ok()
	u.post("tx/"+take().Tx+"/commit", `{"tuples": [["later"]], "delay": "1h", "force": true}`).ok()
	delayed := u.post("rdp", `{"template": "(?)", "state": "delayed", "max": 9}`)
	delayed.has(`["job"] ["later"]`)
	if strings.Count(delayed.body, `"backing_off":true`) != 1 {
		t.Errorf("got %s; want one tuple that is backing off", delayed.body)
	}
}

func TestOrderAndGroupChooseTheMatch(t *testing.T) {
	u := visitor(t)
	u.put(`["a", 2], ["a", 1], ["b", 3]`)
	u.post("rd", `{"template": "(...)", "order": "1"}`).has(`["a",1]`)
	u.post("rdp", `{"template": "(...)", "order": "-1"}`).has(`["b",3]`)
	u.post("in", `{"template": "(...)", "group": "0", "order": "1", "lease": "1h", "max": 9}`).has(`["a",2] ["b",3]`)
	u.post("inp", `{"template": "(...)", "group": "0", "lease": "1h"}`).has(``)
}
