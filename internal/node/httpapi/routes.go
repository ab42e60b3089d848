package httpapi

import (
	"net/http"
	"path"
	"strings"

	"tuplespace.example/tsd/internal/protocol/wire"
)

// route is one path, with its only method. A test holds openapi.json against
// the table of them.
type route struct {
	method, path string
	// open is set if it needs no token. The others' rights follow from their requests.
	open bool
	// inputs are the body's fields for a POST, and the URL's parameters for a GET.
	inputs string
	serve  func(*call) error
}

const (
	get  = http.MethodGet
	post = http.MethodPost

	open, guarded = true, false
)

var routes = []route{
	{post, "/v1/spaces/{space}/out", guarded, "tuples ttl delay unless unique tx", (*call).out},
	{post, "/v1/spaces/{space}/in", guarded, "template timeout max order group tx lease", match(wire.OpIn, wire.Wait)},
	{post, "/v1/spaces/{space}/inp", guarded, "template max order group tx lease", match(wire.OpIn, wire.Now)},
	{post, "/v1/spaces/{space}/rd", guarded, "template timeout max order tx", match(wire.OpRd, wire.Wait)},
	{post, "/v1/spaces/{space}/rdp", guarded, "template max order state tx", match(wire.OpRd, wire.Now)},
	{post, "/v1/spaces/{space}/count", guarded, "template state", (*call).count},
	{post, "/v1/spaces/{space}/scan", guarded, "template state max after cursor", (*call).scan},
	{post, "/v1/spaces/{space}/renew", guarded, "id ttl", (*call).renew},
	{post, "/v1/spaces/{space}/cancel", guarded, "id force", (*call).cancel},
	{post, "/v1/spaces/{space}/tx", guarded, "lease", (*call).begin},
	{post, "/v1/spaces/{space}/tx/{tx}/commit", guarded, "tuples ttl delay force", inTx(wire.OpCommit)},
	{post, "/v1/spaces/{space}/tx/{tx}/abort", guarded, "delay attempt", inTx(wire.OpAbort)},
	{post, "/v1/spaces/{space}/tx/{tx}/renew", guarded, "", inTx(wire.OpExtend)},
	{get, "/v1/spaces/{space}/watch", guarded, "template after", (*call).watch},
	{get, "/v1/spaces/{space}", guarded, "", (*call).describe},
	{get, "/v1/spaces", guarded, "after max", (*call).list},
	{get, "/v1/status", guarded, "", (*call).status},
	{get, "/v1/stats", guarded, "", (*call).stats},
	{get, "/metrics", guarded, "", (*call).scrape},
	{get, "/debug/pprof/{profile}", guarded, "seconds debug", (*call).profile},
	{get, "/healthz", open, "", (*call).healthy},
	{get, "/readyz", open, "", (*call).ready},
	{get, "/openapi.json", open, "", (*call).openAPI},
	{get, "/dashboard/{file}", open, "", (*call).dashboard},
	{get, "/{$}", open, "", (*call).dashboard},
}

func (a *api) newMux() *http.ServeMux {
	mux := http.NewServeMux()
	// Patterns name no method, because the mux's own refusals are not JSON.
	for i := range routes {
		rt := &routes[i]
		mux.HandleFunc(rt.path, func(w http.ResponseWriter, r *http.Request) { a.serve(rt, r.PathValue("space"), w, r) })
		// A wildcard matches any name but a lone slash.
		if strings.Contains(rt.path, "{space}") {
			slash := strings.Replace(rt.path, "{space}", "%2F", 1)
			mux.HandleFunc(slash, func(w http.ResponseWriter, r *http.Request) { a.serve(rt, "/", w, r) })
		}
	}
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		(&call{api: a, w: w, r: r}).fail(noRoute(r))
	})
	return mux
}

func (a *api) serve(rt *route, space string, w http.ResponseWriter, r *http.Request) {
	c := &call{api: a, route: rt, w: w, r: r, space: space}
	if err := c.run(); err != nil {
		c.fail(err)
	}
}

func (rt *route) accepts(input string) bool {
	for name := range strings.SplitSeq(rt.inputs, " ") {
		if name == input {
			return name != ""
		}
	}
	return false
}

// checkPath refuses what the mux would redirect, since /v1/spaces//out has lost
// its space and means no other route.
func checkPath(r *http.Request) error {
	p := r.URL.EscapedPath()
	if p != path.Clean(p) {
		return noRoute(r)
	}
	return nil
}

func noRoute(r *http.Request) error {
	return wire.Errorf(wire.NotFound, "there is no route %.300q; /openapi.json lists them, and a / in a space's name is written %%2F",
		r.URL.EscapedPath())
}
