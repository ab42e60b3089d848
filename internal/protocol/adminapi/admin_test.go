package admin

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// healthy returns a view in which five nodes vote and hold the only bucket.
func healthy() *view.View {
	all := []view.NodeID{1, 2, 3, 4, 5}
	v := &view.View{
		Cluster: 9, Epoch: 1, Version: 20, Number: 8, Voters: all, Settings: view.Settings{Buckets: 1, FailureTimeout: time.Second},
		Buckets: []view.Placement{{Since: 8, Activated: 8, Primary: 1, GoalPrimary: 1, Members: all, Holders: all, Goal: all, Writers: all}},
	}
	for _, id := range all {
		v.Nodes = append(v.Nodes, view.Node{ID: id, Addr: fmt.Sprint("n", uint64(id)), State: view.Live, Joined: true})
	}
	return v
}

func TestSurvivesIsTheLeastThatVotersCopiesAndQuorumAllow(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*view.View, *view.Placement)
		want   int
	}{
		"all well":     {func(*view.View, *view.Placement) {}, 2},
		"a voter down": {func(v *view.View, _ *view.Placement) { v.Nodes[4].State = view.Down }, 1},
		"one voter":    {func(v *view.View, _ *view.Placement) { v.Voters = v.Voters[:1] }, 0},
		"two holders":  {func(_ *view.View, p *view.Placement) { p.Holders = p.Holders[:2] }, 1},
		"all suspect":  {func(_ *view.View, p *view.Placement) { p.Suspects = p.Holders }, 0},
		"few writers":  {func(v *view.View, p *view.Placement) { v.Settings.Quorum, p.Writers = view.Previous, p.Writers[:3] }, 1},
		"a server down": {func(v *view.View, _ *view.Placement) {
			v.Settings.Quorum, v.Nodes = view.Configured, append(v.Nodes, view.Node{ID: 6, State: view.Down, Joined: true})
		}, 1},
	} {
		v := healthy()
		c.change(v, &v.Buckets[0])
		var s Status
		if s.Describe(v, 1, nil); s.Survives != c.want {
			t.Errorf("%s: survives %d, want %d", name, s.Survives, c.want)
		}
	}
}

func inventory(v *view.View, node view.NodeID, end wire.Position) Inventory {
	return Inventory{Node: node, Addr: v.Addr(node), View: codec.Append(nil, v), Copies: []Copy{{End: end}}}
}

func TestARecoveryKeepsTheBestCopyAndSaysIfItIsWhole(t *testing.T) {
	for whole, holders := range map[bool][]view.NodeID{true: {1, 3}, false: {1}} {
		old, latest := healthy(), healthy()
		latest.Version, latest.Buckets[0].Holders = 21, holders
		longer, later := inventory(old, 2, wire.Position{View: 7, Index: 99}), inventory(latest, 3, wire.Position{View: 8, Index: 50})
		r, err := PlanRecovery([]Inventory{longer, later, longer})
		if err != nil {
			t.Fatal(err)
		}
		if c := r.Choices[0]; c.Node != 3 || c.Whole != whole || len(r.Missing) != 3 {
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
	server, manager := good, good
	server.Role, manager.Role = view.Server, view.Manager
	for want, found := range map[string][]Inventory{
		"no node":            nil,
		"malformed":          {{}},
		"different clusters": {good, inventory(other, 2, wire.Position{})},
		"can be a manager":   {server},
		"is a server":        {manager},
	} {
		if _, err := PlanRecovery(found); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
