package bootstrap

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"

	"tuplespace.example/tsd/internal/node/driver"
	"tuplespace.example/tsd/internal/protocol/adminapi"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc"
)

// rebuild replaces a node whose consensus log is damaged. Such a node must never
// vote again under its ID, so it has the manager kill it, and then joins as a new one.
//
// Nothing here judges whether the node's data may go. The manager declares a node
// killed only when every bucket and the majority can do without it, and that it
// decides at all shows that it works.
type rebuild struct {
	stop   context.CancelFunc
	worker sync.WaitGroup
	// asked tells the node's own kill from an operator's, after which it stays out.
	asked atomic.Bool
}

// startRebuild does nothing for a node that has its vote.
func (n *Node) startRebuild(h *driver.Driver) *rebuild {
	r := new(rebuild)
	ctx, stop := context.WithCancel(n.closing)
	r.stop = stop
	if err := h.LostVote(); err != nil {
		n.plan.Logger.Error("running without a vote", "why", err)
		id := n.dir.ID()
		r.worker.Go(func() { r.askToBeKilled(ctx, n, h, id) })
	}
	return r
}

// end reports whether the node had asked to be killed.
func (r *rebuild) end() bool {
	r.stop()
	r.worker.Wait()
	return r.asked.Load()
}

func (r *rebuild) askToBeKilled(ctx context.Context, n *Node, h *driver.Driver, id view.NodeID) {
	timeout := h.View().Settings.FailureTimeout
	var lastRefusal string
	for sleep(ctx, timeout/2) {
		var status adminapi.Status
		h.Describe(&status)
		if status.ManagerLeader == "" || !h.Admitted() {
			continue
		}
		self := h.View().Node(id)
		if self == nil || self.Doomed {
			return
		}
		r.asked.Store(true)
		asking, cancel := context.WithTimeout(ctx, 10*timeout)
		err := rpc.Ask(asking, n.linkConfig(nil), status.ManagerLeader, &wire.Request{Op: wire.OpKill, Node: id}, nil)
		cancel()
		if err != nil && ctx.Err() == nil && err.Error() != lastRefusal {
			lastRefusal = err.Error()
			n.plan.Logger.Warn("this node cannot be replaced yet", "why", err)
		}
	}
}

// rejoin makes the killed node a new one, in the cluster of its last view. With that
// view saved, it finds the cluster again even if it was never given --join.
func (n *Node) rejoin() error {
	old, v := n.dir.ID(), n.dir.View()
	if err := n.dir.Retire(); err != nil {
		return fmt.Errorf("cannot empty data directory %s: %w", n.dir.Path, err)
	}
	if err := n.dir.SaveView(v); err != nil {
		return err
	}
	n.plan.Logger.Warn("joining as a new node, in place of one whose consensus log was damaged", "old", old.String(), "node", n.dir.ID().String())
	return errAgain
}
