package clusterops

import (
	"testing"
	"time"

	"tuplespace.example/tsd/internal/protocol/adminapi"
	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

func TestAPlanIsRunOnlyWhileWhatItShowedIsTrue(t *testing.T) {
	// Nodes 1 and 2 are found. They hold bucket 0, and have old copies of bucket 1.
	plan := func(change func(one, two *survivor)) *Recovery {
		v := &view.View{
			Cluster: 9, Epoch: 1, Version: 20, Number: 8, Voters: []view.NodeID{3}, Nodes: []view.Node{{ID: 1}, {ID: 2}, {ID: 3}},
			Settings: view.Settings{Buckets: 2, FailureTimeout: time.Second},
		}
		for _, holders := range [][]view.NodeID{{1, 2}, {3}} {
			v.Buckets = append(v.Buckets, view.Placement{Since: 8, Activated: 8, Primary: holders[0], Members: holders, Holders: holders})
		}
		found := make([]*survivor, 2)
		for i := range found {
			copies := []adminapi.Copy{{End: wire.Position{View: 8, Index: 50}}, {End: wire.Position{View: 7, Index: 50}}}
			found[i] = &survivor{Inventory: adminapi.Inventory{Node: view.NodeID(i + 1), Supports: view.NewestVersion, View: codec.Append(nil, v), Copies: copies}}
		}
		change(found[0], found[1])
		r := new(Recovery)
		if err := r.choose(found, nil); err != nil {
			t.Fatal(err)
		}
		return r
	}
	shown := plan(func(_, _ *survivor) {})
	for name, c := range map[string]struct {
		change func(one, two *survivor)
		runs   bool
	}{
		"nothing changed":                   {func(_, _ *survivor) {}, true},
		"writes moved another holder ahead": {func(one, _ *survivor) { one.Copies[0].End.Index++ }, true},
		"another old copy is now the best":  {func(one, _ *survivor) { one.Copies[1].End.Index++ }, false},
		"the chosen holder lost its copy":   {func(_, two *survivor) { two.Copies[0] = adminapi.Copy{} }, false},
		"a node started again":              {func(one, _ *survivor) { one.Incarnation++ }, false},
		"another node took one's place":     {func(one, _ *survivor) { one.Node = 3 }, false},
	} {
		if plan(c.change).bearsOut(shown) != c.runs {
			t.Errorf("%s: want the plan to run: %v", name, c.runs)
		}
	}
}
