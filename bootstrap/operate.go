package bootstrap

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"tuplespace.example/tsd/internal/buildinfo"
	"tuplespace.example/tsd/internal/protocol/adminapi"
	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// orders carry an operator's word to the goroutine that runs the node's life.
type orders struct {
	enlist  chan []string
	recover chan *view.View
}

func newOrders() orders { return orders{make(chan []string), make(chan *view.View, 1)} }

func (n *Node) ready() error {
	now := n.phase.Load()
	if now.driver == nil {
		return errors.New(now.doing)
	}
	return now.driver.Ready()
}

func (n *Node) status() adminapi.Status {
	now := n.phase.Load()
	status := adminapi.Status{Node: now.node, Addr: n.Addr(), Release: buildinfo.Version(), Nodes: []adminapi.Node{}, History: []adminapi.Change{}}
	if now.driver != nil {
		now.driver.Describe(&status)
	} else {
		status.Trouble = now.doing
	}
	if now.agent != nil {
		status.Clash = now.agent.Clash()
	}
	return status
}

func (n *Node) stats() adminapi.Stats {
	h := n.phase.Load().driver
	if h != nil {
		return h.Stats()
	}
	return adminapi.Stats{}
}

// operate runs an operation on the node.
func (n *Node) operate(ctx context.Context, r *wire.Request) *wire.Result {
	var answer any = struct{}{}
	var err *wire.Error
	now := n.phase.Load()
	switch {
	case r.Op == wire.OpStatus:
		answer = n.status()
	case r.Op == wire.OpEnlist:
		err = n.takeEnlist(ctx, now, r.Body)
	case now.driver == nil:
		err = wire.Errorf(wire.Retry, "%s is not running in a cluster: %s", n.Addr(), now.doing)
	case r.Op == wire.OpKill:
		err = now.driver.Kill(ctx, r.Node)
	case r.Op == wire.OpSet:
		var amendment view.Amendment
		if json.Unmarshal(r.Body, &amendment) != nil {
			return wire.Errorf(wire.Invalid, "the settings are malformed").Result()
		}
		err = now.driver.Set(ctx, amendment)
	case r.Op == wire.OpHalt || r.Op == wire.OpResume:
		now.driver.Halt(r.Op == wire.OpHalt)
	case r.Op == wire.OpInventory:
		answer = now.driver.Inventory()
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
	var order adminapi.Enlist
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
	var order adminapi.Recover
	v, old := new(view.View), now.driver.View()
	switch {
	case json.Unmarshal(body, &order) != nil || codec.Decode(order.View, v) != nil:
		return wire.Errorf(wire.Invalid, "the plan of recovery is malformed")
	case v.Cluster != old.Cluster || len(v.Buckets) != len(old.Buckets) || v.Node(now.node) == nil:
		return wire.Errorf(wire.Refused, "the plan of recovery was not made for %s", n.Addr())
	case v.Epoch <= old.Epoch:
		return wire.Errorf(wire.Refused, "%s is already in epoch %d", n.Addr(), old.Epoch)
	case v.Node(now.node).Incarnation != now.driver.Inventory().Incarnation:
		// The new view would vouch for a run whose copies nobody has looked at.
		return wire.Errorf(wire.Refused, "%s has started again since the plan of recovery was made", n.Addr())
	case !now.driver.Halted():
		// It may have acknowledged writes that the chosen copies lack.
		return wire.Errorf(wire.Refused, "%s was not halted for the recovery; run tsctl recover again, with a tsctl as new as the node", n.Addr())
	}
	select {
	case n.recover <- v:
		return nil
	default:
		return wire.Errorf(wire.Refused, "%s is already being recovered", n.Addr())
	}
}
