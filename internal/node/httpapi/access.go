package httpapi

import (
	"fmt"
	"net/http"
	"strings"

	"tuplespace.example/tsd/internal/node/service"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// checkCluster refuses a caller that means another cluster. It comes before the token
// is checked, since that cluster's tokens would be refused here for the wrong reason.
func (a *api) checkCluster(r *http.Request) error {
	meant := r.Header.Get("Tsd-Cluster")
	if meant == "" {
		return nil
	}
	switch a.Cluster() {
	case meant:
		return nil
	case "":
		return wire.Errorf(wire.Unavailable, "this node is not running in a cluster yet; try again, or ask another node")
	}
	message := fmt.Sprintf("this node is not in the cluster %.40q, which the Tsd-Cluster header names; ask a node of that cluster", meant)
	return &refusal{http.StatusMisdirectedRequest, "wrong_cluster", message}
}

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
