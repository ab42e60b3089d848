package httpapi

import (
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

func setSafetyHeaders(h http.Header) {
	h.Set("Content-Security-Policy", contentPolicy)
	h.Set("Cross-Origin-Resource-Policy", "same-origin")
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Cache-Control", "no-store")
}

// checkBrowser keeps web pages from using a cluster without tokens through a
// browser that can reach it. Where there are tokens, a page has none to send.
func (a *api) checkBrowser(r *http.Request) error {
	switch {
	case a.Tokens != nil:
		return nil
	case !a.ownsHost(r.Host):
		return wire.Errorf(wire.Denied, "a cluster without tokens does not answer to the name %.255q; "+
			"use an IP address, localhost or the name in --advertise, or set --tokens-file", r.Host)
	case crossOrigin(r) && (r.Method != get || r.URL.Path != "/"): // a link to the dashboard does no harm
		return wire.Errorf(wire.Denied, "a cluster without tokens does not answer pages from another origin")
	}
	return nil
}

// ownsHost is false for any name that a stranger's DNS could point at this node.
func (a *api) ownsHost(host string) bool {
	name := hostname(host)
	if _, err := netip.ParseAddr(name); err == nil || name == "localhost" || host == "" {
		return true
	}
	return slices.ContainsFunc(a.Hosts, func(own string) bool { return hostname(own) == name })
}

func hostname(addr string) string {
	return strings.ToLower(strings.TrimSuffix((&url.URL{Host: addr}).Hostname(), "."))
}

// crossOrigin differs from http.CrossOriginProtection in that it covers GET,
// which can start a watch or a profile.
func crossOrigin(r *http.Request) bool {
	if site := r.Header.Get("Sec-Fetch-Site"); site != "" && site != "same-origin" && site != "none" {
		return true
	}
	origin := r.Header.Get("Origin")
	return origin != "" && origin != "http://"+r.Host && origin != "https://"+r.Host
}
