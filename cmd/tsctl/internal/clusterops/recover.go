package clusterops

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"sync"
	"time"

	"tuplespace.example/tsd/internal/protocol/adminapi"
	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc"
)

// restartTimeout is how long recovered nodes may take to serve again.
const restartTimeout = 2 * time.Minute

// Recovery is a plan for a new epoch, and the nodes that it was made from.
type Recovery struct {
	*adminapi.Recovery
	survivors []*survivor
}

// PlanRecovery finds the nodes that survive, and changes nothing. It refuses a
// cluster that can go on by itself.
func (c *Cluster) PlanRecovery(ctx context.Context) (*Recovery, error) {
	for deadline := time.Now().Add(c.cfg.Patience); ; {
		r, err := c.plan(ctx)
		if err != nil {
			return nil, err
		}
		// Just after a failure, or in an election, what the nodes say and what was
		// found disagree. Given time the nodes know best.
		well := r.saidToBeWell()
		if well == r.foundWell() || time.Now().After(deadline) {
			if well {
				return nil, wire.Errorf(wire.Refused, "the cluster needs no recovery: its manager has a leader, "+
					"and every bucket a copy; remove a lost node with tsctl kill")
			}
			return r, nil
		}
		if err := pause(ctx); err != nil {
			return nil, err
		}
	}
}

func (c *Cluster) plan(ctx context.Context) (*Recovery, error) {
	r := new(Recovery)
	return r, retry(ctx, c.cfg.Patience, func() error {
		found, unready, err := c.survivors(ctx)
		if err != nil {
			return err
		}
		return r.choose(found, unready)
	})
}

// choose makes the plan, unless it would shut out a node that is only starting.
func (r *Recovery) choose(found []*survivor, unready map[view.NodeID]error) (err error) {
	inventories := make([]adminapi.Inventory, len(found))
	for i, s := range found {
		inventories[i] = s.Inventory
	}
	r.survivors = found
	r.Recovery, err = adminapi.PlanRecovery(inventories, rpc.RandomID(), time.Now())
	if err != nil {
		return err
	}
	for _, n := range r.Missing {
		if err := unready[n.ID]; err != nil {
			return fmt.Errorf("%w; it may have the best copies, so wait for it, or stop it", err)
		}
	}
	return nil
}

func (r *Recovery) found(id view.NodeID) bool { return r.New.Node(id) != nil }

// survivor returns nil for a node that was not found.
func (r *Recovery) survivor(id view.NodeID) *survivor {
	i := slices.IndexFunc(r.survivors, func(s *survivor) bool { return s.Node == id })
	if i < 0 {
		return nil
	}
	return r.survivors[i]
}

// foundWell reports whether the nodes that were found should need no recovery.
func (r *Recovery) foundWell() bool {
	votes := func(id view.NodeID) bool { return r.found(id) && !r.survivor(id).LostVote }
	return len(view.Filter(r.Old.Voters, votes)) > len(r.Old.Voters)/2 && r.held(r.found)
}

// saidToBeWell reports whether the manager works, and knows of a holder for
// every bucket, even if it is one that cannot be reached from here.
func (r *Recovery) saidToBeWell() bool {
	return slices.ContainsFunc(r.survivors, func(s *survivor) bool { return s.Managed && s.view.Epoch == r.Old.Epoch }) &&
		r.held(func(id view.NodeID) bool { return r.found(id) || r.Old.Node(id).Up() })
}

// held reports whether every bucket can do without the nodes that are not
// present. A suspect cannot do without the other holders.
func (r *Recovery) held(present func(view.NodeID) bool) bool {
	return !slices.ContainsFunc(r.Old.Buckets, func(p view.Placement) bool {
		holders := view.Filter(p.Holders, present)
		return len(holders) < len(p.Holders) && len(view.Without(holders, p.Suspects)) == 0
	})
}

// Recover starts the epoch of the very plan that the operator has seen, and returns
// the cluster's status once it serves.
func (c *Cluster) Recover(ctx context.Context, r *Recovery) (*adminapi.Status, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	// An interruption would leave the nodes halted, or in two epochs.
	steady := context.WithoutCancel(ctx)
	if err := c.haltAndCheck(steady, r); err != nil {
		if resumeErr := c.tellSurvivors(steady, r, wire.OpResume); resumeErr != nil {
			return nil, fmt.Errorf("%w; a node may still be halted until it is restarted or recovered: %w", err, resumeErr)
		}
		return nil, err
	}
	if err := c.announce(steady, r); err != nil {
		return nil, fmt.Errorf("not every node took the new epoch; run tsctl recover again: %w", err)
	}
	c.addrs = nil // a node of the old epoch must not be taken at its word
	for _, s := range r.survivors {
		c.learn(s.via)
	}
	return c.awaitEpoch(ctx, r.New.Epoch)
}

// haltAndCheck stops the old epoch on every survivor, and then looks at them again. Until
// then the old manager may have gone on, and left a chosen copy behind.
func (c *Cluster) haltAndCheck(ctx context.Context, r *Recovery) error {
	if err := c.tellSurvivors(ctx, r, wire.OpHalt); err != nil {
		return fmt.Errorf("a node could not be halted, so nothing was done; run tsctl recover again: %w", err)
	}
	now, err := c.plan(ctx)
	if err != nil {
		return err
	}
	if !now.bearsOut(r) {
		return wire.Errorf(wire.Refused, "the cluster has changed since that plan, so nothing was done; run tsctl recover again")
	}
	r.New.Floor = now.New.Floor // the old history has given out IDs until now
	return nil
}

func (c *Cluster) tellSurvivors(ctx context.Context, r *Recovery, op wire.Op) error {
	return r.eachSurvivor(func(addr string) error {
		return retry(ctx, c.cfg.Patience, func() error { return c.ask(ctx, addr, &wire.Request{Op: op}, nil) })
	})
}

// eachSurvivor runs f for all their addresses at once, and returns the first error.
func (r *Recovery) eachSurvivor(f func(addr string) error) error {
	errs := make([]error, len(r.survivors))
	var wg sync.WaitGroup
	for i, s := range r.survivors {
		wg.Go(func() { errs[i] = f(s.via) })
	}
	wg.Wait()
	return cmp.Or(errs...)
}

// bearsOut reports whether an earlier plan has the same nodes, none of which has
// started again, the same view, and choices that are as good as they were.
func (r *Recovery) bearsOut(earlier *Recovery) bool {
	if r.Old.Epoch != earlier.Old.Epoch || r.Old.Number != earlier.Old.Number || len(r.survivors) != len(earlier.survivors) {
		return false
	}
	for _, was := range earlier.survivors {
		s := r.survivor(was.Node)
		if s == nil || s.Incarnation != was.Incarnation {
			return false
		}
	}
	for bucket, choice := range earlier.Choices {
		if !r.StillGood(bucket, choice, &r.survivor(choice.Node).Inventory) {
			return false
		}
	}
	return true
}

func (c *Cluster) announce(ctx context.Context, r *Recovery) error {
	body, _ := json.Marshal(adminapi.Recover{View: codec.Append(nil, r.New)}) // bytes always encode
	return r.eachSurvivor(func(addr string) error { return c.order(ctx, addr, body, r.New) })
}

// order moves one node to the epoch. The node refuses a repeat of an order whose
// reply was lost, so a refusal counts only if the node is not in that very epoch.
func (c *Cluster) order(ctx context.Context, addr string, body []byte, first *view.View) error {
	return retry(ctx, c.cfg.Patience, func() error {
		err := c.ask(ctx, addr, &wire.Request{Op: wire.OpRecover, Body: body}, nil)
		if !is(err, wire.Refused) {
			return err
		}
		s, lookErr := c.inventory(ctx, addr)
		if lookErr == nil && s.view.Epoch == first.Epoch && !s.view.Ancestry().Forks(first.Ancestry()) {
			return nil
		}
		return wire.Errorf(wire.Retry, "%v", err)
	})
}

func (c *Cluster) awaitEpoch(ctx context.Context, epoch uint64) (s *adminapi.Status, err error) {
	err = retry(ctx, restartTimeout, func() (err error) {
		s, err = c.Status(ctx)
		if err == nil && (s.Epoch != epoch || !well(s) || s.Buckets.Unavailable+s.Buckets.ReadOnly > 0) {
			err = wire.Errorf(wire.Unavailable, "%s", cmp.Or(s.Trouble, "some buckets are unavailable, or have too few copies to write"))
		}
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("epoch %d has begun, but does not serve yet; follow it with tsctl status: %w", epoch, err)
	}
	return s, nil
}
