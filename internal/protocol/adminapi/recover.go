package adminapi

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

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
	// Doubted is as in wire.Heartbeat.
	Doubted uint64 `json:"doubted"`
	// Supports is the newest cluster version that the node can run.
	Supports int `json:"supports"`
	// LostVote is whether the node's consensus log is damaged.
	LostVote bool `json:"lost_vote,omitempty"`
	// Managed is whether a leader of the manager answers the node.
	Managed bool `json:"managed"`
	// View is the node's latest view, encoded.
	View []byte `json:"view"`
	// Copies has an element for each bucket, and LastID is the highest that any has given a tuple.
	Copies []Copy `json:"copies"`
	LastID uint64 `json:"last_id"`
}

// Copy describes a node's copy of a bucket. It is zero if there is none.
type Copy struct {
	End    wire.Position `json:"end"`
	Tuples int           `json:"tuples"`
}

// Recover is the body of wire.OpRecover. The node, which must be halted, restarts in the new epoch.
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
	// Crashed is whether it would be whole, but that every holder found may have
	// lost the end of its log, as one does that crashes with --sync background.
	Crashed bool
}

// epochViews is the gap between the view numbers of epochs, so that no number
// that only lost nodes knew is used again.
const epochViews = 1_000_000

// PlanRecovery ranks the copies that were found, and plans an epoch in which the
// best copy of each bucket is its only holder. lineage is a fresh random number,
// which tells this epoch from one of the same number that others recover apart.
func PlanRecovery(found []Inventory, lineage uint64, now time.Time) (*Recovery, error) {
	old, found, err := latestView(found)
	if err != nil {
		return nil, err
	}
	v := &view.View{
		Cluster: old.Cluster, ClusterVersion: old.ClusterVersion, Epoch: old.Epoch + 1, Lineage: lineage,
		Version: old.Version + 1, Settings: old.Settings,
	}
	v.Upgrade()
	v.Number = (old.Number/epochViews + 1) * epochViews
	v.History = []view.Change{{Number: v.Number, Reason: view.Recovered}}
	v.Settings.Expect = 0
	highest := old.Floor
	for _, inv := range found {
		highest = max(highest, inv.LastID)
		v.Nodes = append(v.Nodes, view.Node{
			ID: inv.Node, Addr: inv.Addr, Role: inv.Role, State: view.Live, Incarnation: inv.Incarnation, Joined: true,
		})
		if v.Voters == nil && inv.Role.Manages() {
			v.Voters = []view.NodeID{inv.Node}
		}
	}
	v.Floor = view.Leap(highest, now)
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
		c, ok := choose(found, b, old)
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
	if len(found) == 0 {
		return nil, nil, errors.New("no node with a data directory was found; start those that survive")
	}
	views, newest := make([]*view.View, len(found)), 0
	for i, inv := range found {
		views[i] = new(view.View)
		err := codec.Decode(inv.View, views[i])
		if err != nil || len(inv.Copies) != len(views[i].Buckets) {
			return nil, nil, fmt.Errorf("the inventory of %s is malformed", inv.Addr)
		}
		if inv.Supports < view.NewestVersion {
			return nil, nil, fmt.Errorf("%s runs an older tsd than this tsctl; upgrade the survivors first", inv.Addr)
		}
		if views[i].After(views[newest]) {
			newest = i
		}
	}
	latest = views[newest]
	for i, inv := range found {
		if views[i].Cluster != latest.Cluster || len(inv.Copies) != len(latest.Buckets) {
			return nil, nil, fmt.Errorf("%s and %s belong to different clusters; name the nodes of one", inv.Addr, found[newest].Addr)
		}
		if !leadsTo(views[i], inv.Node, latest) {
			return nil, nil, fmt.Errorf("%s (epoch %d) and %s (epoch %d) have different histories, which cannot be merged; "+
				"stop the nodes of the one that you give up, and run tsctl recover again", inv.Addr, views[i].Epoch, found[newest].Addr, latest.Epoch)
		}
		if !slices.ContainsFunc(nodes, func(o Inventory) bool { return o.Node == inv.Node }) {
			nodes = append(nodes, inv)
		}
	}
	return latest, nodes, nil
}

// leadsTo reports whether a node's view v is of the history that latest goes on with.
// The ends of logs from different histories cannot be compared.
func leadsTo(v *view.View, node view.NodeID, latest *view.View) bool {
	if v.Epoch != latest.Epoch {
		// The later recovery counted on the node, which then missed its order.
		return latest.Node(node) != nil
	}
	// Views that were stored in format 1 have no lineage, but two recoveries apart share no node.
	shared := slices.ContainsFunc(v.Nodes, func(n view.Node) bool { return latest.Node(n.ID) != nil })
	return shared && !v.Ancestry().Forks(latest.Ancestry())
}

// standing is what a view shows of a node's copy of a bucket.
type standing int

const (
	// partial is a learner's copy, or an old member's, and may lack any write.
	partial standing = iota
	// crashed is a holder's that may have lost the end of its log.
	crashed
	// whole is a holder's, which has every acknowledged write.
	whole
)

func (inv *Inventory) standing(bucket int, old *view.View) standing {
	p := &old.Buckets[bucket]
	if old.Node(inv.Node) == nil || !slices.Contains(p.Holders, inv.Node) || inv.Copies[bucket].End.View < p.Activated {
		return partial
	}
	if inv.crashedSince(old) || slices.Contains(p.Suspects, inv.Node) {
		return crashed
	}
	return whole
}

// crashedSince reports whether the node may have lost the end of its log after old.
// The manager marks a suspect as it admits it, so the view knows nothing of a crash
// since the manager was lost.
func (inv *Inventory) crashedSince(old *view.View) bool {
	known := old.Node(inv.Node)
	if known == nil {
		return inv.Doubted > 0
	}
	return inv.Doubted > known.Incarnation
}

// choose picks a holder's whole copy if there is one, however far another's log
// seems to reach: only a holder is known to have every acknowledged write. Otherwise
// it ranks the copies by their ends, their standing and their nodes' IDs.
func choose(found []Inventory, bucket int, old *view.View) (_ Choice, ok bool) {
	type candidate struct {
		Choice
		standing standing
	}
	var all, holders []candidate
	for i := range found {
		inv := &found[i]
		if !inv.Role.Serves() {
			continue
		}
		c := candidate{Choice{Node: inv.Node, Copy: inv.Copies[bucket]}, inv.standing(bucket, old)}
		all = append(all, c)
		if c.standing == whole {
			holders = append(holders, c)
		}
	}
	if len(all) == 0 {
		return Choice{}, false
	}
	rank := func(a, b candidate) int {
		return cmp.Or(cmp.Compare(a.End.View, b.End.View), cmp.Compare(a.End.Index, b.End.Index),
			cmp.Compare(a.standing, b.standing), cmp.Compare(a.Node, b.Node))
	}
	best := slices.MaxFunc(all, rank)
	// An entry of a view that nobody saved shows that old is out of date, and that its
	// holders may have been left behind since. The log with that entry has all that was
	// committed before that view, even if it is shorter than theirs.
	outdated := best.End.View > old.Number
	if len(holders) > 0 && !outdated {
		best = slices.MaxFunc(holders, rank)
	}
	if old.Buckets[bucket].Since == 0 {
		// A bucket that was never placed has no write to lose. But a crash can take the
		// view that placed it, together with its first writes.
		best.Crashed = slices.ContainsFunc(found, func(inv Inventory) bool { return inv.Role.Serves() && inv.crashedSince(old) })
		best.Whole = !best.Crashed
		return best.Choice, true
	}
	best.Whole = best.standing == whole && !outdated
	best.Crashed = len(holders) == 0 && slices.ContainsFunc(all, func(c candidate) bool { return c.standing == crashed })
	return best.Choice, true
}

// StillGood reports whether a choice that was made earlier, from the same nodes and
// view, keeps as much as it was said to. Writes may have gone on meanwhile, and
// moved another holder ahead, but a whole copy stays whole.
func (r *Recovery) StillGood(bucket int, earlier Choice, now *Inventory) bool {
	c := r.Choices[bucket]
	if earlier.Whole {
		return c.Whole && (c.Node == earlier.Node || now.standing(bucket, r.Old) == whole)
	}
	return c.Node == earlier.Node && c.Crashed == earlier.Crashed && !earlier.End.After(c.End)
}
