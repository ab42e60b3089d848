package clusterops

import (
	"context"
	"encoding/json"
	"time"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// Set changes the cluster's settings, and returns once the manager has decided so.
func (c *Cluster) Set(ctx context.Context, a view.Amendment) error {
	s, err := c.managedStatus(ctx)
	if err != nil {
		return err
	}
	if s.ClusterVersion < view.NewestVersion {
		return wire.Errorf(wire.Unsupported, "the cluster is at version %d, and this tsctl needs version %d; upgrade the servers first",
			s.ClusterVersion, view.NewestVersion)
	}
	if old, err := time.ParseDuration(s.Settings.FailureTimeout); err == nil && a.FailureTimeout != 0 {
		c.cfg.Patience += old // the manager first waits out the read leases, which are a part of that
	}
	body, _ := json.Marshal(a) // strings and numbers always encode
	return c.askLeader(ctx, &wire.Request{Op: wire.OpSet, Body: body})
}

// askLeader gives the manager's leader an order that is safe to repeat.
func (c *Cluster) askLeader(ctx context.Context, r *wire.Request) error {
	return retry(ctx, c.cfg.Patience, func() error {
		s, err := c.managedStatus(ctx)
		if err != nil {
			return err
		}
		return c.ask(ctx, s.ManagerLeader, r, nil)
	})
}
