package paxoslog

import (
	"encoding/hex"
	"reflect"
	"slices"
	"testing"

	"tuplespace.example/tsd/paxos/multipaxos"
)

func ballot(round uint64) multipaxos.Ballot { return multipaxos.Ballot{Round: round, Node: 1} }

var (
	sampleSnapshot = multipaxos.Snapshot{Slot: 9, Fence: ballot(2), Voters: []uint64{1, 300}, Data: []byte("state")}
	sampleMessage  = multipaxos.Message{
		Kind: multipaxos.Accept, From: 1, To: 300, Ballot: ballot(3), Commit: 9, Slot: 4, Mark: 5, Heartbeat: 6,
		Entries: []multipaxos.Entry{
			{Slot: 10, Ballot: ballot(3), Value: multipaxos.Value{}},
			{Slot: 11, Ballot: ballot(3), Value: multipaxos.Value{Kind: multipaxos.Command, Origin: ballot(2), Command: []byte("hi")}},
			{Slot: 12, Ballot: ballot(3), Value: multipaxos.Value{Kind: multipaxos.Voters, Origin: ballot(3), Voters: []uint64{1, 2}}},
		},
		Snapshot: &sampleSnapshot,
	}
)

func TestVersion1OfAMessageNeverChanges(t *testing.T) {
	const golden = "01" + "0501ac020301" + "09040506" + "03" +
		"0a0301000000" + "0b0301010201026869" + "0c0301020301020102" +
		"01" + "090201" + "0201ac02" + "057374617465"
	encoded := encode(nil, sampleMessage, messageFields)
	got := hex.EncodeToString(encoded)
	if got != golden {
		t.Fatalf("got  %s\nwant %s", got, golden)
	}
	if got, err := decode(encoded, messageFields); err != nil || !reflect.DeepEqual(got, sampleMessage) {
		t.Fatalf("decoded %+v, %v", got, err)
	}
}

func TestDamagedMessagesAreRefused(t *testing.T) {
	whole := encode(nil, sampleMessage, messageFields)
	for size := range whole {
		if _, err := decode(whole[:size], messageFields); err == nil {
			t.Errorf("the first %d bytes decoded", size)
		}
	}
	changed := func(change func(*multipaxos.Message)) []byte {
		m := sampleMessage
		change(&m)
		return encode(nil, m, messageFields)
	}
	for name, b := range map[string][]byte{
		"a later version":              append([]byte{2}, whole[1:]...),
		"bytes after the end":          append(slices.Clone(whole), 0),
		"an unknown kind":              changed(func(m *multipaxos.Message) { m.Kind = multipaxos.TakeOver + 1 }),
		"a commit that could overflow": changed(func(m *multipaxos.Message) { m.Commit = maxCount + 1 }),
		"slot zero":                    changed(func(m *multipaxos.Message) { m.Entries = []multipaxos.Entry{{}} }),
		"no voters":                    changed(func(m *multipaxos.Message) { m.Snapshot = &multipaxos.Snapshot{Slot: 1} }),
		"a voter twice":                changed(func(m *multipaxos.Message) { m.Snapshot = &multipaxos.Snapshot{Slot: 1, Voters: []uint64{2, 2}} }),
	} {
		if _, err := decode(b, messageFields); err == nil {
			t.Errorf("a message with %s decoded", name)
		}
	}
}

// fuzzDecoder checks that whatever decodes survives another round trip.
func fuzzDecoder[T any](f *testing.F, fields layout[T], samples ...T) {
	for _, v := range samples {
		if got, err := decode(encode(nil, v, fields), fields); err != nil || !reflect.DeepEqual(got, v) {
			f.Fatalf("%+v came back as %+v, %v", v, got, err)
		}
		f.Add(encode(nil, v, fields))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		v, err := decode(b, fields)
		if err != nil {
			return
		}
		if again, err := decode(encode(nil, v, fields), fields); err != nil || !reflect.DeepEqual(again, v) {
			t.Fatalf("%+v came back as %+v, %v", v, again, err)
		}
	})
}

func FuzzDecodeMessage(f *testing.F)  { fuzzDecoder(f, messageFields, sampleMessage) }
func FuzzDecodeEntry(f *testing.F)    { fuzzDecoder(f, entryFields, sampleMessage.Entries...) }
func FuzzDecodeSnapshot(f *testing.F) { fuzzDecoder(f, snapshotFields, sampleSnapshot) }
func FuzzDecodeState(f *testing.F) {
	fuzzDecoder(f, stateFields, multipaxos.State{Promised: ballot(3), Commit: 9})
}
