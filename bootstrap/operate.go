package bootstrap

import (
	"context"
	"encoding/json"
	"errors"
	"net"
	"time"

	"tuplespace.example/tsd/internal/buildinfo"
	"tuplespace.example/tsd/internal/node/httpapi"
	"tuplespace.example/tsd/internal/protocol/adminapi"
	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc"
	"tuplespace.example/tsd/internal/transport/portmux"
)

// orders carry an operator's word to the goroutine that runs the node's life.
type orders struct {
	enlist  chan []string
	recover chan *view.View
}

func newOrders() orders { return orders{make(chan []string), make(chan *view.View, 1)} }

// serveWeb serves HTTP through a client of the node's own, until stop is called.
func (n *Node) serveWeb(listener net.Listener) (stop func()) {
	cfg := n.linkConfig([]string{n.Addr()})
	cfg.Near = n.dir.ID()
	own := link.Open(cfg)
	web := httpapi.NewServer(httpapi.Config{
		Link: own, Tokens: n.creds.Tokens, Status: n.status, Stats: n.stats, Ready: n.ready,
		Hosts: []string{n.plan.Listen, n.port.Local(), n.Addr()}, Logger: n.plan.Logger,
	})
	n.workers.Go(func() { _ = web.Serve(listener) }) // it ends only when it is stopped
	return func() {
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		_ = web.Shutdown(ctx) // what is left is ended below
		own.Close()
		web.Close()
	}
}

func (n *Node) ready() error {
	now := n.phase.Load()
	if now.host == nil {
		return errors.New(now.doing)
	}
	return now.host.Ready()
}

func (n *Node) status() admin.Status {
	now := n.phase.Load()
	status := admin.Status{Node: now.node, Addr: n.Addr(), Release: release.Version(), Nodes: []admin.Node{}, History: []admin.Change{}}
	if now.host != nil {
		now.host.Describe(&status)
	} else {
		status.Trouble = now.doing
	}
	if now.agent != nil {
		status.Clash = now.agent.Clash()
	}
	return status
}

func (n *Node) stats() admin.Stats {
	if h := n.phase.Load().host; h != nil {
		return h.Stats()
	}
	return admin.Stats{}
}

// serveClient answers, for a node that is in no cluster, the one request that a
// tool sends to a node by itself.
func (n *Node) serveClient(c *port.Client) {
	now := n.phase.Load()
	if now.host != nil {
		now.host.ServeClient(c)
		return
	}
	if c.Welcome(wire.Welcome{Node: now.node}) != nil || c.Conn.SetDeadline(time.Now().Add(port.GreetTimeout)) != nil {
		return
	}
	m, _ := c.Reader.Read()
	r, ok := m.(*wire.Request)
	if !ok {
		return
	}
	var result *wire.Result
	if err := c.Authorize(r); err != nil {
		result = err.Result()
	} else {
		result = n.operate(n.closing, r)
	}
	_, _ = c.Conn.Write(wire.Frame(&wire.Reply{ID: r.ID, Result: result.Encode()})) // the caller reports its loss
}

// operate runs an operation on the node.
func (n *Node) operate(ctx context.Context, r *wire.Request) *wire.Result {
	var answer any = struct{}{}
	var err *wire.Error
	switch now := n.phase.Load(); {
	case r.Op == wire.OpStatus:
		answer = n.status()
	case r.Op == wire.OpEnlist:
		err = n.takeEnlist(ctx, now, r.Body)
	case now.host == nil:
		err = wire.Errorf(wire.Retry, "%s is not running in a cluster: %s", n.Addr(), now.doing)
	case r.Op == wire.OpKill:
		err = now.host.Kill(ctx, view.NodeID(r.Target))
	case r.Op == wire.OpInventory:
		answer = now.host.Inventory()
	case r.Op == wire.OpRecover:
		err = n.takeRecover(now, r.Body)
	default:
		// The node came into its cluster after it had welcomed the caller.
		err = wire.Errorf(wire.Retry, "%s has only just started; connect again", n.Addr())
	}
	if err != nil {
		return err.Result()
	}
	body, _ := json.Marshal(answer) // these types always marshal
	return &wire.Result{Body: body}
}

func (n *Node) takeEnlist(ctx context.Context, now *phase, body []byte) *wire.Error {
	var order admin.Enlist
	if err := json.Unmarshal(body, &order); err != nil || len(order.Addrs) == 0 {
		return wire.Errorf(wire.Invalid, "the request names no node to join")
	}
	if !now.standby {
		return wire.Errorf(wire.Refused, "%s is not on standby; start it with --standby, on an empty data directory", n.Addr())
	}
	select {
	case n.enlist <- order.Addrs:
		return nil
	case <-time.After(time.Second):
	case <-ctx.Done():
	}
	return wire.Errorf(wire.Refused, "%s is no longer on standby", n.Addr())
}

func (n *Node) takeRecover(now *phase, body []byte) *wire.Error {
	var order admin.Recover
	v, old := new(view.View), now.host.View()
	switch {
	case json.Unmarshal(body, &order) != nil || codec.Decode(order.View, v) != nil:
		return wire.Errorf(wire.Invalid, "the plan of recovery is malformed")
	case v.Cluster != old.Cluster || len(v.Buckets) != len(old.Buckets) || v.Node(now.node) == nil:
		return wire.Errorf(wire.Refused, "the plan of recovery was not made for %s", n.Addr())
	case v.Epoch <= old.Epoch:
		return wire.Errorf(wire.Refused, "%s is already in epoch %d", n.Addr(), old.Epoch)
	}
	select {
	case n.recover <- v:
		return nil
	default:
		return wire.Errorf(wire.Refused, "%s is already being recovered", n.Addr())
	}
}
