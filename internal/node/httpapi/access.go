package httpapi

import (
	"net/http"
	"strings"

	"tuplespace.example/tsd/internal/node/service"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// identify finds out who is calling. What they may do is for the service to say,
// once there is a request.
func (c *call) identify() error {
	if c.route.open {
		return nil
	}
	token := bearer(c.r)
	who, err := service.Identify(c.api.Tokens, token)
	c.who = who
	switch {
	case err == nil:
		return nil
	case token == "":
		return wire.Errorf(wire.Unauthenticated, `this cluster needs a token; send it as "Authorization: Bearer TOKEN"`)
	}
	return err
}

// bearer reads the token from the one place that browsers never fill by
// themselves, and that proxies do not log.
func bearer(r *http.Request) string {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return ""
	}
	return strings.TrimSpace(token)
}
