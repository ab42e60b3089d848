package httpapi_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"tuplespace.example/tsd/bootstrap"
	"tuplespace.example/tsd/internal/node/httpapi"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc"
	"tuplespace.example/tsd/tuplespace"
)

// level is what an operation on the space "jobs" needs, and what a caller has.
type level int

const (
	nothing level = iota
	anyToken
	read
	write
	admin
)

var callers = []struct {
	name, rights string // no rights: the cluster does not know the token
	level        level
}{
	{"", "", nothing},
	{"wrong", "", nothing},
	{"stranger", "admin:other", anyToken},
	{"reader", "read", read},
	{"mixed", "read:jo write:other", read},
	{"writer", "write:jobs", write},
	{"owner", "admin:jobs", write},
	{"root", "admin", admin},
}

func guarded(t *testing.T, nodes int) (user, *bootstrap.Cluster) {
	var lines []string
	for _, c := range callers {
		if c.rights != "" {
			lines = append(lines, c.name+" "+c.rights)
		}
	}
	return private(t, nodes, bootstrap.Config{TokensFile: writeTokens(t, t.TempDir(), lines...)})
}

func TestEveryRouteNeedsItsRight(t *testing.T) {
	type row struct {
		needs       level
		query, body string
	}
	table := map[string]row{
		"/v1/spaces/{space}/out":            {write, "", `{"tuples": [[1]]}`},
		"/v1/spaces/{space}/in":             {write, "", `{"template": [1]}`},
		"/v1/spaces/{space}/inp":            {write, "", `{"template": [1]}`},
		"/v1/spaces/{space}/rd":             {read, "", `{"template": [1]}`},
		"/v1/spaces/{space}/rdp":            {read, "", `{"template": [1]}`},
		"/v1/spaces/{space}/count":          {read, "", `{"template": [1]}`},
		"/v1/spaces/{space}/scan":           {read, "", `{"template": [1]}`},
		"/v1/spaces/{space}/renew":          {write, "", `{"id": "{id}", "ttl": "1h"}`},
		"/v1/spaces/{space}/cancel":         {write, "", `{"id": "{id}"}`},
		"/v1/spaces/{space}/tx":             {needs: write},
		"/v1/spaces/{space}/tx/{tx}/commit": {needs: write},
		"/v1/spaces/{space}/tx/{tx}/abort":  {needs: write},
		"/v1/spaces/{space}/tx/{tx}/renew":  {needs: write},
		"/v1/spaces/{space}/watch":          {read, "?template=(1)", ""},
		"/v1/spaces/{space}":                {needs: read},
		"/v1/spaces":                        {needs: anyToken},
		"/v1/status":                        {needs: anyToken},
		"/v1/stats":                         {needs: anyToken},
		"/metrics":                          {needs: anyToken},
		"/debug/pprof/{profile}":            {needs: admin},
		"/healthz":                          {},
		"/readyz":                           {},
		"/openapi.json":                     {},
		"/dashboard/{file}":                 {},
		"/":                                 {},
	}
	// With two nodes, one of them forwards each request.
	anonymous, cluster := guarded(t, 2)
	root := anonymous.as("root")
	for _, rt := range httpapi.Routes() {
		row, ok := table[rt.Path]
		if !ok {
			t.Fatalf("the table lacks %s", rt.Path)
		}
		documented := walk(document(), "paths", rt.Path, strings.ToLower(rt.Method))["x-right"]
		want := []string{"none", "token", "read", "write", "admin"}[row.needs]
		if documented != want {
			t.Errorf("openapi.json says that %s needs %v; want %s", rt.Path, documented, want)
		}
		for _, c := range callers {
			for _, addr := range cluster.Addrs() {
				u, id, tx := anonymous.at(addr), "1", "1"
				if c.name != "" {
					u = u.as(c.name)
				}
				if c.level >= row.needs && row.body != "" {
					id = root.put(`[1]`)
				}
				if c.level >= row.needs && strings.Contains(rt.Path, "{tx}") {
					tx = u.post("tx", ``).ok().Tx
				}
				fill := strings.NewReplacer("{space}", "jobs", "{id}", id, "{tx}", tx, "{profile}", "goroutine", "{file}", "main.js").Replace
				r := u.try(t.Context(), rt.Method, fill(rt.Path)+row.query, fill(row.body))
				want := expected(c.level, row.needs, 200, 401, 403)
				if r.status != want {
					t.Errorf("%s as %q: got %d %.200s; want %d", rt.Path, c.name, r.status, r.body, want)
				}
			}
		}
	}
}

func expected[T any](has, needs level, allowed, unauthenticated, denied T) T {
	switch {
	case has >= needs:
		return allowed
	case has == nothing:
		return unauthenticated
	}
	return denied
}

func TestEveryBinaryOperationNeedsItsRight(t *testing.T) {
	one, err := tuplespace.Tuple{1}.MarshalBinary()
	check(t, err)
	const absent = 1 << 40 // names no tuple, transaction or node
	table := []struct {
		needs   level
		request wire.Request
		allowed wire.Code
	}{
		{write, wire.Request{Op: wire.OpOut, Tuples: []wire.Put{{Tuple: one}}}, wire.OK},
		{admin, wire.Request{Op: wire.OpOut, Tuples: []wire.Put{{Tuple: one}}, Floor: 9}, wire.OK},
		{write, wire.Request{Op: wire.OpIn, Template: one}, wire.OK},
		{write, wire.Request{Op: wire.OpRenew, TupleID: absent, TTL: time.Hour}, wire.NotFound},
		{write, wire.Request{Op: wire.OpCancel, TupleID: absent}, wire.NotFound},
		{write, wire.Request{Op: wire.OpBegin, TTL: time.Hour}, wire.OK},
		{write, wire.Request{Op: wire.OpCommit}, wire.TxEnded},
		{write, wire.Request{Op: wire.OpAbort}, wire.TxEnded},
		{write, wire.Request{Op: wire.OpExtend}, wire.TxEnded},
		{read, wire.Request{Op: wire.OpRd, Template: one}, wire.OK},
		{read, wire.Request{Op: wire.OpCount, Template: one}, wire.OK},
		{read, wire.Request{Op: wire.OpScan, Template: one, Begin: true}, wire.OK},
		{read, wire.Request{Op: wire.OpWatch, Template: one, Begin: true}, wire.OK},
		{read, wire.Request{Op: wire.OpSpace}, wire.OK},
		{anyToken, wire.Request{Op: wire.OpPosition}, wire.OK},
		{anyToken, wire.Request{Op: wire.OpSpaces}, wire.OK},
		{admin, wire.Request{Op: wire.OpVerify}, wire.OK},
		{anyToken, wire.Request{Op: wire.OpStatus}, wire.OK},
		{anyToken, wire.Request{Op: wire.OpConfirm}, wire.OK},
		{admin, wire.Request{Op: wire.OpKill, Node: absent}, wire.NotFound},
		{admin, wire.Request{Op: wire.OpEnlist}, wire.Invalid},
		{admin, wire.Request{Op: wire.OpInventory}, wire.OK},
		{admin, wire.Request{Op: wire.OpRecover}, wire.Invalid},
		{admin, wire.Request{Op: wire.OpHalt}, wire.OK},
		{admin, wire.Request{Op: wire.OpResume}, wire.OK},
		{admin, wire.Request{Op: wire.OpSet}, wire.Invalid},
	}
	_, cluster := guarded(t, 1)
	tried := map[wire.Op]bool{}
	for _, c := range callers {
		cfg := rpc.Config{Seeds: cluster.Addrs(), Patience: testTimeout}
		if c.name != "" {
			cfg.Token = token(c.name)
		}
		for _, row := range table {
			tried[row.request.Op] = true
			err := perform(t.Context(), cfg, row.request)
			got := wire.OK
			if refusal, ok := errors.AsType[*wire.Error](err); ok {
				got, err = refusal.Code, nil
			}
			want := expected(c.level, row.needs, row.allowed, wire.Unauthenticated, wire.Denied)
			if got != want || err != nil {
				t.Errorf("%v as %q: got %v, %v; want %v", row.request.Op, c.name, got, err, want)
			}
		}
	}
	for n := range 256 {
		op := wire.Op(n)
		if op.String() != "" && !tried[op] {
			t.Errorf("the table lacks %v", op)
		}
	}
}

func perform(ctx context.Context, cfg rpc.Config, r wire.Request) error {
	if r.Op.OnNode() {
		return rpc.Ask(ctx, cfg, cfg.Seeds[0], &r, nil)
	}
	if r.Op.OnSpace() {
		r.Space = "jobs"
	}
	if slices.Contains([]wire.Op{wire.OpBegin, wire.OpCommit, wire.OpAbort, wire.OpExtend, wire.OpScan}, r.Op) {
		r.Tx = rpc.RandomID()
	}
	l := rpc.Open(cfg)
	defer l.Close()
	_, err := l.Do(ctx, &r)
	return err
}

func TestAListingShowsOnlyTheSpacesThatTheTokenMayRead(t *testing.T) {
	u, cluster := guarded(t, 1)
	for _, name := range []string{"hidden", "jobs", "other"} {
		u.as("root").inSpace(name).put(`[1]`)
	}
	for name, want := range map[string]string{"reader": "[hidden jobs other]", "mixed": "[jobs other]", "stranger": "[other]"} {
		got := fmt.Sprint(names(u.as(name).get("/v1/spaces")))
		if got != want {
			t.Errorf("over HTTP, %s sees %s; want %s", name, got, want)
		}
		l, err := rpc.Dial(t.Context(), rpc.Config{Seeds: cluster.Addrs(), Token: token(name)})
		check(t, err)
		var seen []string
		for bucket := range l.View().Buckets {
			result, err := l.Do(t.Context(), &wire.Request{Op: wire.OpSpaces, Bucket: bucket})
			check(t, err)
			for _, s := range result.Spaces {
				seen = append(seen, s.Name)
			}
		}
		l.Close()
		slices.Sort(seen)
		if fmt.Sprint(seen) != want {
			t.Errorf("over the binary protocol, %s sees %s; want %s", name, seen, want)
		}
	}
	page := u.as("writer").get("/v1/spaces?max=1")
	if page.ok().More || names(page)[0] != "jobs" {
		t.Errorf("a page betrays hidden spaces: %s", page.body)
	}
}

func TestKeysAndTransactionsBelongToTheirToken(t *testing.T) {
	u, _ := guarded(t, 2)
	mine, theirs := u.as("writer"), u.as("root")
	mine.put(`[1], [2]`)
	mine.keyed("k").post("inp", `{"template": "(?)"}`).has(`[1]`)
	theirs.keyed("k").post("inp", `{"template": "(?)"}`).has(`[2]`)

	tx := mine.keyed("t").post("tx", ``).ok().Tx
	theirs.keyed("t").post("tx", ``).ok()
	for _, op := range []string{"commit", "abort", "renew"} {
		theirs.post("tx/"+tx+"/"+op, ``).refused(409, "tx_ended", "not open")
	}
	theirs.post("out", `{"tuples": [[3]], "tx": %q}`, tx).refused(409, "tx_ended", "not open")
	mine.post("tx/"+tx+"/commit", ``).ok()
}

func TestWaitsAndWatchesEndWhenTheirTokenLosesItsRight(t *testing.T) {
	dir := t.TempDir()
	u, _ := private(t, 1, bootstrap.Config{TokensFile: writeTokens(t, dir, "gone write", "demoted write")})
	const take = `{"template": ["job"], "timeout": "1h"}`
	gone := u.as("gone").inSpace("a").keyed("k").waiting(t.Context(), "in", take)
	demoted := u.as("demoted").waiting(t.Context(), "in", take)
	lost, kept := u.as("gone").watch(`(...)`), u.as("demoted").watch(`(...)`)

	writeTokens(t, dir, "demoted read", "new write")
	(<-gone).refused(401, "unauthenticated", "not one of this cluster's")
	(<-demoted).refused(403, "denied", "write right")
	lost.expect("error", `"unauthenticated"`)
	u.as("new").put(`["job"]`)
	kept.expect("out", `["job"]`)
	u.as("new").holds(`["job"]`)
}
