package bag

import (
	"bytes"
	"cmp"
	"math"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
)

func countLeaves(b branch) int {
	leaves := 0
	for _, child := range b.branches {
		leaves += countLeaves(child)
	}
	return max(leaves, 1)
}

// The bags of the other tests are too small for a tree of three levels.
func TestDeepTreeAgreesWithSortedList(t *testing.T) {
	t.Parallel()
	const n = 2 * fanout * fanout
	for seed := range 8 {
		r := rapid.Custom(drawSource).Example(seed)
		keyOf := func(rank, id int) []byte {
			v := pack(rank)
			if seed%4 == 3 {
				v = pack(strings.Repeat("a", rank%3*rank%3000) + path(rank))
			}
			return appendID(appendRank([]byte{7}, tuplecodec.Value(v), wholeStrings), uint64(id))
		}
		tr := tree{aged: true}
		var keys [][]byte
		for i := range n {
			keys = append(keys, keyOf([]int{i, n - i, r.IntN(n), r.IntN(n)}[seed%4], i))
			tr.insert(keys[i])
		}
		slices.SortFunc(keys, bytes.Compare)
		for step := 0; len(keys) > 0; step++ {
			// Removing runs empties whole branches, and putting keys back refills them.
			at := r.IntN(len(keys))
			end := min(at+r.IntN(1+seed*300)+1, len(keys))
			for _, k := range keys[at:end] {
				tr.remove(k)
			}
			tr.remove(keys[at])
			if step%2 == 0 {
				tr.insert(keys[at])
				tr.insert(keys[at])
				at++
			}
			keys = slices.Delete(keys, at, end)
			if seed > 0 || step%100 == 0 {
				checkTree(t, &tr, keys, keyOf(r.IntN(n), 0), keyOf(r.IntN(n), n))
			}
		}
		if tr.len() > 0 || tr.root.branches != nil {
			t.Errorf("seed %d: the drained tree's root is %v", seed, tr.root)
		}
	}
}

func checkTree(t *testing.T, tr *tree, keys [][]byte, from, to []byte) {
	t.Helper()
	bytesInAll := checkBranch(t, &tr.root)
	if tr.bytes != bytesInAll || tr.len() != len(keys) {
		t.Fatalf("the tree claims %d keys in %d bytes, and has %d in %d", tr.len(), tr.bytes, len(keys), bytesInAll)
	}
	if bytes.Compare(from, to) > 0 {
		from, to = to, from
	}
	lo, _ := slices.BinarySearchFunc(keys, from, bytes.Compare)
	hi, _ := slices.BinarySearchFunc(keys, to, bytes.Compare)
	var next, oldest []byte
	if lo < len(keys) {
		next = keys[lo]
	}
	if lo < hi {
		oldest = slices.MinFunc(keys[lo:hi], func(a, b []byte) int { return cmp.Compare(idOf(a), idOf(b)) })
	}
	keyAt := func(p place) []byte {
		if p.block == nil {
			return nil
		}
		return p.appendKey(nil)
	}
	if !bytes.Equal(keyAt(tr.seek(from)), next) || !bytes.Equal(keyAt(tr.root.oldestIn(from, to, place{})), oldest) {
		t.Fatalf("the first or the oldest key from %.40x to %.40x is wrong", from, to)
	}
	ids := tr.root.appendIDs(nil, from, to, math.MaxInt)
	sameID := func(id uint64, key []byte) bool { return id == idOf(key) }
	if tr.root.count(from, to) != hi-lo || !slices.EqualFunc(ids, keys[lo:hi], sameID) {
		t.Fatalf("from %.40x to %.40x there are %d keys and %d IDs, want %d", from, to, tr.root.count(from, to), len(ids), hi-lo)
	}
}

func checkBranch(t *testing.T, b *branch) (footprint int) {
	want := *b
	want.summarize()
	if b.size != want.size || b.size > 0 && b.oldest != want.oldest {
		t.Fatalf("a branch has size %d and oldest ID %d, want %d and %d", b.size, b.oldest, want.size, want.oldest)
	}
	for i := range b.branches {
		footprint += checkBranch(t, &b.branches[i])
	}
	return footprint + b.footprint()
}

func TestRanksSortAsValuesCompare(t *testing.T) {
	number := rapid.OneOf(rapid.Int().AsAny(), rapid.Float64().AsAny(), rapid.SampledFrom(numbers))
	value := rapid.OneOf(number, number, rapid.StringOf(rapid.RuneFrom([]rune("\x00\x01a\U0010ffff"))).AsAny())
	rapid.Check(t, func(t *rapid.T) {
		drawn := rapid.SliceOfN(value, 12, 12).Draw(t, "values")
		for _, x := range drawn {
			for _, y := range drawn {
				a, b := tuplecodec.Value(pack(x)), tuplecodec.Value(pack(y))
				rankA, rankB := appendRank(nil, a, wholeStrings), appendRank(nil, b, wholeStrings)
				order := tuplecodec.Compare(a, b)
				if bytes.Compare(rankA, rankB) != order || order != 0 && bytes.HasPrefix(rankA, rankB) {
					t.Fatalf("%#v and %#v have the ranks %x and %x", x, y, rankA, rankB)
				}
			}
		}
	})
}
