package clusterops

import (
	"context"
	"fmt"
	"strings"

	"tuplespace.example/tsd/internal/protocol/adminapi"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc"
	"tuplespace.example/tsd/internal/transport/frameconn"
)

// Kill removes the node that an ID or an address names, and returns it once it
// is killed. Progress counts the buckets that it has handed over.
func (c *Cluster) Kill(ctx context.Context, name string, progress Progress) (adminapi.Node, error) {
	n, err := c.find(ctx, name)
	if err != nil {
		return adminapi.Node{}, err
	}
	killed := adminapi.Node{ID: n.ID, Addr: n.Addr, State: view.Killed.String(), Role: n.Role.String()}
	if n.State == view.Killed {
		return killed, nil
	}
	if err := c.askLeader(ctx, &wire.Request{Op: wire.OpKill, Node: n.ID}); err != nil {
		return adminapi.Node{}, err
	}
	if err := c.awaitKill(ctx, n.ID, progress); err != nil {
		return adminapi.Node{}, fmt.Errorf("%s is on its way out, and the cluster will finish killing it: %w", n.Addr, err)
	}
	return killed, nil
}

// find looks only in the view, since the node itself may be dead.
func (c *Cluster) find(ctx context.Context, name string) (*view.Node, error) {
	l, err := rpc.Dial(ctx, c.cfg)
	if err != nil {
		return nil, err
	}
	defer l.Close()
	v := l.View()
	for _, spelling := range []string{name, frameconn.WithPort(name)} {
		n := v.Find(spelling)
		if n != nil {
			return n, unambiguous(v, spelling)
		}
	}
	return nil, wire.Errorf(wire.Invalid, "the cluster has no node %q; give an address or an ID as tsctl status shows it", name)
}

// unambiguous refuses an address that several nodes have, or a kill that was meant
// for a dead node would remove its replacement.
func unambiguous(v *view.View, addr string) error {
	var nodes []string
	for _, n := range v.Nodes {
		if n.Addr == addr && n.State != view.Killed {
			nodes = append(nodes, fmt.Sprintf("%v (%v)", n.ID, n.State))
		}
	}
	if len(nodes) < 2 {
		return nil
	}
	return wire.Errorf(wire.Invalid, "%s is the address of %s; give the ID of the one to kill", addr, strings.Join(nodes, " and "))
}

func (c *Cluster) awaitKill(ctx context.Context, id view.NodeID, progress Progress) error {
	for copies := 0; ; {
		s, err := c.managedStatus(ctx)
		if err != nil {
			return err
		}
		n, listed := nodeOf(s, id)
		if !listed || n.State == view.Killed.String() {
			return nil
		}
		copies = max(copies, n.Copies)
		progress(int64(copies-n.Copies), int64(copies))
		if err := pause(ctx); err != nil {
			return err
		}
	}
}
