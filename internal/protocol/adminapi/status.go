// Package adminapi defines what operators are told about a cluster and what they
// may ask of one node: the JSON bodies of the operations on a node. It works on
// views alone, and does no I/O.
package adminapi

import (
	"fmt"
	"slices"
	"time"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// Status is one node's account of its cluster. It answers wire.OpStatus, and is
// public as GET /v1/status and tsctl status --json.
type Status struct {
	// Node, Addr and Release describe the node that gives the account.
	Node    view.NodeID `json:"node"`
	Addr    string      `json:"addr"`
	Release string      `json:"release"`
	// Trouble says why that node cannot serve, if it cannot.
	Trouble string `json:"trouble,omitempty"`
	// Clash describes another cluster that has the same --discover name.
	Clash string `json:"clash,omitempty"`

	// Cluster is empty if the node is in none yet.
	Cluster string `json:"cluster"`
	// ClusterVersion says which calls the cluster can serve. It rises by itself to
	// the least Version of the nodes.
	ClusterVersion int    `json:"cluster_version"`
	Epoch          uint64 `json:"epoch"`
	View           uint64 `json:"view"`
	// ManagerLeader is an address, or empty while no leader answers.
	ManagerLeader string   `json:"manager_leader"`
	Settings      Settings `json:"settings"`
	Nodes         []Node   `json:"nodes"`
	// Survives is how many nodes can fail at once with no loss and no outage.
	Survives int     `json:"survives"`
	Buckets  Buckets `json:"buckets"`
	// History has the latest changes of view, oldest first.
	History []Change `json:"history"`
}

// Settings are the cluster's, as its flags spell them.
type Settings struct {
	FailureTimeout string `json:"failure_timeout"`
	Managers       int    `json:"managers"`
	Consensus      string `json:"consensus"`
	// Replicas and Servers are zero for all, and for no limit.
	Replicas int    `json:"replicas"`
	Servers  int    `json:"servers"`
	Quorum   string `json:"quorum"`
}

// Node describes one node.
type Node struct {
	ID    view.NodeID `json:"id"`
	Addr  string      `json:"addr"`
	State string      `json:"state"`
	Role  string      `json:"role"`
	// Version is the newest cluster version that its binary supports, or zero if
	// the reporting node has not heard from it.
	Version int `json:"version"`
	// Trouble says that the node is full or slow, and why.
	Trouble string `json:"trouble,omitempty"`
	// Manager is whether it is a voter.
	Manager bool `json:"manager"`
	// Copies and Primaries count the buckets of which it is a member, and the
	// primary. Incoming counts those that it is copying.
	Copies    int `json:"copies"`
	Primaries int `json:"primaries"`
	Incoming  int `json:"incoming"`
	// CopiedBytes of about TotalBytes have reached it, while it copies.
	CopiedBytes int64 `json:"copied_bytes"`
	TotalBytes  int64 `json:"total_bytes"`
}

// Buckets counts the buckets by their condition.
type Buckets struct {
	Total int `json:"total"`
	// Short of copies: fewer are up than --replicas, or than there are servers.
	Short int `json:"short"`
	// Moving towards the routing table.
	Moving int `json:"moving"`
	// Unavailable: not yet placed, changing view, or waiting for a holder.
	Unavailable int `json:"unavailable"`
	// ReadOnly for lack of a quorum.
	ReadOnly int `json:"read_only"`
}

// Change is one reason for a view.
type Change struct {
	View   uint64 `json:"view"`
	Reason string `json:"reason"`
	// Time is when the reporting node heard of it, if that was in its present run.
	Time time.Time `json:"time,omitzero"`
}

// ClusterName returns the cluster's ID as people see it.
func ClusterName(v *view.View) string { return fmt.Sprintf("%016x", v.Cluster) }

// Describe fills in all that a view and the manager's progress reports show. A node
// that is not reachable counts as down, whatever the view says.
func (s *Status) Describe(v *view.View, leader view.NodeID, copying []wire.Progress, reachable func(view.NodeID) bool) {
	s.Cluster, s.Epoch, s.View = ClusterName(v), v.Epoch, v.Number
	s.ClusterVersion = v.ClusterVersion
	if leader != 0 {
		s.ManagerLeader = v.Addr(leader)
	}
	s.Settings = Settings{
		FailureTimeout: v.Settings.FailureTimeout.String(), Managers: v.Settings.Managers,
		Consensus: v.Settings.Consensus, Replicas: v.Settings.Replicas, Servers: v.Settings.Servers,
		Quorum: v.Settings.Quorum.String(),
	}
	s.Nodes, s.History = []Node{}, []Change{}
	v = v.Clone()
	for i := range v.Nodes {
		n := &v.Nodes[i]
		described := describeNode(v, n, copying)
		if n.Up() && !reachable(n.ID) {
			n.State = view.Down
			described.State = "unreachable"
		}
		s.Nodes = append(s.Nodes, described)
	}
	for _, c := range v.History {
		s.History = append(s.History, Change{View: c.Number, Reason: c.String()})
	}
	s.Buckets, s.Survives = countBuckets(v), survives(v)
}

func describeNode(v *view.View, n *view.Node, copying []wire.Progress) Node {
	d := Node{ID: n.ID, Addr: n.Addr, State: n.State.String(), Role: n.Role.String(), Manager: slices.Contains(v.Voters, n.ID)}
	if n.Slow != (view.Slowness{}) {
		d.Trouble = "it is kept out for being slow: " + n.Slow.String()
	}
	for i := range v.Buckets {
		p := &v.Buckets[i]
		if !slices.Contains(p.Members, n.ID) {
			if slices.Contains(p.Goal, n.ID) {
				d.Incoming++
			}
			continue
		}
		d.Copies++
		if p.Primary == n.ID {
			d.Primaries++
		}
		if p.Parked && n.State == view.Live {
			d.State = "parked"
		}
	}
	for _, p := range copying {
		if p.Node == n.ID && d.Incoming > 0 {
			d.CopiedBytes, d.TotalBytes = p.Done, p.Total
		}
	}
	return d
}

func countUp(v *view.View, ids []view.NodeID) int {
	return len(view.Filter(ids, func(id view.NodeID) bool { return v.Node(id).Up() }))
}

func countBuckets(v *view.View) Buckets {
	wanted := v.Settings.Replicas
	if wanted == 0 {
		wanted, _ = v.CountServers()
	}
	limit := v.Settings.Servers
	if limit > 0 {
		wanted = min(wanted, limit)
	}
	b := Buckets{Total: len(v.Buckets)}
	for i := range v.Buckets {
		p := &v.Buckets[i]
		if countUp(v, p.Holders) < wanted {
			b.Short++
		}
		if p.Since == 0 || p.Activated != p.Since || countUp(v, p.Members) < len(p.Members) {
			b.Unavailable++
		}
		if p.Primary != p.GoalPrimary || !view.SameSet(p.Members, p.Goal) {
			b.Moving++
		}
		if p.ReadOnly {
			b.ReadOnly++
		}
	}
	return b
}

// survives is the least of what the voters, the copies and the quorum allow.
func survives(v *view.View) int {
	beyondMajority := func(up, all int) int { return up - (all/2 + 1) }
	n := beyondMajority(countUp(v, v.Voters), len(v.Voters))
	joined, present := v.CountServers()
	mustStay := 1
	if v.NeedsTwo() {
		mustStay = 2
	}
	if v.Settings.Quorum == view.Configured {
		n = min(n, beyondMajority(present, joined))
	}
	for i := range v.Buckets {
		p := &v.Buckets[i]
		n = min(n, countUp(v, view.Without(p.Holders, p.Suspects))-1)
		n = min(n, countUp(v, p.Holders)-mustStay)
		if v.Settings.Quorum == view.Previous {
			n = min(n, beyondMajority(countUp(v, p.Writers), len(p.Writers)))
		}
	}
	return max(n, 0)
}
