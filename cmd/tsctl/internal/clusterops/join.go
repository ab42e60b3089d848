package clusterops

import (
	"context"
	"encoding/json"
	"time"

	"tuplespace.example/tsd/internal/protocol/adminapi"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// Join tells the node on standby at addr to join the cluster, and returns it
// once it has all its copies. Progress is in bytes. For a node that is already
// in the cluster it only waits, so a Join that was interrupted can be repeated.
func (c *Cluster) Join(ctx context.Context, addr string, progress Progress) (adminapi.Node, error) {
	s, err := c.managedStatus(ctx)
	if err != nil {
		return adminapi.Node{}, err
	}
	own, err := c.statusOf(ctx, addr)
	if err != nil {
		return adminapi.Node{}, err
	}
	n, listed := nodeOf(s, own.Node)
	if !listed || n.State == view.Killed.String() {
		if err := c.enlist(ctx, addr, s); err != nil {
			return adminapi.Node{}, err
		}
	}
	return c.awaitJoin(ctx, addr, progress)
}

func (c *Cluster) enlist(ctx context.Context, addr string, s *adminapi.Status) error {
	addrs := []string{s.ManagerLeader}
	for _, n := range s.Nodes {
		if n.State != view.Killed.String() && n.Addr != s.ManagerLeader {
			addrs = append(addrs, n.Addr)
		}
	}
	body, _ := json.Marshal(adminapi.Enlist{Addrs: addrs}) // strings always encode
	return retry(ctx, c.cfg.Patience, func() error {
		return c.ask(ctx, addr, &wire.Request{Op: wire.OpEnlist, Body: body}, nil)
	})
}

func (c *Cluster) awaitJoin(ctx context.Context, addr string, progress Progress) (adminapi.Node, error) {
	for seen := time.Now(); ; {
		// The node is asked for its ID each time: one that was killed takes a new one.
		own, err := c.statusOf(ctx, addr)
		if err != nil {
			return adminapi.Node{}, err
		}
		s, err := c.managedStatus(ctx)
		if err != nil {
			return adminapi.Node{}, err
		}
		n, listed := nodeOf(s, own.Node)
		switch {
		case n.State == view.Spare.String(), n.State == view.Live.String() && n.Incoming == 0 && own.Trouble == "":
			return n, nil
		case listed && n.State != view.Down.String() && n.State != view.Killed.String():
			seen = time.Now()
			progress(n.CopiedBytes, n.TotalBytes)
		case time.Since(seen) > 3*c.cfg.Patience:
			return n, wire.Errorf(wire.Unavailable, "%s keeps trying to join, but is not admitted; see its log. It says: %s", addr, own.Trouble)
		}
		if err := pause(ctx); err != nil {
			return n, err
		}
	}
}
