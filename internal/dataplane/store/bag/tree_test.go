package bag

import (
	"cmp"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func countLeaves(n node) int {
	leaves := 0
	for _, b := range n.branches {
		leaves += countLeaves(b.node)
	}
	return max(leaves, 1)
}

// The bags of the other tests are too small for a tree of three levels.
func TestDeepTreeAgreesWithSortedList(t *testing.T) {
	const n = 2 * fanout * fanout
	for seed := range 6 {
		r := rapid.Custom(drawSource).Example(seed)
		var tr tree
		var keys []key
		for i := range uint64(n) {
			rank := []uint64{i, n - i, r.Uint64N(n)}[seed%3]
			keys = append(keys, key{7, rank, i})
			tr.insert(keys[i])
		}
		slices.SortFunc(keys, slices.Compare)
		for step := 0; len(keys) > 0; step++ {
			// Removing runs empties whole branches, and putting keys back refills them.
			at := r.IntN(len(keys))
			end := min(at+r.IntN(1+seed*300)+1, len(keys))
			for _, k := range keys[at:end] {
				tr.remove(k)
			}
			if step%2 == 0 {
				tr.insert(keys[at])
				at++
			}
			if keys = slices.Delete(keys, at, end); seed > 0 || step%100 == 0 {
				checkTree(t, &tr, keys, key{7, r.Uint64N(n), 0}, key{7, r.Uint64N(n), n})
			}
		}
		if len(tr.root.words) > 0 || tr.root.branches != nil {
			t.Errorf("seed %d: the drained tree's root is %v", seed, tr.root)
		}
	}
}

func checkTree(t *testing.T, tr *tree, keys []key, first, last key) {
	t.Helper()
	checkOldest(t, &tr.root, len(first))
	lo, _ := slices.BinarySearchFunc(keys, first, slices.Compare)
	hi, _ := slices.BinarySearchFunc(keys, last, slices.Compare)
	var next, oldest key
	if lo < len(keys) {
		next = keys[lo]
	}
	if lo < hi {
		oldest = slices.MinFunc(keys[lo:hi], func(a, b key) int { return cmp.Compare(a.id(), b.id()) })
	}
	if got := tr.from(first); !slices.Equal(got[:min(len(got), len(first))], next) {
		t.Fatalf("from(%v) = %v, want it to start with %v", first, got, next)
	}
	if got := tr.oldest(first, last); !slices.Equal(got, oldest) {
		t.Fatalf("oldest(%v, %v) = %v, want %v", first, last, got, oldest)
	}
}

func checkOldest(t *testing.T, n *node, width int) {
	for i := range n.branches {
		b := &n.branches[i]
		if want := b.asBranch(width).oldest; b.oldest != want {
			t.Fatalf("a branch has %d as its oldest ID, want %d", b.oldest, want)
		}
		checkOldest(t, &b.node, width)
	}
}
