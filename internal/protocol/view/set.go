package view

import "slices"

// Sets of nodes are short lists, so that their order is deterministic. None of
// these functions changes its arguments.

// Filter returns the nodes of a that pass keep.
func Filter(a []NodeID, keep func(NodeID) bool) []NodeID {
	var out []NodeID
	for _, id := range a {
		if keep(id) {
			out = append(out, id)
		}
	}
	return out
}

// Without returns the nodes of a that are not in b.
func Without(a, b []NodeID) []NodeID {
	return Filter(a, func(id NodeID) bool { return !slices.Contains(b, id) })
}

// Within returns the nodes of a that are in b.
func Within(a, b []NodeID) []NodeID {
	return Filter(a, func(id NodeID) bool { return slices.Contains(b, id) })
}

// Union returns a, then the nodes of b that it lacks.
func Union(a, b []NodeID) []NodeID { return append(slices.Clip(a), Without(b, a)...) }

// Covers reports whether a has every node of b.
func Covers(a, b []NodeID) bool {
	return !slices.ContainsFunc(b, func(id NodeID) bool { return !slices.Contains(a, id) })
}

// SameSet reports whether a and b have the same nodes.
func SameSet(a, b []NodeID) bool { return len(a) == len(b) && Covers(a, b) }
