package bootstrap

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"time"

	"tuplespace.example/tsd/internal/dataplane/server"
	"tuplespace.example/tsd/internal/node/discovery"
	"tuplespace.example/tsd/internal/node/driver"
	"tuplespace.example/tsd/internal/protocol/adminapi"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc"
)

// phase is the part of its life that a node is in.
type phase struct {
	node view.NodeID
	// driver is nil until the node runs in a cluster, and doing then says why.
	driver  *driver.Driver
	doing   string
	standby bool
	agent   *discovery.Agent
	// cluster is the name of the one that driver runs in. Most HTTP requests ask for it.
	cluster string
}

// errAgain ends an incarnation, to start the next.
var errAgain = errors.New("the node starts again")

// live runs the node's incarnations, until it is closed, is killed or fails.
func (n *Node) live() error {
	if err := n.listenForOldPeers(); err != nil && n.closing.Err() == nil {
		return err
	}
	seeds, standby := n.plan.Join, n.plan.Standby
	for n.closing.Err() == nil {
		err := n.rejoinIfReplaced()
		if err == nil && (n.killed() || standby && n.dir.View() == nil) {
			seeds, err = n.standBy()
			standby = false
		}
		if err == nil {
			err = n.incarnate(seeds)
		}
		if errors.Is(err, context.Canceled) {
			return nil
		}
		if !errors.Is(err, errAgain) {
			return err
		}
	}
	return nil
}

func (n *Node) killed() bool {
	v := n.dir.View()
	if v != nil {
		self := v.Node(n.dir.ID())
		return self != nil && self.State == view.Killed
	}
	return false
}

// standBy waits for tsctl join, and returns the cluster's addresses. A node that
// was killed joins as a new one: its ID never returns.
func (n *Node) standBy() (seeds []string, err error) {
	doing := "it is on standby, waiting for tsctl join " + n.Addr()
	if n.killed() {
		doing = "it was killed, and stays out until tsctl join " + n.Addr()
	}
	n.plan.Logger.Info("on standby", "why", doing)
	n.phase.Store(&phase{node: n.dir.ID(), doing: doing, standby: true})
	select {
	case seeds = <-n.enlist:
	case <-n.closing.Done():
		return nil, n.closing.Err()
	}
	if n.killed() {
		err = n.dir.Retire()
	}
	return seeds, err
}

func (n *Node) incarnate(seeds []string) error {
	search := discovery.Config{
		Addr: n.Addr(), Name: n.plan.Discover, Seeds: seeds, Expect: n.plan.Expect, CanFound: n.plan.server.Role.Manages(),
		Dir: n.dir.Path, Secret: n.creds.Secret, Logger: n.plan.Logger,
		Dial: func(ctx context.Context, addr string) (net.Conn, error) {
			return n.port.Dial(ctx, addr, wire.TagDiscovery)
		},
	}
	if err := search.Check(); err != nil {
		return configError{err}
	}
	agent, err := discovery.Start(search)
	if err != nil {
		return err
	}
	defer agent.Close()
	now := phase{node: n.dir.ID(), doing: "it is looking for its cluster", agent: agent}
	if n.dir.View() == nil {
		n.phase.Store(new(now))
		if err := n.enter(agent, seeds); err != nil {
			return err
		}
	}
	v := n.dir.View()
	n.plan.warnOfIgnored(v.Settings)
	now.doing = "it is reading its data"
	n.phase.Store(new(now))
	// A node of the release that wrote format 1 may have been left running. Its read
	// lease lasts most of a failure timeout, which is far longer than today's fence.
	if n.dir.FormatAtOpen == 1 && !sleep(n.closing, v.Settings.FailureTimeout) {
		return n.closing.Err()
	}
	agent.Formed(v.Cluster, func() []string { return n.members(v) })

	now.driver, err = driver.Start(driver.Config{
		Dir: n.dir, Server: n.plan.server, Dial: n.port.Dial, Operate: n.operate, Stranger: n.noteStranger, Logger: n.plan.Logger,
		Seeds: func() []string { return slices.Concat(seeds, agent.Heard()) }, Transferring: n.frontEnd.budget.InUse,
	})
	if err != nil {
		return err
	}
	now.cluster = adminapi.ClusterName(v)
	n.phase.Store(new(now))
	return n.run(now.driver)
}

// members returns the addresses of the cluster's nodes that are up.
func (n *Node) members(v *view.View) []string {
	running := n.phase.Load().driver
	if running != nil {
		v = running.View()
	}
	return upAddrs(v)
}

func upAddrs(v *view.View) (addrs []string) {
	for _, node := range v.Nodes {
		if node.Up() {
			addrs = append(addrs, node.Addr)
		}
	}
	return addrs
}

// enter founds or finds a cluster, and saves its view.
func (n *Node) enter(agent *discovery.Agent, seeds []string) (err error) {
	outcome := discovery.Outcome{Found: true}
	if len(seeds) > 0 || n.plan.Discover != "" {
		outcome, err = agent.Wait(n.closing)
		if err != nil {
			return err
		}
	}
	if outcome.Found {
		n.plan.Logger.Info("founding a cluster")
		self := view.Node{ID: n.dir.ID(), Addr: n.Addr(), Role: n.plan.server.Role}
		return n.dir.SaveView(view.Genesis(rpc.RandomID(), n.plan.settings, self))
	}
	for n.closing.Err() == nil {
		l, err := rpc.Dial(n.closing, n.linkConfig(slices.Concat(outcome.Addrs, seeds)))
		if err != nil {
			if sleep(n.closing, 100*time.Millisecond) {
				n.plan.Logger.Warn("cannot join yet", "error", err)
			}
			continue
		}
		v := l.View()
		l.Close()
		if v.Cluster == outcome.Cluster {
			return n.dir.SaveView(v)
		}
		sleep(n.closing, 100*time.Millisecond)
	}
	return n.closing.Err()
}

// linkConfig makes this node a client of the cluster, trusted for its secret.
func (n *Node) linkConfig(seeds []string) rpc.Config {
	return rpc.Config{
		Seeds: seeds, Patience: 5 * time.Second,
		Connect: func(ctx context.Context, addr string) (net.Conn, error) { return n.port.Dial(ctx, addr, wire.TagHop) },
	}
}

// checkDir refuses a directory that does not go with the flags, before anything
// in it has changed.
func (n *Node) checkDir() error {
	v := n.dir.View()
	if v == nil {
		if !n.plan.server.Role.Manages() && !n.plan.seeks() && !n.plan.Standby {
			return configError{errors.New("a node with --role server cannot found a cluster; give it --join, --discover or --standby")}
		}
		return nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), 500*time.Millisecond)
	defer cancel()
	others := slices.DeleteFunc(slices.Clone(n.plan.Join), func(addr string) bool { return addr == n.Addr() })
	answers := make(chan adminapi.Status, len(others))
	for _, addr := range others {
		go func() {
			var status adminapi.Status
			_ = rpc.Ask(ctx, n.linkConfig(nil), addr, &wire.Request{Op: wire.OpStatus}, &status) // it may well be down
			answers <- status
		}()
	}
	var err error
	for range others {
		status := <-answers
		switch {
		case status.Cluster == "":
		case status.Cluster == adminapi.ClusterName(v):
			return nil
		case len(status.Nodes) == 1 && v.Find(status.Addr) != nil:
			// It is one of ours that has lost its directory, and stops once this node dials it.
		default:
			err = fmt.Errorf("data directory %s belongs to cluster %s, but %s is in cluster %s; choose another with --data-dir",
				n.dir.Path, adminapi.ClusterName(v), status.Addr, status.Cluster)
		}
	}
	return err
}

// run waits for the end of an incarnation, and says what comes next.
func (n *Node) run(h *driver.Driver) error {
	rebuilding := n.startRebuild(h)
	recovered, outcome := n.awaitEnd(h)
	rebuilding.end()
	n.phase.Store(&phase{node: n.dir.ID(), doing: "it is stopping"})
	if err := h.Close(); err != nil {
		return err
	}
	if err := n.rejoinIfReplaced(); err != nil {
		return err
	}
	if errors.Is(outcome, server.ErrKilled) {
		n.plan.Logger.Info("this node was killed, and exits")
		return nil
	}
	if recovered != nil {
		n.plan.Logger.Warn("starting a new epoch, after a forced recovery", "epoch", recovered.Epoch)
		if err := n.dir.SaveView(recovered); err != nil {
			return err
		}
	}
	return outcome
}

// awaitEnd returns why an incarnation ends, and the plan if that is a recovery.
func (n *Node) awaitEnd(h *driver.Driver) (recovered *view.View, outcome error) {
	for {
		select {
		case <-n.closing.Done():
			n.frontEnd.dismiss()
			if !n.abrupt.Load() {
				h.HandOver()
			}
			return nil, nil
		case v := <-n.recover:
			// A repeated order may have been accepted while the last incarnation ended.
			if v.Epoch > h.View().Epoch {
				return v, errAgain
			}
		case addr := <-n.strangers:
			if err := n.checkStranger(addr, h.View()); err != nil {
				return nil, err
			}
		case <-h.Done():
			return nil, n.exitReason(h)
		}
	}
}

func (n *Node) exitReason(h *driver.Driver) error {
	err := h.Err()
	switch {
	case errors.Is(err, server.ErrKilled) && !h.Admitted():
		return errAgain // it was killed while it was down, so it stands by
	case errors.Is(err, server.ErrStale):
		n.plan.Logger.Warn("starting again", "why", err)
		return errAgain
	default:
		return err
	}
}
