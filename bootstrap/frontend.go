package bootstrap

import (
	"context"
	"errors"
	"net/http"
	"time"

	"tuplespace.example/tsd/internal/node/httpapi"
	"tuplespace.example/tsd/internal/node/service"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc"
	"tuplespace.example/tsd/internal/transport/inflight"
	"tuplespace.example/tsd/internal/transport/portmux"
)

// stopTimeout is how long a stopping node waits for the answers to its HTTP callers,
// and then how long for those to be sent.
const stopTimeout = time.Second

// frontEnd is what stands between a node's callers and its server. It outlives the
// node's incarnations.
type frontEnd struct {
	budget  *inflight.Budget
	link    *rpc.Link
	service *service.Service
	web     *http.Server
}

// serveCallers starts to accept connections.
func (n *Node) serveCallers() {
	cfg := n.linkConfig([]string{n.Addr()})
	cfg.Near, cfg.Local = n.dir.ID(), &rpc.Local{Addr: n.Addr(), Open: n.openLocal}
	f := &n.frontEnd
	f.budget = inflight.NewBudget(n.plan.server.MaxBytes)
	f.link = rpc.Open(cfg)
	f.service = service.New(f.link, n.plan.Logger)
	f.web = httpapi.NewServer(httpapi.Config{
		Service: f.service, Budget: f.budget, Tokens: n.creds.Tokens,
		Self: n.runningAs, Status: n.status, Cluster: n.clusterName, Stats: n.stats, Ready: n.ready,
		Hosts: []string{n.plan.Listen, n.port.Local(), n.Addr()}, Proxies: n.plan.AllowHost, Logger: n.plan.Logger,
	})
	listener := n.port.Serve(n.handlers())
	n.workers.Go(func() { _ = f.web.Serve(listener) }) // it ends only when it is stopped
}

// runningAs returns the node's ID, or zero while it does not run in a cluster.
func (n *Node) runningAs() view.NodeID {
	now := n.phase.Load()
	if now.driver == nil {
		return 0
	}
	return now.node
}

// clusterName is empty while the node does not run in a cluster.
func (n *Node) clusterName() string { return n.phase.Load().cluster }

func (n *Node) openLocal() (rpc.LocalConn, error) {
	now := n.phase.Load()
	if now.driver == nil {
		return nil, errors.New(now.doing)
	}
	return now.driver.OpenLocal(), nil
}

// dismiss sends the HTTP callers elsewhere. It is called before the server stops.
func (f *frontEnd) dismiss() {
	ctx, cancel := context.WithTimeout(context.Background(), stopTimeout)
	defer cancel()
	f.service.Stop(ctx)
}

func (f *frontEnd) close() {
	f.dismiss()
	f.link.Close()
	ctx, cancel := context.WithTimeout(context.Background(), stopTimeout)
	defer cancel()
	_ = f.web.Shutdown(ctx) // what is left is ended below
	f.web.Close()
}

// serveClient serves a binary client. For a node that is in no cluster, it answers
// the one request that a tool sends to a node by itself.
func (n *Node) serveClient(c *portmux.Client) {
	now := n.phase.Load()
	if now.driver != nil {
		now.driver.ServeClient(c, n.frontEnd.budget)
		return
	}
	if c.Welcome(wire.Welcome{Node: now.node}) != nil || c.Conn.SetDeadline(time.Now().Add(portmux.GreetTimeout)) != nil {
		return
	}
	m, _ := c.Reader.Read()
	r, ok := m.(*wire.Request)
	if !ok {
		return
	}
	who := service.Caller{Grant: c.Grant, Node: c.Node}
	var result *wire.Result
	if err := who.Authorize(r); err != nil {
		result = err.Result()
	} else {
		result = n.operate(n.closing, r)
	}
	_, _ = c.Conn.Write(wire.Frame(&wire.Reply{ID: r.ID, Result: result.Encode()})) // the caller reports its loss
}
