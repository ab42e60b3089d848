package multipaxos

import (
	"encoding/hex"
	"reflect"
	"strings"
	"testing"
)

var (
	sampleSnapshot = Snapshot{Slot: 9, Fence: Ballot{2, 1}, Voters: []uint64{1, 300}, Data: []byte("state")}
	sampleMessage  = Message{
		Kind: Accept, From: 1, To: 300, Ballot: Ballot{3, 1}, Commit: 9, Slot: 4, Mark: 5, Beat: 6,
		Entries: []Entry{
			{10, Ballot{3, 1}, Value{}},
			{11, Ballot{3, 1}, Value{Kind: Command, Origin: Ballot{2, 1}, Command: []byte("hi")}},
			{12, Ballot{3, 1}, Value{Kind: Voters, Origin: Ballot{3, 1}, Voters: []uint64{1, 2}}},
		},
		Snapshot: &sampleSnapshot,
	}
)

func TestVersion1OfAMessageNeverChanges(t *testing.T) {
	const golden = "01" + "0501ac020301" + "09040506" + "03" +
		"0a0301000000" + "0b0301010201026869" + "0c0301020301020102" +
		"01" + "090201" + "0201ac02" + "057374617465"
	encoded := sampleMessage.Encode(nil)
	if got := hex.EncodeToString(encoded); got != golden {
		t.Fatalf("got  %s\nwant %s", got, golden)
	}
	if got, err := DecodeMessage(encoded); err != nil || !reflect.DeepEqual(got, sampleMessage) {
		t.Fatalf("decoded %+v, %v", got, err)
	}
}

func TestDamagedMessagesAreRefused(t *testing.T) {
	whole := sampleMessage.Encode(nil)
	for size := range whole {
		if _, err := DecodeMessage(whole[:size]); err == nil {
			t.Errorf("the first %d bytes decoded", size)
		}
	}
	for want, b := range map[string][]byte{
		"version 2":    append([]byte{2}, whole[1:]...),
		"bytes follow": append(sampleMessage.Encode(nil), 0),
		"not between":  Message{Kind: TakeOver + 1, From: 1, To: 2}.Encode(nil),
		"out of order": Message{Kind: Learn, From: 1, To: 2, Snapshot: &Snapshot{Slot: 1, Voters: []uint64{2, 2}}}.Encode(nil),
	} {
		if _, err := DecodeMessage(b); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got the error %v, want one with %q", err, want)
		}
	}
}

// fuzzDecoder checks that whatever decodes survives another round trip.
func fuzzDecoder[T interface{ Encode([]byte) []byte }](f *testing.F, decode func([]byte) (T, error), samples ...T) {
	for _, v := range samples {
		if got, err := decode(v.Encode(nil)); err != nil || !reflect.DeepEqual(got, v) {
			f.Fatalf("%+v came back as %+v, %v", v, got, err)
		}
		f.Add(v.Encode(nil))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		v, err := decode(b)
		if err != nil {
			return
		}
		if again, err := decode(v.Encode(nil)); err != nil || !reflect.DeepEqual(again, v) {
			t.Fatalf("%+v came back as %+v, %v", v, again, err)
		}
	})
}

func FuzzDecodeMessage(f *testing.F)  { fuzzDecoder(f, DecodeMessage, sampleMessage) }
func FuzzDecodeEntry(f *testing.F)    { fuzzDecoder(f, DecodeEntry, sampleMessage.Entries...) }
func FuzzDecodeSnapshot(f *testing.F) { fuzzDecoder(f, DecodeSnapshot, sampleSnapshot) }
func FuzzDecodeState(f *testing.F)    { fuzzDecoder(f, DecodeState, State{Ballot{3, 1}, 9}) }
