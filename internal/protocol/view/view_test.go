package view

import (
	"reflect"
	"slices"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/protocol/codec"
)

func sample() *View {
	return &View{
		Cluster: 1 << 63, ClusterVersion: NewestVersion, Epoch: 2, Version: 30, Number: 7,
		Settings: Settings{2, time.Second, 3, "raft", 2, 4, Configured, 3},
		Nodes: []Node{
			{ID: 10, Addr: "a:1", State: Killed},
			{ID: 20, Addr: "a:1", Role: Server, State: Down, Incarnation: 5, Admitted: 6, Joined: true},
			{ID: 30, Addr: "b:1", Role: Manager, State: Live},
		},
		Voters: []NodeID{30}, Servers: []NodeID{20, 10},
		Buckets: []Placement{{}, {
			Since: 5, Primary: 20, Members: []NodeID{20, 10}, Activated: 4, Holders: []NodeID{20}, Suspects: []NodeID{10},
			Fenced: []NodeID{30}, Goal: []NodeID{10, 30}, GoalPrimary: 10, Former: []NodeID{30, 20}, Moved: 3, Parked: true,
			Writers: []NodeID{10, 20}, ReadOnly: true,
		}},
		History: []Change{{7, Silent, 20, "a:1"}},
	}
}

func TestAViewSurvivesEncoding(t *testing.T) {
	got := new(View)
	if err := codec.Decode(codec.Append(nil, sample()), got); err != nil || !reflect.DeepEqual(got, sample()) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestAViewThatItsUsersCouldNotTrustIsRefused(t *testing.T) {
	for name, spoil := range map[string]func(*View){
		"no buckets":           func(v *View) { v.Buckets, v.Settings.Buckets = nil, 0 },
		"a missing bucket":     func(v *View) { v.Buckets = v.Buckets[1:] },
		"too many buckets":     func(v *View) { v.Buckets, v.Settings.Buckets = make([]Placement, MaxBuckets+1), MaxBuckets+1 },
		"too long a history":   func(v *View) { v.History = make([]Change, MaxHistory+1) },
		"a node twice":         func(v *View) { v.Nodes = append(v.Nodes, v.Nodes[0]) },
		"a node without an ID": func(v *View) { v.Nodes = append(v.Nodes, Node{}) },
		"an unlisted member":   func(v *View) { v.Buckets[0].Members = []NodeID{99} },
		"an unknown state":     func(v *View) { v.Nodes[0].State = Killed + 1 },
		"an unknown role":      func(v *View) { v.Nodes[0].Role = Server + 1 },
		"an unknown reason":    func(v *View) { v.History[0].Reason = Amended + 1 },
		"an unknown quorum":    func(v *View) { v.Settings.Quorum = Two + 1 },
		"no tick":              func(v *View) { v.Settings.FailureTimeout = 0 },
	} {
		v := sample()
		spoil(v)
		if codec.Decode(codec.Append(nil, v), new(View)) == nil {
			t.Errorf("a view with %s was accepted", name)
		}
	}
	newer := codec.Append(nil, sample())
	newer[0]++
	if codec.Decode(newer, new(View)) == nil {
		t.Error("a view of a newer format was accepted")
	}
}

// The low bytes of XXH64's published test vectors.
func TestASpaceKeepsItsBucketForEver(t *testing.T) {
	v := &View{Buckets: make([]Placement, 256)}
	for space, want := range map[string]int{"": 0x99, "a": 0x5b, "abc": 0x99, "asdf": 0x1e} {
		got := v.BucketOf(space)
		if got != want {
			t.Errorf("%q is in bucket %d, want %d", space, got, want)
		}
	}
}

func TestFindPrefersTheLivingOwnerOfAnAddress(t *testing.T) {
	v := sample()
	if v.Find("a:1").ID != 20 || v.Find(NodeID(10).String()).ID != 10 || v.Find("c:1") != nil {
		t.Error("Find chose the wrong node")
	}
	v.Nodes = append(v.Nodes, Node{ID: 40, Addr: "a:1", State: Joining})
	if v.Find("a:1").ID != 40 {
		t.Error("Find preferred a node that is down")
	}
}

func TestALaterEpochOutranksAnyVersion(t *testing.T) {
	order := []*View{nil, {Epoch: 1, Version: 1}, {Epoch: 1, Version: 99}, {Epoch: 2, Version: 1}}
	for i := 1; i < len(order); i++ {
		for j, old := range order {
			if order[i].After(old) != (i > j) {
				t.Errorf("view %d after view %d is %v", i, j, i <= j)
			}
		}
	}
}

func TestUnionsOfOneSetShareNothing(t *testing.T) {
	a := append(make([]NodeID, 0, 8), 1, 2)
	first, second := Union(a, []NodeID{2, 3}), Union(a, []NodeID{4})
	if !slices.Equal(first, []NodeID{1, 2, 3}) || !slices.Equal(second, []NodeID{1, 2, 4}) {
		t.Errorf("got %v and %v", first, second)
	}
}

func FuzzView(f *testing.F) {
	f.Add(codec.Append(nil, sample()))
	f.Fuzz(func(t *testing.T, b []byte) {
		v, again := new(View), new(View)
		if codec.Decode(b, v) != nil {
			return
		}
		for _, id := range slices.Concat(v.Voters, v.Buckets[v.BucketOf("jobs")].Members) {
			n := v.Node(id)
			if n == nil || n.State.String() == "" || n.Role.String() == "" {
				t.Errorf("node %v is %+v", id, n)
			}
		}
		if err := codec.Decode(codec.Append(nil, v), again); err != nil || !reflect.DeepEqual(v, again) {
			t.Errorf("%+v came back as %+v, %v", v, again, err)
		}
	})
}
