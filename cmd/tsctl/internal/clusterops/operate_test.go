package clusterops

import (
	"reflect"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/protocol/adminapi"
	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

func threeNodes() *view.View {
	all := []view.NodeID{1, 2, 3}
	return &view.View{
		Nodes:    []view.Node{{ID: 1, Addr: "a", State: view.Live}, {ID: 2, Addr: "b", State: view.Live}, {ID: 3, Addr: "c", State: view.Live}},
		Settings: view.Settings{Buckets: 1, FailureTimeout: time.Second, Managers: 3},
		Voters:   all, Buckets: []view.Placement{{Holders: all}},
	}
}

func TestVerifyGroupsCopiesWithTheMajorityFirst(t *testing.T) {
	got := judge(threeNodes(), [][]wire.Copy{
		{{Node: 1, Sum: 5}, {Node: 2, Sum: 5}, {Node: 3, Sum: 5}},
		{{Node: 1, Sum: 6}, {Node: 2, Sum: 5}, {Node: 3, Sum: 5}},
	})
	want := Verdict{Buckets: 2, Copies: 6, Differences: []Difference{{Bucket: 1, Groups: [][]string{{"b", "c"}, {"a"}}}}}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestRecoveryIsNeededOnlyWithoutAMajorityOrAHolder(t *testing.T) {
	type ids = []view.NodeID
	for name, c := range map[string]struct {
		found, holders, suspects ids
		managed, thirdDown       bool
		foundWell, saidWell      bool
	}{
		"healthy":            {found: ids{1, 2, 3}, holders: ids{1, 2, 3}, managed: true, foundWell: true, saidWell: true},
		"in an election":     {found: ids{1, 2}, holders: ids{1, 2, 3}, foundWell: true},
		"majority lost":      {found: ids{1}, holders: ids{1, 2, 3}},
		"hidden from tsctl":  {found: ids{1}, holders: ids{3}, managed: true, saidWell: true},
		"last holder lost":   {found: ids{1, 2}, holders: ids{3}, managed: true, thirdDown: true},
		"only a suspect":     {found: ids{1, 2}, holders: ids{2, 3}, suspects: ids{2}, managed: true, thirdDown: true},
		"every suspect back": {found: ids{1, 2}, holders: ids{1, 2}, suspects: ids{1, 2}, managed: true, foundWell: true, saidWell: true},
	} {
		r := &Recovery{Recovery: &adminapi.Recovery{Old: threeNodes(), New: new(view.View)}}
		r.Old.Buckets[0] = view.Placement{Holders: c.holders, Suspects: c.suspects}
		if c.thirdDown {
			r.Old.Nodes[2].State = view.Down
		}
		for _, id := range c.found {
			r.New.Nodes = append(r.New.Nodes, view.Node{ID: id})
			r.survivors = append(r.survivors, &survivor{Inventory: adminapi.Inventory{Node: id, Managed: c.managed}})
		}
		if r.foundWell() != c.foundWell || r.saidToBeWell() != c.saidWell {
			t.Errorf("%s: found well is %v, and said to be well is %v", name, r.foundWell(), r.saidToBeWell())
		}
	}
}

func TestRecoveryWaitsForAStartingMemberButNotForAStranger(t *testing.T) {
	found := []*survivor{{Inventory: adminapi.Inventory{Node: 1, Supports: view.NewestVersion, View: codec.Append(nil, threeNodes()), Copies: make([]adminapi.Copy, 1)}}}
	starting := wire.Errorf(wire.Retry, "it is reading its data")
	if err := new(Recovery).choose(found, map[view.NodeID]error{2: starting}); !transient(err) {
		t.Errorf("with a member starting, got %v", err)
	}
	if err := new(Recovery).choose(found, map[view.NodeID]error{9: starting}); err != nil {
		t.Errorf("with a stranger starting, got %v", err)
	}
}
