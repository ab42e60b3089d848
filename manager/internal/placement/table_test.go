package placement

import (
	"fmt"
	"math/bits"
	"reflect"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

type row = Row[uint64]

func numbered(n int) []uint64 {
	ids := make([]uint64, n)
	for i := range ids {
		ids[i] = uint64(i + 1)
	}
	return ids
}

func even(counts []int) bool { return slices.Max(counts)-slices.Min(counts) <= 1 }

// balance calls Balance and checks what must hold of every result.
func balance(t rapid.TB, rows []row, servers []uint64, replicas int) []row {
	t.Helper()
	before := fmt.Sprint(rows, servers)
	got := Balance(rows, servers, replicas)
	if fmt.Sprint(rows, servers) != before {
		t.Fatalf("the arguments changed")
	}
	size := len(servers)
	if replicas > 0 {
		size = min(size, replicas)
	}
	copies, primaries := make([]int, len(servers)), make([]int, len(servers))
	for b, r := range got {
		distinct := slices.Compact(slices.Sorted(slices.Values(r.Members)))
		if len(r.Members) != size || len(distinct) != size || !slices.Contains(r.Members, r.Primary) || r.Moved != rows[b].Moved {
			t.Fatalf("row %d is %v, from %v; want %d members", b, r, rows[b], size)
		}
		primaries[slices.Index(servers, r.Primary)]++
		for _, id := range r.Members {
			copies[slices.Index(servers, id)]++
		}
	}
	if len(got) != len(rows) || !even(copies) || !even(primaries) {
		t.Fatalf("%d rows with copies %v and primaries %v", len(got), copies, primaries)
	}
	again := Balance(got, servers, replicas)
	if !reflect.DeepEqual(again, got) {
		t.Fatalf("a balanced table changed:\n%v\n%v", got, again)
	}
	return got
}

// changes lists the receiver of each new copy and of each primary that moved.
func changes(from, to []row) (copies, primaries []uint64) {
	for b := range to {
		for _, id := range to[b].Members {
			if !slices.Contains(from[b].Members, id) {
				copies = append(copies, id)
			}
		}
		if to[b].Primary != from[b].Primary {
			primaries = append(primaries, to[b].Primary)
		}
	}
	return copies, primaries
}

func anyRows(t *rapid.T, maxRows int, maxID uint64) []row {
	id := rapid.Uint64Range(1, maxID)
	return rapid.SliceOfN(rapid.Custom(func(t *rapid.T) row {
		r := row{Members: rapid.SliceOfN(id, 0, 5).Draw(t, "members"), Moved: rapid.Uint64().Draw(t, "moved")}
		if len(r.Members) > 0 {
			r.Primary = rapid.SampledFrom(r.Members).Draw(t, "primary")
		}
		return r
	}), 1, maxRows).Draw(t, "rows")
}

func TestAnyTableBecomesEvenAndAlwaysTheSame(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		rows := anyRows(t, 64, 14)
		servers := rapid.SliceOfNDistinct(rapid.Uint64Range(1, 14), 1, 12, rapid.ID).Draw(t, "servers")
		replicas := rapid.IntRange(0, 5).Draw(t, "replicas")
		got := balance(t, rows, servers, replicas)
		if !reflect.DeepEqual(got, Balance(rows, servers, replicas)) {
			t.Fatalf("two calls differ")
		}
	})
}

// cheapest tries every even way to give each row k of n servers. cost gets the
// servers as a bit set.
func cheapest(rows, n, k int, cost func(b int, set uint) int) int {
	load := make([]int, n)
	var try func(b int) int
	try = func(b int) int {
		best := 1000
		if b == rows {
			if even(load) {
				return 0
			}
			return best
		}
		for set := range uint(1) << n {
			if bits.OnesCount(set) != k {
				continue
			}
			for s := range n {
				load[s] += int(set >> s & 1)
			}
			best = min(best, cost(b, set)+try(b+1))
			for s := range n {
				load[s] -= int(set >> s & 1)
			}
		}
		return best
	}
	return try(0)
}

func setOf(ids ...uint64) (set uint) {
	for _, id := range ids {
		set |= 1 << id >> 1
	}
	return set
}

func TestSmallTablesChangeAsLittleAsExhaustiveSearchFinds(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		rows := anyRows(t, 4, 6)
		n := rapid.IntRange(1, 5).Draw(t, "servers")
		k := rapid.IntRange(1, n).Draw(t, "replicas")
		got := balance(t, rows, numbered(n), k)
		copies, primaries := changes(rows, got)
		want := cheapest(len(rows), n, k, func(b int, set uint) int {
			return bits.OnesCount(set &^ setOf(rows[b].Members...))
		})
		if len(copies) != want {
			t.Fatalf("made %d copies, want %d", len(copies), want)
		}
		want = cheapest(len(rows), n, 1, func(b int, set uint) int {
			return 100*bits.OnesCount(set&^setOf(got[b].Members...)) + bits.OnesCount(set&^setOf(rows[b].Primary))
		})
		if len(primaries) != want {
			t.Fatalf("moved %d primaries, want %d", len(primaries), want)
		}
	})
}

func TestArrivalCopiesOnlyToTheNewcomerAfterAnyHistory(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		replicas := rapid.IntRange(0, 4).Draw(t, "replicas")
		servers := numbered(1)
		rows := balance(t, make([]row, rapid.IntRange(1, 40).Draw(t, "rows")), servers, replicas)
		for id := uint64(2); id < 16; id++ {
			if len(servers) > 1 && rapid.IntRange(0, 3).Draw(t, "departure") == 3 {
				at := rapid.IntRange(0, len(servers)-1).Draw(t, "who")
				servers = slices.Delete(servers, at, at+1)
				rows = balance(t, rows, servers, replicas)
			}
			servers = append(servers, id)
			next := balance(t, rows, servers, replicas)
			copies, _ := changes(rows, next)
			if slices.ContainsFunc(copies, func(to uint64) bool { return to != id }) {
				t.Fatalf("the arrival of %d made copies on %v", id, copies)
			}
			rows = next
		}
	})
}

func TestGrowthToAHundredServersMovesOnlyEachNewcomersShare(t *testing.T) {
	rows := balance(t, make([]row, 256), numbered(3), 3)
	for n := 4; n <= 100; n++ {
		next := Balance(rows, numbered(n), 3)
		copies, primaries := changes(rows, next)
		if len(copies) != 768/n || len(primaries) != 256/n {
			t.Errorf("server %d: %d copies and %d primaries moved, want %d and %d", n, len(copies), len(primaries), 768/n, 256/n)
		}
		rows = next
	}
	balance(t, rows, numbered(100), 3)
}

func TestDepartureRebuildsOnlyWhatWasLost(t *testing.T) {
	for _, n := range []int{4, 5, 6, 9, 13, 30} {
		rows := balance(t, make([]row, 256), numbered(n), 3)
		for at := range min(n, 6) {
			gone := uint64(at + 1)
			held, led := 0, 0
			for _, r := range rows {
				if slices.Contains(r.Members, gone) {
					held++
				}
				if r.Primary == gone {
					led++
				}
			}
			copies, primaries := changes(rows, balance(t, rows, slices.Delete(numbered(n), at, at+1), 3))
			if len(copies) != held || len(primaries) != led {
				t.Errorf("%d of %d: %d copies and %d primaries moved, want %d and %d", gone, n, len(copies), len(primaries), held, led)
			}
		}
	}
}

func TestPrimariesThatMovedLastMoveFirst(t *testing.T) {
	for _, replicas := range []int{0, 1} {
		var rows []row
		for _, moved := range []uint64{3, 9, 1, 1 << 63, 7, 2} {
			rows = append(rows, row{Primary: 1, Members: []uint64{1}, Moved: moved})
		}
		for _, r := range balance(t, rows, numbered(2), replicas) {
			moved := r.Primary == 2
			if moved != (r.Moved >= 7) {
				t.Errorf("replicas %d: got %v", replicas, r)
			}
		}
	}
}

func TestALoneBucketGoesToTheEarliestServers(t *testing.T) {
	got := balance(t, make([]row, 1), []uint64{50, 10, 40, 20}, 2)
	want := []row{{Primary: 50, Members: []uint64{50, 10}}}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestMissingAndRepeatedServers(t *testing.T) {
	rows := []row{{Primary: 1, Members: []uint64{1}, Moved: 4}}
	got := Balance(rows, nil, 3)
	if !reflect.DeepEqual(got, []row{{Moved: 4}}) {
		t.Errorf("no servers: got %v", got)
	}
	got = Balance(rows, []uint64{1, 1}, 2)
	if !reflect.DeepEqual(got, rows) {
		t.Errorf("one server twice: got %v", got)
	}
}

func BenchmarkBalance(b *testing.B) {
	for _, n := range []int{5, 100} {
		for _, replicas := range []int{3, 0} {
			placed := Balance(make([]row, 256), numbered(n), replicas)
			run := func(name string, rows []row, servers int) {
				b.Run(fmt.Sprintf("%s/servers=%d/replicas=%d", name, n, replicas), func(b *testing.B) {
					for b.Loop() {
						Balance(rows, numbered(servers), replicas)
					}
				})
			}
			run("first", make([]row, 256), n)
			run("balanced", placed, n)
			run("arrival", placed, n+1)
			run("departure", placed, n-1)
		}
	}
}
