// Package placement computes the routing table: which servers hold each bucket,
// and which of them is its primary.
//
// It is pure, so every manager replica computes the same table. It names a
// target only, and knows nothing of views, transfers or how to get there.
package placement

import "slices"

// Row is the placement of one bucket.
type Row[ID ~uint64] struct {
	// Primary orders the bucket's writes.
	Primary ID
	// Members hold the bucket. They include the primary.
	Members []ID
	// Moved is the number of the view in which the primary last moved.
	Moved uint64
}

// Balance returns the placement that rows should reach on servers, which are
// listed in order of arrival. Each row gets replicas members, or every server
// if replicas is 0 or exceeds their number. Rows may be empty, have too few or
// too many members, or name servers that are gone.
//
// The aims, each of which yields to those before it, are:
//
//  1. Any two servers hold the same number of copies, and of primaries, give
//     or take one.
//  2. The fewest copies are made. So an arrival moves only the copies that the
//     newcomer receives, and a departure rebuilds only the lost ones unless
//     evenness needs more.
//  3. The fewest primaries move, those with the highest Moved first. This is
//     exact for the members chosen; the members are chosen for it by a bounded
//     search.
//
// A balanced table is returned as it is. Members that stay keep their order,
// and new ones follow. Moved is copied, for the caller to set when a move takes
// place. The result shares no memory with the arguments.
func Balance[ID ~uint64](rows []Row[ID], servers []ID, replicas int) []Row[ID] {
	index := make(map[ID]int, len(servers))
	var ids []ID
	for _, id := range servers {
		_, seen := index[id]
		if !seen {
			index[id] = len(ids)
			ids = append(ids, id)
		}
	}
	if replicas <= 0 || replicas > len(ids) {
		replicas = len(ids)
	}

	target := make([]Row[ID], len(rows))
	for b, row := range rows {
		target[b].Moved = row.Moved
	}
	if len(ids) == 0 || len(rows) == 0 {
		return target
	}

	members, primaries := newProblem(rows, index, replicas).solve()
	for b, row := range rows {
		list := make([]ID, 0, replicas)
		for _, id := range slices.Concat(row.Members, ids) {
			if s, ok := index[id]; ok && members[b][s] {
				members[b][s] = false
				list = append(list, id)
			}
		}
		target[b].Primary, target[b].Members = ids[primaries[b]], list
	}
	return target
}
