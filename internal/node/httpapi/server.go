// Package httpapi owns a node's HTTP interface: its routes, their JSON, the
// rights that each needs and the limits on its callers. It turns each request
// into a call on the node's own link, and knows nothing of replication, storage
// or the port beneath it.
package httpapi

import (
	"cmp"
	"context"
	"log/slog"
	"net/http"
	"time"

	"tuplespace.example/tsd/internal/node/httpapi/metrics"
	"tuplespace.example/tsd/internal/protocol/adminapi"
	"tuplespace.example/tsd/internal/rpc"
	"tuplespace.example/tsd/internal/transport/auth"
)

// Limits on a connection.
const (
	maxHeaderBytes = 32 << 10
	headerTimeout  = 10 * time.Second
	requestTimeout = time.Minute // for the header and the body together
	replyTimeout   = time.Minute // for a reply, or for one batch of a watch
	idleTimeout    = 2 * time.Minute
)

// Config is what the interface needs from its node.
type Config struct {
	// Link is the node's own client. Servers trust it, so rights are checked here.
	Link *link.Link
	// Tokens is nil in a cluster without tokens.
	Tokens *auth.Tokens
	Status func() admin.Status
	Stats  func() admin.Stats
	// Ready says why the node cannot serve, or returns nil.
	Ready func() error
	// Hosts are the node's listen and advertised addresses.
	Hosts  []string
	Logger *slog.Logger
}

type api struct {
	Config
	mux      *http.ServeMux
	metrics  http.Handler
	bodies   budget
	stopping context.Context // ends when Shutdown is called
}

// NewServer returns a server with its limits set. Its Shutdown ends waits and
// watches at once, and lets other calls finish.
func NewServer(cfg Config) *http.Server {
	if cfg.Logger == nil {
		cfg.Logger = slog.New(slog.DiscardHandler)
	}
	stopping, stop := context.WithCancel(context.Background())
	a := &api{Config: cfg, metrics: metrics.Handler(cfg.Stats), stopping: stopping}
	a.mux = a.newMux()
	var d door
	s := &http.Server{
		Handler:           a,
		ConnContext:       d.enter,
		ConnState:         d.leave,
		MaxHeaderBytes:    maxHeaderBytes,
		ReadHeaderTimeout: headerTimeout,
		ReadTimeout:       requestTimeout, // net/http lifts it once the body is read
		WriteTimeout:      replyTimeout,
		IdleTimeout:       idleTimeout,
		// net/http says nothing of clients' mistakes, so what it does log is a fault.
		ErrorLog: slog.NewLogLogger(cfg.Logger.Handler(), slog.LevelError),
	}
	s.RegisterOnShutdown(stop)
	return s
}

func (a *api) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	setSafetyHeaders(w.Header())
	if err := cmp.Or(checkDoor(w, r), a.checkBrowser(r), checkPath(r)); err != nil {
		(&call{api: a, w: w, r: r}).fail(err)
		return
	}
	a.mux.ServeHTTP(w, r)
}
