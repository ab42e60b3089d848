package bootstrap

import (
	"context"
	"fmt"
	"sync"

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
//
// The data directory records that the node has asked. Also after a restart, that tells
// its own kill from an operator's, after which it stays out.
type rebuild struct {
	stop   context.CancelFunc
	worker sync.WaitGroup
}

// startRebuild does nothing for a node that has its vote.
func (n *Node) startRebuild(h *driver.Driver) *rebuild {
	r := new(rebuild)
	ctx, stop := context.WithCancel(n.closing)
	r.stop = stop
	if err := h.LostVote(); err != nil {
		n.plan.Logger.Error("running without a vote", "why", err)
		id := n.dir.ID()
		r.worker.Go(func() { n.askToBeKilled(ctx, h, id) })
	} else if err := n.dir.SetReplacing(false); err != nil {
		n.plan.Logger.Warn("if this node is killed, it may join again as a new one", "why", err)
	}
	return r
}

func (r *rebuild) end() {
	r.stop()
	r.worker.Wait()
}

func (n *Node) askToBeKilled(ctx context.Context, h *driver.Driver, id view.NodeID) {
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
		err := n.dir.SetReplacing(true)
		if err == nil {
			asking, cancel := context.WithTimeout(ctx, 10*timeout)
			err = rpc.Ask(asking, n.linkConfig(nil), status.ManagerLeader, &wire.Request{Op: wire.OpKill, Node: id}, nil)
			cancel()
		}
		if err != nil && ctx.Err() == nil && err.Error() != lastRefusal {
			lastRefusal = err.Error()
			n.plan.Logger.Warn("this node cannot be replaced yet", "why", err)
		}
	}
}

// rejoinIfReplaced makes a node that was killed at its own request a new one, in the
// cluster of its last view, and then returns errAgain. By that view it finds the
// cluster even if it was never given --join.
func (n *Node) rejoinIfReplaced() error {
	asked, err := n.dir.Replacing()
	if err != nil || !asked || !n.killed() {
		return err
	}
	old := n.dir.ID()
	if err := n.dir.Retire(); err != nil {
		return fmt.Errorf("cannot empty data directory %s: %w", n.dir.Path, err)
	}
	n.plan.Logger.Warn("joining as a new node, in place of one whose consensus log was damaged", "old", old.String(), "node", n.dir.ID().String())
	return errAgain
}
