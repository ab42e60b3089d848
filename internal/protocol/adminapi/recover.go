package admin

import (
	"errors"
	"fmt"
	"slices"

	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// Enlist is the body of wire.OpEnlist.
type Enlist struct {
	// Addrs are addresses of the cluster to join.
	Addrs []string `json:"addrs"`
}

// Inventory answers wire.OpInventory.
type Inventory struct {
	Node        view.NodeID `json:"node"`
	Addr        string      `json:"addr"`
	Role        view.Role   `json:"role"`
	Incarnation uint64      `json:"incarnation"`
	// Managed is whether a leader of the manager answers the node.
	Managed bool `json:"managed"`
	// View is the node's latest view, encoded.
	View []byte `json:"view"`
	// Copies has an element for each bucket.
	Copies []Copy `json:"copies"`
}

// Copy describes a node's copy of a bucket. It is zero if there is none.
type Copy struct {
	End    wire.Position `json:"end"`
	Tuples int           `json:"tuples"`
}

// Recover is the body of wire.OpRecover. The node restarts in the new epoch.
type Recover struct {
	// View is the epoch's first view, encoded.
	View []byte `json:"view"`
}

// Recovery is a plan for a new epoch, made of the nodes that were found.
type Recovery struct {
	// Old is the latest view that any of them knew, and New the epoch's first.
	Old, New *view.View
	// Missing are the nodes of Old that were not found, and will stay out.
	Missing []view.Node
	// Choices has an element for each bucket.
	Choices []Choice
}

// Choice is the copy of a bucket that a recovery keeps.
type Choice struct {
	Node view.NodeID
	Copy
	// Whole is whether Old shows the copy to have every acknowledged write. A
	// later view that only missing nodes knew could still have more.
	Whole bool
}

// epochViews is the gap between the view numbers of epochs, so that no number
// that only lost nodes knew is used again.
const epochViews = 1_000_000

// PlanRecovery ranks the copies that were found, and plans an epoch in which the
// best copy of each bucket is its only holder.
func PlanRecovery(found []Inventory) (*Recovery, error) {
	old, found, err := latestView(found)
	if err != nil {
		return nil, err
	}
	v := &view.View{Cluster: old.Cluster, Epoch: old.Epoch + 1, Version: old.Version + 1, Settings: old.Settings}
	v.Number = (old.Number/epochViews + 1) * epochViews
	v.History = []view.Change{{Number: v.Number, Reason: view.Recovered}}
	v.Settings.Expect = 0
	for _, inv := range found {
		v.Nodes = append(v.Nodes, view.Node{
			ID: inv.Node, Addr: inv.Addr, Role: inv.Role, State: view.Live, Incarnation: inv.Incarnation, Joined: true,
		})
		if v.Voters == nil && inv.Role.Manages() {
			v.Voters = []view.NodeID{inv.Node}
		}
	}
	if v.Voters == nil {
		return nil, errors.New("none of the nodes found can be a manager; restart one with --role both")
	}
	r := &Recovery{Old: old, New: v}
	for _, n := range old.Nodes {
		if v.Node(n.ID) == nil && n.State != view.Killed {
			r.Missing = append(r.Missing, n)
		}
	}
	for b := range old.Buckets {
		c, ok := choose(found, b, &old.Buckets[b])
		if !ok {
			return nil, errors.New("none of the nodes found is a server; start one that is")
		}
		only := []view.NodeID{c.Node}
		r.Choices = append(r.Choices, c)
		v.Buckets = append(v.Buckets, view.Placement{
			Since: v.Number, Primary: c.Node, Members: only, Holders: only, Goal: only, GoalPrimary: c.Node, Writers: only,
		})
	}
	return r, nil
}

// latestView returns the latest view that was found, and each node once.
func latestView(found []Inventory) (latest *view.View, nodes []Inventory, err error) {
	for _, inv := range found {
		v := new(view.View)
		if err := codec.Decode(inv.View, v); err != nil || len(inv.Copies) != len(v.Buckets) {
			return nil, nil, fmt.Errorf("the inventory of %s is malformed", inv.Addr)
		}
		if latest != nil && v.Cluster != latest.Cluster {
			return nil, nil, fmt.Errorf("%s and %s belong to different clusters; name the nodes of one", found[0].Addr, inv.Addr)
		}
		if v.After(latest) {
			latest = v
		}
		if !slices.ContainsFunc(nodes, func(o Inventory) bool { return o.Node == inv.Node }) {
			nodes = append(nodes, inv)
		}
	}
	if latest == nil {
		return nil, nil, errors.New("no node with a data directory was found; start those that survive")
	}
	return latest, nodes, nil
}

// choose ranks a bucket's copies by their last view, their end and their node's ID.
func choose(found []Inventory, bucket int, old *view.Placement) (best Choice, ok bool) {
	whole := old.Since == 0
	for _, inv := range found {
		c := inv.Copies[bucket]
		if !inv.Role.Serves() {
			continue
		}
		if !ok || c.End.After(best.End) || c.End == best.End && inv.Node > best.Node {
			best, ok = Choice{Node: inv.Node, Copy: c}, true
		}
		trusted := slices.Contains(old.Holders, inv.Node) && !slices.Contains(old.Suspects, inv.Node)
		whole = whole || trusted && c.End.View >= old.Activated
	}
	best.Whole = whole
	return best, ok
}
