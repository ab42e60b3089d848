package view

import "tuplespace.example/tsd/internal/protocol/codec"

// Fields lists the view's fields for the codec.
//
// A view starts with its cluster's version, which is also its format, since views
// rest in the consensus log and in each data directory. So every node of a cluster
// can read its views. A client of an earlier version gets one in its own format.
// Format 1 is only read, from files, and gives a view of version 2.
func (v *View) Fields(c *codec.Coder) {
	format := max(v.ClusterVersion, OldestVersion)
	if !c.Has(format) {
		format = c.Version
	}
	codec.Num(c, &format)
	c.Require(1 <= format && format <= NewestVersion)
	if c.Decoding() {
		v.ClusterVersion = max(format, OldestVersion)
	}
	codec.Num(c, &v.Cluster)
	codec.Num(c, &v.Epoch)
	codec.Num(c, &v.Version)
	codec.Num(c, &v.Number)
	v.Settings.fields(c, format)
	codec.List(c, &v.Nodes, MaxNodes, (*Node).fields)

	r := roster{nodes: v.Nodes, places: make(map[NodeID]int, len(v.Nodes))}
	for i, n := range v.Nodes {
		r.places[n.ID] = i + 1
	}
	c.Require(len(r.places) == len(v.Nodes))
	r.list(&v.Voters, c)
	r.list(&v.Servers, c)
	codec.List(c, &v.Buckets, MaxBuckets, r.placement)
	c.Require(len(v.Buckets) == v.Settings.Buckets && len(v.Buckets) > 0)
	codec.List(c, &v.History, MaxHistory, func(ch *Change, c *codec.Coder) { ch.fields(c, format) })
	if format == 1 {
		return
	}
	codec.Num(c, &v.Lineage)
	codec.List(c, &v.Branches, maxBranches, (*Branch).fields)
	for i := range v.Nodes {
		codec.Num(c, &v.Nodes[i].Slow.Took)
		codec.Num(c, &v.Nodes[i].Slow.Others)
	}
	if format >= 3 {
		codec.Num(c, &v.Floor)
	}
}

func (s *Settings) fields(c *codec.Coder, format int) {
	codec.Num(c, &s.Buckets)
	codec.Num(c, &s.FailureTimeout)
	codec.Num(c, &s.Managers)
	c.String(&s.Consensus)
	codec.Num(c, &s.Replicas)
	codec.Num(c, &s.Servers)
	since3(c, format, &s.Quorum, Two, Any)
	codec.Num(c, &s.Expect)
	c.Require(s.Quorum <= Two && s.Tick() > 0)
}

func (n *Node) fields(c *codec.Coder) {
	codec.Num(c, &n.ID)
	c.String(&n.Addr)
	codec.Num(c, &n.Role)
	codec.Num(c, &n.State)
	codec.Num(c, &n.Incarnation)
	codec.Num(c, &n.Admitted)
	c.Flags(&n.Joined, &n.Doomed)
	c.Require(n.ID != 0 && n.Role <= Server && n.State <= Killed)
}

func (ch *Change) fields(c *codec.Coder, format int) {
	codec.Num(c, &ch.Number)
	since3(c, format, &ch.Reason, Amended, Rebalanced)
	codec.Num(c, &ch.Node)
	c.String(&ch.Addr)
	c.Require(ch.Reason <= Amended)
}

// since3 codes a field to which format 3 added a value. A client of version 2 would refuse
// the whole view for it, and so gets a stand-in.
func since3[T codec.Integer](c *codec.Coder, format int, field *T, added, standIn T) {
	if format < 3 && !c.Decoding() && *field == added {
		field = &standIn
	}
	codec.Num(c, field)
}

// roster codes a node as its place in the view's list, counting from one. That
// keeps a view small, and a decoded one names only nodes that it lists.
type roster struct {
	nodes  []Node
	places map[NodeID]int
}

func (r roster) optional(id *NodeID, c *codec.Coder) {
	place := r.places[*id]
	codec.Num(c, &place)
	c.Require(place <= len(r.nodes))
	if c.Decoding() && 0 < place && place <= len(r.nodes) {
		*id = r.nodes[place-1].ID
	}
}

func (r roster) list(ids *[]NodeID, c *codec.Coder) {
	codec.List(c, ids, MaxNodes, func(id *NodeID, c *codec.Coder) {
		r.optional(id, c)
		c.Require(*id != 0)
	})
}

func (r roster) placement(p *Placement, c *codec.Coder) {
	codec.Num(c, &p.Since)
	codec.Num(c, &p.Activated)
	codec.Num(c, &p.Moved)
	r.optional(&p.Primary, c)
	r.optional(&p.GoalPrimary, c)
	for _, ids := range []*[]NodeID{&p.Members, &p.Holders, &p.Suspects, &p.Fenced, &p.Goal, &p.Former, &p.Writers} {
		r.list(ids, c)
	}
	c.Flags(&p.Parked, &p.ReadOnly)
}
