// Package httpapi owns a node's HTTP interface: its routes, their JSON and the
// limits on its callers. It turns each request into a call on the node's service,
// and knows nothing of replication, storage or the port beneath it.
package httpapi

import (
	"cmp"
	"log/slog"
	"net/http"
	"time"

	"tuplespace.example/tsd/internal/node/httpapi/metrics"
	"tuplespace.example/tsd/internal/node/service"
	"tuplespace.example/tsd/internal/protocol/adminapi"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/transport/auth"
	"tuplespace.example/tsd/internal/transport/inflight"
)

// Limits on a connection.
const (
	maxHeaderBytes = 32 << 10
	headerTimeout  = 10 * time.Second
	requestTimeout = time.Minute // for the header and the body together
	replyTimeout   = time.Minute // for a reply, or for one batch of a watch
	idleTimeout    = 2 * time.Minute
	// stoppingReplyTimeout is what is left to a reply with matches once the node stops.
	stoppingReplyTimeout = time.Second
)

// Config is what the interface needs from its node.
type Config struct {
	Service *service.Service
	// Budget is shared with the node's binary clients.
	Budget *inflight.Budget
	// Tokens is nil in a cluster without tokens.
	Tokens *auth.Tokens
	// Self returns the node's ID, or zero while it does not run in a cluster.
	Self   func() view.NodeID
	Status func() adminapi.Status
	// Cluster returns the name that Status gives the cluster, at less cost.
	Cluster func() string
	Stats   func() adminapi.Stats
	// Ready says why the node cannot serve, or returns nil.
	Ready func() error
	// Hosts are the node's listen and advertised addresses.
	Hosts []string
	// Proxies are the names under which users reach the node through a proxy.
	Proxies []string
	Logger  *slog.Logger
}

type api struct {
	Config
	mux         *http.ServeMux
	metrics     *metrics.Handler
	conns       connLimiter
	largeTuples *largeTuples
}

// NewServer returns a server with its limits set. Waits and watches hold up its
// Shutdown, unless the service has been stopped first.
func NewServer(cfg Config) *http.Server {
	if cfg.Logger == nil {
		cfg.Logger = slog.New(slog.DiscardHandler)
	}
	if cfg.Budget == nil {
		cfg.Budget = inflight.NewBudget(0)
	}
	a := &api{Config: cfg, largeTuples: newLargeTuples(&cfg.Budget.Replies)}
	a.mux, a.metrics = a.newMux(), metrics.NewHandler(a.stats)
	return &http.Server{
		Handler:           a,
		ConnContext:       a.conns.enter,
		ConnState:         a.conns.leave,
		MaxHeaderBytes:    maxHeaderBytes,
		ReadHeaderTimeout: headerTimeout,
		ReadTimeout:       requestTimeout, // net/http lifts it once the body is read
		WriteTimeout:      replyTimeout,
		IdleTimeout:       idleTimeout,
		// net/http says nothing of clients' mistakes, so what it does log is a fault.
		ErrorLog: slog.NewLogLogger(cfg.Logger.Handler(), slog.LevelError),
	}
}

func (a *api) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	setSafetyHeaders(w.Header(), r.Method)
	if err := cmp.Or(checkConn(w, r), a.checkBrowser(r), checkPath(r), a.checkCluster(r)); err != nil {
		(&call{api: a, w: w, r: r}).fail(err)
		return
	}
	a.mux.ServeHTTP(w, r)
}
