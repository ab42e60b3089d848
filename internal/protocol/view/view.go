// Package view describes a cluster at one moment: its nodes, and which of them
// hold each bucket. The manager decides views, and servers and clients follow
// them. This package only defines them, and decides nothing.
package view

import (
	"slices"

	"github.com/cespare/xxhash/v2"
)

// Limits on a view.
const (
	MaxNodes   = 512
	MaxBuckets = 4096
	MaxHistory = 64
)

// The versions of a cluster that this release can work in: its own, and that of the
// release before. The wire protocol, the view and the data directory are versioned
// with the cluster.
const (
	OldestVersion = 2
	NewestVersion = 3
)

// View is the manager's whole state. Once shared it is never changed.
type View struct {
	Cluster uint64
	// ClusterVersion says which requests, effects and formats may be used. The
	// manager raises it once every node supports a later one, and it never falls.
	ClusterVersion int
	// Epoch grows with each forced recovery.
	Epoch uint64
	// Lineage and Branches tell this history from any other with the same Cluster
	// and Epoch. history.go explains them.
	Lineage  uint64
	Branches []Branch
	// Version grows with every decision of the manager.
	Version uint64
	// Number grows with the decisions that change a node's state or a bucket's
	// members or primary. It is the number by which people know a view.
	Number   uint64
	Settings Settings
	// Floor is below the ID of every tuple that is put from now on. A restore and a
	// recovery raise it, so that no ID of the old history is given out again.
	Floor uint64
	// Nodes is in order of arrival.
	Nodes  []Node
	Voters []NodeID
	// Servers are the nodes for which the buckets' goals were computed.
	Servers []NodeID
	Buckets []Placement
	// History holds the latest changes, oldest first.
	History []Change
}

// Placement says where one bucket lives.
type Placement struct {
	// Since is the number of the view that set Primary and Members, and names
	// that view in the bucket's log. It is zero until the bucket is first placed.
	Since   uint64
	Primary NodeID
	// Members must all acknowledge an entry. They include the primary.
	Members []NodeID
	// Activated is the latest Since that a primary has reported activated.
	Activated uint64
	// Holders are the members known to have every committed entry.
	Holders []NodeID
	// Suspects are the holders that may have lost their log's tail in a crash.
	Suspects []NodeID
	// Fenced nodes were dropped while they might have had a read lease.
	Fenced []NodeID

	// Goal and GoalPrimary are the bucket's row in the routing table. Nodes of
	// the goal that are not yet members are learners: they copy the bucket, and
	// nothing waits for them.
	Goal        []NodeID
	GoalPrimary NodeID
	// Former nodes left the goal by failing, and may still have most of a copy.
	Former []NodeID
	// Moved is the number of the view in which the primary last moved.
	Moved uint64
	// Parked asks the primary to order nothing new, so that learners catch up.
	Parked bool

	// Writers were the members of the last view that could write.
	Writers []NodeID
	// ReadOnly is set while the members are too few for the quorum setting.
	ReadOnly bool
}

// Settled reports whether the bucket is served by exactly its goal.
func (p *Placement) Settled() bool {
	return p.Since != 0 && p.Activated == p.Since && p.Primary == p.GoalPrimary && SameSet(p.Members, p.Goal)
}

// Unbacked reports whether the bucket has one member, and may not write with so few.
// That member still commits what was in flight, but must acknowledge none of it.
func (p *Placement) Unbacked() bool { return p.ReadOnly && len(p.Members) == 1 }

// Placed reports whether the buckets have been given their first members.
func (v *View) Placed() bool { return v.Buckets[0].Since != 0 }

// CountServers counts the servers that have joined and were not killed. It also counts
// those of them that are up and have their copies.
func (v *View) CountServers() (joined, present int) {
	for _, n := range v.Nodes {
		if !n.Role.Serves() || !n.Joined || n.State == Killed {
			continue
		}
		joined++
		if n.Up() && n.State != Joining {
			present++
		}
	}
	return joined, present
}

// NeedsTwo reports whether a bucket with only one member must refuse writes, by the
// quorum Two. It must if each bucket would have three copies with every server up.
func (v *View) NeedsTwo() bool {
	servers, _ := v.CountServers()
	// A third that is still copying counts, or replacing a server would allow one disk
	// for as long as the copy takes. A founder's first newcomers do not stop it writing.
	copying := func(n Node) bool { return n.Role.Serves() && !n.Joined && !n.Doomed && n.State != Killed }
	if servers == 2 && slices.ContainsFunc(v.Nodes, copying) {
		servers++
	}
	allowsThree := func(limit int) bool { return limit == 0 || limit >= 3 }
	return v.Settings.Quorum == Two && servers >= 3 && allowsThree(v.Settings.Replicas) && allowsThree(v.Settings.Servers)
}

// BucketOf returns the bucket of a space. The hash is part of the data format.
func (v *View) BucketOf(space string) int {
	return int(xxhash.Sum64String(space) % uint64(len(v.Buckets)))
}

// Node returns the node with the ID, or nil.
func (v *View) Node(id NodeID) *Node {
	for i := range v.Nodes {
		if v.Nodes[i].ID == id {
			return &v.Nodes[i]
		}
	}
	return nil
}

// Addr returns a node's address, or its ID if the view does not list it.
func (v *View) Addr(id NodeID) string {
	n := v.Node(id)
	if n != nil {
		return n.Addr
	}
	return id.String()
}

// Addrs returns the addresses of nodes.
func (v *View) Addrs(ids []NodeID) []string {
	addrs := make([]string, len(ids))
	for i, id := range ids {
		addrs[i] = v.Addr(id)
	}
	return addrs
}

// Find returns the node that an ID or an address names, or nil. Of several that
// have had one address it prefers one that is up, then one that is not killed.
func (v *View) Find(name string) *Node {
	var found *Node
	for i := range v.Nodes {
		n := &v.Nodes[i]
		switch {
		case n.ID.String() == name, n.Addr == name && n.Up():
			return n
		case n.Addr == name && (found == nil || found.State == Killed):
			found = n
		}
	}
	return found
}

// After reports whether v is a later decision than old, which may be nil.
func (v *View) After(old *View) bool {
	return old == nil || v.Epoch > old.Epoch || v.Epoch == old.Epoch && v.Version > old.Version
}

// Clone returns a copy whose nodes and placements may be changed. Lists of IDs
// are shared, and must be replaced rather than edited.
func (v *View) Clone() *View {
	c := *v
	c.Nodes = slices.Clone(v.Nodes)
	c.Buckets = slices.Clone(v.Buckets)
	c.History = slices.Clone(v.History)
	return &c
}

// Upgrade raises v, which must not have been shared yet, to the newest version.
func (v *View) Upgrade() {
	// Any was the default of version 2, so a cluster that has it gets today's default.
	if v.ClusterVersion < 3 && v.Settings.Quorum == Any {
		v.Settings.Quorum = Two
	}
	v.ClusterVersion = NewestVersion
}

// Genesis returns the first view of a cluster.
func Genesis(cluster uint64, s Settings, founder Node) *View {
	return &View{
		Cluster: cluster, ClusterVersion: NewestVersion, Epoch: 1, Version: 1, Number: 1, Settings: s,
		Nodes:   []Node{founder},
		Voters:  []NodeID{founder.ID},
		Buckets: make([]Placement, s.Buckets),
	}
}

// DecidedBy reports whether a node is v's only voter.
func (v *View) DecidedBy(id NodeID) bool { return slices.Equal(v.Voters, []NodeID{id}) }

// FoundedBy reports whether v is from the very start of an epoch that a node is
// to found, as its only voter: no incarnation has been admitted yet.
func (v *View) FoundedBy(id NodeID) bool {
	return v.DecidedBy(id) && !slices.ContainsFunc(v.Nodes, func(n Node) bool { return n.Admitted != 0 })
}
