package adminapi

import (
	"fmt"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/protocol/view"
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
		"all well":                        {func(*view.View, *view.Placement) {}, 2},
		"a voter down":                    {func(v *view.View, _ *view.Placement) { v.Nodes[4].State = view.Down }, 1},
		"one voter":                       {func(v *view.View, _ *view.Placement) { v.Voters = v.Voters[:1] }, 0},
		"two holders":                     {func(_ *view.View, p *view.Placement) { p.Holders = p.Holders[:2] }, 1},
		"two holders that must both stay": {func(v *view.View, p *view.Placement) { v.Settings.Quorum, p.Holders = view.Two, p.Holders[:2] }, 0},
		"three holders of which two must": {func(v *view.View, p *view.Placement) { v.Settings.Quorum, p.Holders = view.Two, p.Holders[:3] }, 1},
		"all suspect":                     {func(_ *view.View, p *view.Placement) { p.Suspects = p.Holders }, 0},
		"few writers":                     {func(v *view.View, p *view.Placement) { v.Settings.Quorum, p.Writers = view.Previous, p.Writers[:3] }, 1},
		"a server down": {func(v *view.View, _ *view.Placement) {
			v.Settings.Quorum, v.Nodes = view.Configured, append(v.Nodes, view.Node{ID: 6, State: view.Down, Joined: true})
		}, 1},
	} {
		v := healthy()
		c.change(v, &v.Buckets[0])
		var s Status
		s.Describe(v, 1, nil, func(view.NodeID) bool { return true })
		if s.Survives != c.want {
			t.Errorf("%s: survives %d, want %d", name, s.Survives, c.want)
		}
	}
}
