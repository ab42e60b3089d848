package httpapi

import (
	"maps"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"tuplespace.example/tsd/internal/protocol/wire"
)

// contentPolicy lets a page load this node's own files and nothing inline. Trusted
// types make the browser refuse to parse any string as HTML.
const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

// These values are shared by all replies, so they must not change.
var (
	noSniff     = []string{"nosniff"}
	pageHeaders = http.Header{
		"Content-Security-Policy":      {contentPolicy},
		"Cross-Origin-Resource-Policy": {"same-origin"},
		"Cache-Control":                {"no-store"},
	}
)

// setSafetyHeaders spares the reply to a POST all but one. It is JSON, which no browser
// then runs, embeds or keeps, and the others would be most of its size.
func setSafetyHeaders(h http.Header, method string) {
	h["X-Content-Type-Options"] = noSniff
	if method != post {
		maps.Copy(h, pageHeaders)
	}
}

// checkBrowser keeps web pages from using a cluster without tokens through a
// browser that can reach it. Where there are tokens, a page has none to send.
func (a *api) checkBrowser(r *http.Request) error {
	switch {
	case a.Tokens != nil:
		return nil
	case !a.ownsHost(r.Host):
		return wire.Errorf(wire.Denied, "a cluster without tokens does not answer to the name %.255q; "+
			"use an IP address or localhost, allow the name with --allow-host, or set --tokens-file", r.Host)
	case a.crossOrigin(r) && (r.Method != get || r.URL.Path != "/"): // a link to the dashboard does no harm
		return wire.Errorf(wire.Denied, "a cluster without tokens does not answer pages from another origin; "+
			"behind a proxy, pass the Host header on with its port, or allow the page's name with --allow-host")
	}
	return nil
}

// ownsHost is false for any name that a stranger's DNS could point at this node.
func (a *api) ownsHost(host string) bool {
	name := hostname(host)
	_, err := netip.ParseAddr(name)
	return err == nil || name == "localhost" || host == "" || listed(a.Hosts, name) || listed(a.Proxies, name)
}

func listed(addrs []string, name string) bool {
	return slices.ContainsFunc(addrs, func(addr string) bool { return hostname(addr) == name })
}

func hostname(addr string) string {
	return strings.ToLower(strings.TrimSuffix((&url.URL{Host: addr}).Hostname(), "."))
}

// crossOrigin differs from http.CrossOriginProtection in that it covers GET,
// which can start a watch or a profile.
func (a *api) crossOrigin(r *http.Request) bool {
	site := r.Header.Get("Sec-Fetch-Site")
	if site != "" && site != "same-origin" && site != "none" {
		return true
	}
	origin := r.Header.Get("Origin")
	if origin == "" || origin == "http://"+r.Host || origin == "https://"+r.Host {
		return false
	}
	// A proxy may replace the Host, or drop its port, but it leaves the Origin alone.
	page, err := url.Parse(origin)
	return err != nil || !listed(a.Proxies, hostname(page.Host))
}
