package paxoslog

import (
	"bytes"
	"errors"
	"io"
	"reflect"
	"testing"
	"testing/synctest"

	"tuplespace.example/tsd/paxos"
	"tuplespace.example/tsd/paxos/internal/paxostest"
	"tuplespace.example/tsd/paxos/multipaxos"
)

func TestKeepsTheContract(t *testing.T) { paxostest.Run(t, open) }

func BenchmarkThreeVoters(b *testing.B) { paxostest.Benchmark(b, open) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestAnAcceptorThatCannotWriteAnswersNothingAndCloses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := paxostest.NewCluster(t, open, 2)
		synctest.Wait()
		must(t, c.Node(2).Log.(*paxosLog).store.close())
		if err := c.Node(1).Append(t.Context(), nil); !errors.Is(err, paxos.ErrLeadershipLost) {
			t.Fatalf("Append returned %v", err)
		}
		if _, err := c.Node(2).Confirm(t.Context()); !errors.Is(err, paxos.ErrClosed) {
			t.Fatalf("the acceptor returned %v", err)
		}
	})
}

func TestTheFileHoldsWhatTheInMemoryDiskDoes(t *testing.T) {
	s, err := openStore(t.TempDir(), 1)
	must(t, err)
	defer s.close()
	var want multipaxos.Disk
	for round := uint64(1); round <= 6; round++ {
		ballot := multipaxos.Ballot{Round: round, Node: 1}
		w := multipaxos.Write{State: multipaxos.State{Promised: ballot, Commit: 100 * round}}
		for slot := 100 * round; slot < 100*round+300; slot += round {
			w.Entries = append(w.Entries, multipaxos.Entry{Slot: slot, Ballot: ballot})
		}
		if round%2 == 0 {
			w.Snapshot = &multipaxos.Snapshot{Slot: 100*round + 50, Voters: []uint64{1}, Data: []byte("state")}
		}
		want.Save(w)
		must(t, s.save(w))
		if got, err := s.load(); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("write %d left %d entries, want %d: %v", round, len(got.Entries), len(want.Entries), err)
		}
	}
}

var heartbeat = multipaxos.Message{Kind: multipaxos.Accept, From: 1, To: 2, Heartbeat: 3}

func TestBadFramesAreToldFromCutOffOnes(t *testing.T) {
	whole := appendFrame(nil, heartbeat)
	for input, want := range map[string]error{
		string(whole):                nil,
		string(whole[:len(whole)-1]): io.ErrUnexpectedEOF,
		"\xff\xff\xff\xff":           errBadFrame,
		"\x00\x00\x00\x01\x07":       errBadFrame,
	} {
		if _, err := readFrame(bytes.NewBufferString(input)); !errors.Is(err, want) {
			t.Errorf("%x: got the error %v, want %v", input, err, want)
		}
	}
}

func FuzzReadFrame(f *testing.F) {
	f.Add(appendFrame(nil, heartbeat))
	f.Fuzz(func(t *testing.T, b []byte) {
		m, err := readFrame(bytes.NewReader(b))
		if err != nil {
			return
		}
		if again, err := readFrame(bytes.NewReader(appendFrame(nil, m))); err != nil || !reflect.DeepEqual(again, m) {
			t.Fatalf("%+v came back as %+v, %v", m, again, err)
		}
	})
}
