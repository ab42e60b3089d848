package clusterops

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"tuplespace.example/tsd/internal/protocol/adminapi"
	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// survivor is a node that was found with a data directory.
type survivor struct {
	adminapi.Inventory
	// via is the address that reached it, and view the latest that it knows.
	via  string
	view view.View
}

// survivors asks the seeds for their inventories, then every node that their
// views name, and so on until no address is new. unready has the answers of the
// nodes that are up but have no inventory to give.
func (c *Cluster) survivors(ctx context.Context) (found []*survivor, unready map[view.NodeID]error, _ error) {
	var failures []error
	unready = map[view.NodeID]error{}
	seeds := len(c.cfg.Seeds)
	for asked := 0; asked < len(c.addrs); {
		answers, errs := c.inventories(ctx, c.addrs[asked:])
		for i, s := range answers {
			err := errs[i]
			switch {
			case ctx.Err() != nil:
				return nil, nil, ctx.Err()
			case transient(err), is(err, wire.Refused):
				failures, unready[s.Node] = append(failures, err), err
			case err != nil:
				return nil, nil, err // it may have the best copy, so it must not be left out
			case slices.ContainsFunc(found, func(o *survivor) bool { return o.Node == s.Node }):
			case asked+i >= seeds && len(found) > 0 && s.view.Cluster != found[0].view.Cluster:
				// Another cluster's node has taken over a lost node's address.
			default:
				found = append(found, s)
				c.learnView(&s.view)
			}
		}
		asked += len(answers)
	}
	if len(found) == 0 {
		return nil, nil, noAnswer(failures)
	}
	return found, unready, nil
}

func (c *Cluster) learnView(v *view.View) {
	for _, n := range v.Nodes {
		if n.State != view.Killed {
			c.learn(n.Addr)
		}
	}
}

func (c *Cluster) inventories(ctx context.Context, addrs []string) ([]*survivor, []error) {
	answers, errs := make([]*survivor, len(addrs)), make([]error, len(addrs))
	var wg sync.WaitGroup
	for i, addr := range addrs {
		wg.Go(func() { answers[i], errs[i] = c.inventory(ctx, addr) })
	}
	wg.Wait()
	return answers, errs
}

// inventory returns, even with an error, the ID of a node that answers.
func (c *Cluster) inventory(ctx context.Context, addr string) (*survivor, error) {
	s := &survivor{via: addr}
	err := c.ask(ctx, addr, &wire.Request{Op: wire.OpInventory}, &s.Inventory)
	own := new(adminapi.Status)
	if is(err, wire.Retry) && c.ask(ctx, addr, &wire.Request{Op: wire.OpStatus}, own) == nil {
		s.Node = own.Node
	}
	if err == nil && codec.Decode(s.View, &s.view) != nil {
		err = fmt.Errorf("the inventory of %s is malformed", addr)
	}
	return s, err
}
