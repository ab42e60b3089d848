package adminapi

import (
	"strings"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

func inventory(v *view.View, node view.NodeID, end wire.Position) Inventory {
	return Inventory{Node: node, Addr: v.Addr(node), Supports: view.NewestVersion, View: codec.Append(nil, v), Copies: []Copy{{End: end}}}
}

func TestARecoveryKeepsTheBestCopyAndSaysIfItIsWhole(t *testing.T) {
	for whole, holders := range map[bool][]view.NodeID{true: {1, 3}, false: {1}} {
		old, latest := healthy(), healthy()
		latest.Version, latest.Buckets[0].Holders = 21, holders
		longer, later := inventory(old, 2, wire.Position{View: 7, Index: 99}), inventory(latest, 3, wire.Position{View: 8, Index: 50})
		r, err := PlanRecovery([]Inventory{longer, later, longer}, 7, time.Time{})
		if err != nil {
			t.Fatal(err)
		}
		c := r.Choices[0]
		if c.Node != 3 || c.Whole != whole || len(r.Missing) != 3 {
			t.Errorf("chose %+v, and misses %+v", c, r.Missing)
		}
		if err := codec.Decode(codec.Append(nil, r.New), new(view.View)); err != nil || r.New.Epoch != 2 || !r.New.FoundedBy(2) {
			t.Errorf("the new view is %+v: %v", r.New, err)
		}
	}
}

func TestARecoveryThatCannotWorkIsRefused(t *testing.T) {
	other := healthy()
	other.Cluster++
	good := inventory(healthy(), 1, wire.Position{})
	server, manager, older := good, good, good
	older.Supports = view.OldestVersion
	server.Role, manager.Role = view.Server, view.Manager
	for want, found := range map[string][]Inventory{
		"no node":               nil,
		"malformed":             {{}},
		"different clusters":    {good, inventory(other, 2, wire.Position{})},
		"upgrade the survivors": {older},
		"can be a manager":      {server},
		"is a server":           {manager},
	} {
		if _, err := PlanRecovery(found, 7, time.Time{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func at(view, index uint64) wire.Position { return wire.Position{View: view, Index: index} }

func plan(t *testing.T, found ...Inventory) *Recovery {
	t.Helper()
	r, err := PlanRecovery(found, 7, time.Time{})
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func TestAHolderIsKeptOverALearnerUnlessTheViewIsShownToBeOld(t *testing.T) {
	v := healthy()
	v.Number = 9
	v.Buckets[0].Holders = []view.NodeID{1, 2}
	for name, c := range map[string]struct {
		learner wire.Position
		want    view.NodeID
	}{
		"at the same end":                        {at(8, 100), 2},
		"with entries that never committed":      {at(8, 105), 2},
		"in a view that was never activated":     {at(9, 91), 2},
		"shorter, in a view that nobody saved":   {at(10, 91), 3},
		"far ahead, in a view that nobody saved": {at(10, 500), 3},
	} {
		got := plan(t, inventory(v, 2, at(8, 100)), inventory(v, 3, c.learner)).Choices[0]
		if got.Node != c.want || got.Whole != (c.want == 2) || got.Crashed {
			t.Errorf("a learner %s: chose %+v", name, got)
		}
	}
}

func TestACopyThatMayHaveLostItsTailIsNotVouchedFor(t *testing.T) {
	v := healthy()
	restarted := func(node view.NodeID, end uint64, doubted uint64) Inventory {
		inv := inventory(v, node, at(8, end))
		inv.Incarnation, inv.Doubted = 5, doubted
		return inv
	}
	const clean, crash = 0, 5
	for name, c := range map[string]struct {
		found []Inventory
		want  Choice
	}{
		"a clean restart":        {[]Inventory{restarted(1, 254, clean)}, Choice{Node: 1, Whole: true}},
		"a crash":                {[]Inventory{restarted(1, 254, crash)}, Choice{Node: 1, Crashed: true}},
		"two crashes":            {[]Inventory{restarted(1, 280, crash), restarted(2, 254, crash)}, Choice{Node: 1, Crashed: true}},
		"a crash and a survivor": {[]Inventory{restarted(1, 300, clean), restarted(2, 300, crash)}, Choice{Node: 1, Whole: true}},
	} {
		got := plan(t, c.found...).Choices[0]
		got.Copy = Copy{}
		if got != c.want {
			t.Errorf("%s: chose %+v", name, got)
		}
	}
}

// A view is saved some time after it is used, so a crash can lose the first placement.
func TestABucketThatSeemsNeverPlacedIsNotVouchedForAfterACrash(t *testing.T) {
	const listed, unlisted view.NodeID = 1, 99
	v := healthy()
	v.Buckets[0] = view.Placement{}
	for _, node := range []view.NodeID{listed, unlisted} {
		for doubted, want := range map[uint64]Choice{0: {Node: node, Whole: true}, 5: {Node: node, Crashed: true}} {
			inv := inventory(v, node, wire.Position{})
			inv.Incarnation, inv.Doubted = 5, doubted
			got := plan(t, inv).Choices[0]
			if got != want {
				t.Errorf("doubted %d: chose %+v, not %+v", doubted, got, want)
			}
		}
	}
}

func TestCopiesOfDifferentHistoriesAreNeverMixed(t *testing.T) {
	for _, version := range []int{view.OldestVersion, view.NewestVersion} {
		v := healthy()
		v.ClusterVersion = version
		recovered := func(lineage uint64, nodes ...view.NodeID) *view.View {
			var found []Inventory
			for _, id := range nodes {
				found = append(found, inventory(v, id, at(8, 1)))
			}
			r, err := PlanRecovery(found, lineage, time.Time{})
			if err != nil {
				t.Fatal(err)
			}
			return r.New
		}
		refused := func(a, b *view.View) bool {
			_, err := PlanRecovery([]Inventory{inventory(a, 1, at(8, 1)), inventory(b, 2, at(8, 1))}, 7, time.Time{})
			return err != nil && strings.Contains(err.Error(), "different histories")
		}
		if !refused(recovered(11, 1), recovered(12, 2)) {
			t.Errorf("version %d: two nodes that were each recovered alone were mixed", version)
		}
		if !refused(v, recovered(12, 2)) {
			t.Errorf("version %d: a node that a recovery left out was let back", version)
		}
		if !refused(recovered(11, 1, 3), recovered(12, 2, 3)) {
			t.Error("two recoveries that both counted on a third node were mixed")
		}
		if refused(v, recovered(12, 1, 2)) {
			t.Errorf("version %d: a recovery that reached only one of its nodes cannot be finished", version)
		}
	}
}

func TestARecoveryUpgradesTheCluster(t *testing.T) {
	old := healthy()
	old.ClusterVersion = view.OldestVersion
	v := plan(t, inventory(old, 1, at(8, 1))).New
	if v.ClusterVersion != view.NewestVersion || v.Settings.Quorum != view.Two {
		t.Errorf("it starts at version %d, with the quorum %v", v.ClusterVersion, v.Settings.Quorum)
	}
}

// Node 2 is cut off with two entries in flight. View 10 goes on without it, and its
// first entry and one acknowledged write take their places. Node 3 crashes before it has
// saved that view.
func TestAHolderThatALaterViewLeftBehindIsNotVouchedFor(t *testing.T) {
	v := healthy()
	v.Number = 9
	v.Buckets[0].Holders = []view.NodeID{2, 3}
	later := inventory(v, 3, at(10, 102))
	later.Incarnation, later.Doubted = 5, 5
	got := plan(t, inventory(v, 2, at(8, 102)), later).Choices[0]
	if got.Node != 3 || got.Whole {
		t.Errorf("chose %+v", got)
	}
}
