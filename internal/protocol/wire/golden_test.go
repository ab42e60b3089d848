package wire

import (
	"bytes"
	"encoding/hex"
	"flag"
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/view"
)

var update = flag.Bool("update", false, "rewrite the golden frames; never for a version that was released")

func sampleResult() *Result {
	return &Result{
		Code: Behind, Message: "why", ID: 1, Count: 2, Position: 3, More: true, Body: []byte("{}"),
		Matches: []Match{{ID: 4, Tuple: []byte("tuple"), Attempts: 5, TTL: 6, Event: EventExpire, Position: 7}},
		Spaces:  []Space{{Name: "jobs", Tuples: 8, Held: 9, Bytes: 10, Waiters: 11, Transactions: 12}},
		Digests: []Copy{{Node: 13, Sum: 14}},
	}
}

func sampleView() *view.View {
	ids := func(ids ...view.NodeID) []view.NodeID { return ids }
	return &view.View{
		Cluster: 1, ClusterVersion: 2, Epoch: 2, Version: 3, Number: 4, Voters: ids(11), Servers: ids(12),
		Settings: view.Settings{
			Buckets: 1, FailureTimeout: time.Second, Managers: 5, Consensus: "raft", Replicas: 6, Servers: 7, Quorum: view.Configured, Expect: 8,
		},
		Nodes: []view.Node{
			{ID: 11, Addr: "a:1", Role: view.Manager, State: view.Undead, Incarnation: 9, Admitted: 10, Joined: true},
			{ID: 12, Addr: "b:1"}, {ID: 13, Addr: "c:1"},
		},
		Buckets: []view.Placement{{
			Since: 14, Activated: 15, Moved: 16, Primary: 12, GoalPrimary: 13, Members: ids(11, 12), Holders: ids(12), Suspects: ids(11),
			Fenced: ids(13), Goal: ids(12, 13), Former: ids(13, 11), Writers: ids(12, 11), Parked: true,
		}},
		History: []view.Change{{Number: 17, Reason: view.Recovered, Node: 18, Addr: "d:1"}},
	}
}

// samples has every kind of message. Values differ from field to field, so that
// swapping two changes a frame.
func samples() []Message {
	h, progress := Header{Bucket: 200, View: 99}, []Progress{{Node: 21, Done: 22, Total: 23}}
	return []Message{
		&Hello{Oldest: 1, Newest: 2, Cluster: 1 << 63, Epoch: 4, Node: 5, Addr: "a:1", Token: "token", Through: "b:1"},
		&Welcome{Code: Refused, Message: "why", Version: 1, Cluster: 2, Epoch: 3, Node: 4},
		&NewView{View: sampleView()},
		&Request{
			ID: 1, Op: OpIn, View: 4, Mode: Withdraw, Session: Session{Owner: 5, Client: 6, Slot: 7}, Sequence: 8, After: 9, Keyed: true,
			Space: "jobs", Template: []byte("template"), Tuples: []Put{{Tuple: []byte("tuple"), TTL: 10, Attempts: 11}},
			Max: 12, TupleID: 13, Position: 14, TTL: 15, Tx: 16, Held: true, Floor: 17, Body: []byte("{}"),
		},
		&Request{Begin: true, Held: true},
		&Request{Keep: true},
		&Reply{ID: 1, Committed: 2, Result: sampleResult().Encode()},
		&Ping{},
		&Notice{CutOff: true, Reason: "why"},
		&Heartbeat{
			Addr: "a:1", Role: view.Server, Incarnation: 3, Sent: 4, Version: 5, Number: 6, Stopping: true, Doubted: 7, Logs: []uint64{8},
			Unheard: []view.NodeID{9}, Blockers: []view.NodeID{10}, Activated: []int{11}, Ready: []int{12}, Parked: []int{13}, Copying: progress,
		},
		&HeartbeatAck{Incarnation: 1, Sent: 2, Version: 3, Refusal: "why", Copying: progress},
		&Gossip{Version: 2, Number: 3, Full: true},
		&Report{Header: h, Ends: []Position{{View: 1, Index: 2}}, Committed: 3},
		&Append{Header: h, Prev: Position{View: 1, Index: 2}, Entries: []Entry{{View: 3, Effects: []byte("effects")}}, Committed: 4, Round: 5, Verify: true},
		&Ack{Header: h, Index: 1, Round: 2, Wanted: 3, Warming: true},
		&Chunk{Header: h, Transfer: 2, Seq: 3, At: Position{View: 4, Index: 5}, Data: []byte("data"), Sum: 6, Last: true},
		&ChunkAck{Header: h, Transfer: 2, Have: 3, Lost: true},
		&Digest{Header: h, Index: 1, Sum: 2},
		&Hint{Header: h, Space: "jobs", Template: []byte{0x41, 0x20}},
	}
}

// rarerSamples has the fields that samples leaves out.
func rarerSamples() []Message {
	v := sampleView()
	v.Lineage, v.Branches = 19, []view.Branch{{From: 20, ID: 21}}
	v.Nodes[1].Slow = view.Slowness{Took: 22, Others: 23}
	detailed := sampleResult()
	m, s := &detailed.Matches[0], &detailed.Spaces[0]
	detailed.Detailed = true
	m.State, m.BackingOff, m.Age, m.Due = Delayed, true, 15, 16
	s.Delayed, s.Oldest, s.Added, s.Removed = 17, 18, 19, 20
	return []Message{
		&NewView{View: v},
		&Identity{Ancestry: v.Ancestry(), Outranks: true},
		&Request{
			Op: OpOut, Tuples: []Put{{Tuple: []byte("tuple"), Delay: 1, BackingOff: true}}, Detail: true,
			Modifiers: Modifiers{Backoff: 2, GiveBack: true, Force: true, State: AnyState, Order: "-1", Group: "2.a"},
		},
		&Request{Op: OpConfirm, Bucket: 3, Modifiers: Modifiers{Unique: true, Force: true}},
		&Reply{Result: detailed.Encode()},
		&Heartbeat{Supports: 2, WantsReadLease: true, Slow: []Pace{{Node: 3, Took: 4, Others: 5}}, Probed: 6},
		&HeartbeatAck{Grant: ReadLease, Slow: []Pace{{Node: 3, Took: 4, Others: 5, OfTwo: true}}},
		&Gossip{Supports: 2, Refusing: true, Crowded: true, LargestPut: 5, Ping: 3, Echo: 4},
		&Gossip{Supports: 2, DiskFull: true, Crowded: true},
		&Hint{Order: "1", Group: "2", Descending: true, States: 3},
	}
}

// newSamples has what version 3 added.
func newSamples() []Message {
	v := sampleView()
	v.ClusterVersion, v.Floor, v.Settings.Quorum = 3, 24, view.Two
	return []Message{
		&NewView{View: v},
		&Request{Op: OpSpaces, Whole: true},
		&Identity{Bulk: true},
		&Heartbeat{Lagging: []view.NodeID{2}, Loaded: true, Synced: 3},
		&Gossip{Receiving: true},
		&Report{Ends: []Position{{}}, Pass: 2},
		&Append{Pass: 2},
	}
}

func frames(version int, messages []Message) *bytes.Buffer {
	var b bytes.Buffer
	for _, m := range messages {
		fmt.Fprintf(&b, "%s %x\n", reflect.TypeOf(m).Elem().Name(), FrameAt(version, m))
	}
	return &b
}

func TestVersion2IsEncodedAsItAlwaysWas(t *testing.T) {
	compareGolden(t, "testdata/version2.txt", frames(2, slices.Concat(samples(), rarerSamples())))
}

func TestVersion3IsEncodedAsItAlwaysWas(t *testing.T) {
	compareGolden(t, "testdata/version3.txt", frames(3, slices.Concat(samples(), rarerSamples(), newSamples())))
}

func TestNumbersKeepTheirMeanings(t *testing.T) {
	var got bytes.Buffer
	for n := range 256 {
		if name := Op(n).String(); name != "" {
			fmt.Fprintln(&got, "op", n, name)
		}
	}
	for n := range 256 {
		if name, ok := codeNames[Code(n)]; ok {
			fmt.Fprintln(&got, "code", n, name)
		}
	}
	fmt.Fprintf(&got, "tags %x\n", []byte{TagClient, TagPeer, TagConsensus, TagDiscovery, TagHop})
	fmt.Fprintln(&got, "modes", Now, Wait, Abandon, Withdraw)
	fmt.Fprintln(&got, "grants", ReadLease, NoLease)
	compareGolden(t, "testdata/numbers.txt", &got)
}

func TestAClientOfVersion2GetsAViewInItsOwnFormat(t *testing.T) {
	newest, older := newSamples()[0], sampleView()
	older.Settings.Quorum = view.Any
	wanted := map[int]Message{2: &NewView{View: older}, 3: newest}
	news := Encoded(newest)
	for _, version := range []int{2, 3, 2} {
		got, want := FrameAt(version, news), FrameAt(version, wanted[version])
		if !bytes.Equal(got, want) {
			t.Errorf("in version %d: got %x, want %x", version, got, want)
		}
	}
}

func TestAViewThatWasStoredInFormat1IsReadAsVersion2(t *testing.T) {
	stored, _ := hex.DecodeString("0101020304018094ebdc0305047261667406070208030b03613a310104090a010c03623a3100000000000d03633a31000000000001010102010e0f1002030201020102010101030202030203010202010101110a1203643a31")
	got := new(view.View)
	if err := codec.Decode(stored, got); err != nil || !reflect.DeepEqual(got, sampleView()) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func compareGolden(t *testing.T, path string, got *bytes.Buffer) {
	t.Helper()
	if *update {
		if err := os.WriteFile(path, got.Bytes(), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	want, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	for line := range strings.Lines(string(want)) {
		if !strings.Contains("\n"+got.String(), "\n"+line) {
			t.Errorf("no longer so: %s", line)
		}
	}
	if got.Len() != len(want) {
		t.Errorf("%s lacks part of:\n%s", path, got)
	}
}

func TestEveryKindOfMessageSurvivesFraming(t *testing.T) {
	seen := map[kind]bool{}
	for _, want := range slices.Concat(samples(), rarerSamples(), newSamples()) {
		seen[want.kind()] = true
		for _, m := range []Message{want, Encoded(want)} {
			if got, err := read(Frame(m), MaxClientFrame); err != nil || !reflect.DeepEqual(got, want) {
				t.Errorf("got %+v, %v; want %+v", got, err, want)
			}
		}
	}
	if len(seen) != len(makers)-1 {
		t.Errorf("the samples have %d of %d kinds", len(seen), len(makers)-1)
	}
	var got Result
	if err := codec.Decode(sampleResult().Encode(), &got); err != nil || !reflect.DeepEqual(&got, sampleResult()) {
		t.Errorf("got %+v, %v", got, err)
	}
}
