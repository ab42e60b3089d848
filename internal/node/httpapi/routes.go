package httpapi

import (
	"net/http"
	"path"
	"slices"
	"strings"

	"tuplespace.example/tsd/internal/protocol/wire"
)

// route is one path, with its only method. A test holds openapi.json against
// the table of them.
type route struct {
	method, path string
	access       access
	// inputs are the body's fields for a POST, and the URL's parameters for a GET.
	inputs string
	serve  func(*call) error
}

const (
	get  = http.MethodGet
	post = http.MethodPost
)

var routes = []route{
	{post, "/v1/spaces/{space}/out", writers, "tuples ttl unless tx", (*call).out},
	{post, "/v1/spaces/{space}/in", writers, "template timeout max tx lease", match(wire.OpIn, wire.Wait)},
	{post, "/v1/spaces/{space}/inp", writers, "template max tx lease", match(wire.OpIn, wire.Now)},
	{post, "/v1/spaces/{space}/rd", readers, "template timeout max tx", match(wire.OpRd, wire.Wait)},
	{post, "/v1/spaces/{space}/rdp", readers, "template max tx", match(wire.OpRd, wire.Now)},
	{post, "/v1/spaces/{space}/count", readers, "template", (*call).count},
	{post, "/v1/spaces/{space}/renew", writers, "id ttl", (*call).renew},
	{post, "/v1/spaces/{space}/cancel", writers, "id", (*call).cancel},
	{post, "/v1/spaces/{space}/tx", writers, "lease", (*call).begin},
	{post, "/v1/spaces/{space}/tx/{tx}/commit", writers, "tuples ttl", inTx(wire.OpCommit)},
	{post, "/v1/spaces/{space}/tx/{tx}/abort", writers, "", inTx(wire.OpAbort)},
	{post, "/v1/spaces/{space}/tx/{tx}/renew", writers, "", inTx(wire.OpExtend)},
	{get, "/v1/spaces/{space}/watch", readers, "template after", (*call).watch},
	{get, "/v1/spaces/{space}", readers, "", (*call).describe},
	{get, "/v1/spaces", anyToken, "after max", (*call).list},
	{get, "/v1/status", anyToken, "", (*call).status},
	{get, "/v1/stats", anyToken, "", (*call).stats},
	{get, "/metrics", anyToken, "", (*call).scrape},
	{get, "/debug/pprof/{profile}", admins, "seconds debug", (*call).profile},
	{get, "/healthz", everyone, "", (*call).healthy},
	{get, "/readyz", everyone, "", (*call).ready},
	{get, "/openapi.json", everyone, "", (*call).openAPI},
	{get, "/dashboard/{file}", everyone, "", (*call).dashboard},
	{get, "/{$}", everyone, "", (*call).dashboard},
}

func (a *api) newMux() *http.ServeMux {
	mux := http.NewServeMux()
	// Patterns name no method, because the mux's own refusals are not JSON.
	for _, rt := range routes {
		mux.HandleFunc(rt.path, func(w http.ResponseWriter, r *http.Request) { a.serve(rt, r.PathValue("space"), w, r) })
		// A wildcard matches any name but a lone slash.
		if slash := strings.Replace(rt.path, "{space}", "%2F", 1); slash != rt.path {
			mux.HandleFunc(slash, func(w http.ResponseWriter, r *http.Request) { a.serve(rt, "/", w, r) })
		}
	}
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		(&call{api: a, w: w, r: r}).fail(noRoute(r))
	})
	return mux
}

func (a *api) serve(rt route, space string, w http.ResponseWriter, r *http.Request) {
	c := &call{api: a, route: rt, w: w, r: r, space: space}
	if err := c.run(); err != nil {
		c.fail(err)
	}
}

func (rt route) accepts(input string) bool { return slices.Contains(strings.Fields(rt.inputs), input) }

// checkPath refuses what the mux would redirect, since /v1/spaces//out has lost
// its space and means no other route.
func checkPath(r *http.Request) error {
	if p := r.URL.EscapedPath(); p != path.Clean(p) {
		return noRoute(r)
	}
	return nil
}

func noRoute(r *http.Request) error {
	return wire.Errorf(wire.NotFound, "there is no route %.300q; /openapi.json lists them, and a / in a space's name is written %%2F",
		r.URL.EscapedPath())
}
