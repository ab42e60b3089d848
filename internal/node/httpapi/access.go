package httpapi

import (
	"context"
	"net/http"
	"strings"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/transport/auth"
)

// recheckInterval is how long a wait may outlast its token.
const recheckInterval = 500 * time.Millisecond

// access says who may use a route.
type access string

const (
	everyone access = "none"
	anyToken access = "token"
	readers  access = "read"  // of the route's space
	writers  access = "write" // of the route's space
	admins   access = "admin" // of the cluster
)

// pass is a token, and what it was shown for.
type pass struct {
	tokens       *auth.Tokens
	token, space string
	access       access
}

func (c *call) pass() pass {
	return pass{tokens: c.api.Tokens, token: bearer(c.r), space: c.space, access: c.route.access}
}

func (c *call) authorize() (*auth.Grant, error) { return c.pass().check() }

// bearer reads the token from the one place that browsers never fill by
// themselves, and that proxies do not log.
func bearer(r *http.Request) string {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return ""
	}
	return strings.TrimSpace(token)
}

func (p pass) check() (*auth.Grant, error) {
	grant, known := p.tokens.Lookup(p.token)
	switch {
	case p.access == everyone:
	case !known && p.token == "":
		return nil, wire.Errorf(wire.Unauthenticated, `this cluster needs a token; send it as "Authorization: Bearer TOKEN"`)
	case !known:
		return nil, wire.Errorf(wire.Unauthenticated, "the token is not one of this cluster's")
	case p.access == readers && !grant.Allows(auth.Read, p.space), p.access == writers && !grant.Allows(auth.Write, p.space):
		return nil, wire.Errorf(wire.Denied, "the token %s lacks the %s right in the space %.255q", grant.Name(), p.access, p.space)
	case p.access == admins && !grant.Admin():
		return nil, wire.Errorf(wire.Denied, "the token %s lacks the admin right", grant.Name())
	}
	return grant, nil
}

// recheck cancels ctx if the pass stops being good before ctx ends.
func (p pass) recheck(ctx context.Context, cancel context.CancelCauseFunc) {
	ticks := time.Tick(recheckInterval)
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticks:
			if _, err := p.check(); err != nil {
				cancel(err)
			}
		}
	}
}
