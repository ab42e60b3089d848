package view

import (
	"slices"

	"tuplespace.example/tsd/internal/protocol/codec"
)

// Counters alone cannot name a history, because two nodes that each decide alone
// count alike. A node decides alone in two cases, and each time it draws a random
// number:
//
//   - A recovery starts an epoch, with a new Lineage.
//   - An only voter starts from its data directory, which for all it knows is an
//     old copy. Its first decision starts a Branch.

const maxBranches = 32

// A Branch names the decisions from one version on.
type Branch struct{ From, ID uint64 }

func (b *Branch) fields(c *codec.Coder) {
	codec.Num(c, &b.From)
	codec.Num(c, &b.ID)
}

// Branch starts a branch at v, which must not have been shared yet.
func (v *View) Branch(id uint64) {
	kept := v.Branches[max(len(v.Branches)+1-maxBranches, 0):]
	v.Branches = append(slices.Clip(kept), Branch{From: v.Version, ID: id})
}

// HasBranch reports whether v was decided on top of the start of a branch.
func (v *View) HasBranch(id uint64) bool {
	return slices.ContainsFunc(v.Branches, func(b Branch) bool { return b.ID == id })
}

// Ancestry is what places a view in a history.
type Ancestry struct {
	ClusterVersion   int
	Version, Lineage uint64
	Branches         []Branch
}

// Ancestry returns v's.
func (v *View) Ancestry() Ancestry {
	return Ancestry{v.ClusterVersion, v.Version, v.Lineage, v.Branches}
}

// Fields lists the fields for the codec.
func (a *Ancestry) Fields(c *codec.Coder) {
	codec.Num(c, &a.ClusterVersion)
	codec.Num(c, &a.Version)
	codec.Num(c, &a.Lineage)
	codec.List(c, &a.Branches, maxBranches, (*Branch).fields)
}

// Forks reports whether two views of one cluster and epoch are known to be from
// different histories: the later was not decided on top of the earlier.
func (a Ancestry) Forks(b Ancestry) bool {
	if a.ClusterVersion < b.ClusterVersion && a.Version >= b.Version || b.ClusterVersion < a.ClusterVersion && b.Version >= a.Version {
		return true // within one history the cluster's version never falls
	}
	version := min(a.Version, b.Version)
	ours, known := a.branchAt(version)
	theirs, alsoKnown := b.branchAt(version)
	return a.Lineage != b.Lineage || known && alsoKnown && ours != theirs
}

func (a Ancestry) branchAt(version uint64) (_ Branch, known bool) {
	for _, b := range slices.Backward(a.Branches) {
		if b.From <= version {
			return b, true
		}
	}
	return Branch{}, len(a.Branches) < maxBranches
}

// Outranks reports whether v, if its history differs from that of a node which decides
// alone, shows that node to be the stray. It does if it counts on that node's vote, and
// yet was not made by it, or if it knows the node and was decided by several.
func (v *View) Outranks(id NodeID) bool {
	return slices.Contains(v.Voters, id) || v.Node(id) != nil && len(v.Voters) > 1
}

// Overrules reports whether old was decided by a stray, and v by the cluster that has
// gone on without it.
func (v *View) Overrules(old *View) bool {
	return v.Epoch == old.Epoch && v.Lineage == old.Lineage && v.Ancestry().Forks(old.Ancestry()) &&
		len(old.Voters) == 1 && len(v.Voters) > 1 && v.Outranks(old.Voters[0])
}
