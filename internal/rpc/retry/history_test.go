package retry

import (
	"testing"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

func TestALargeAnswerIsConfirmedAtATickOrAtTheClose(t *testing.T) {
	for _, occasion := range []func(*Caller){(*Caller).Tick, (*Caller).Close} {
		s := newShell(t, 0)
		_, take := s.write(wire.OpIn, wire.Now)
		large := &wire.Result{Matches: []wire.Match{{Tuple: make([]byte, wire.LargeAnswer)}}}
		s.Receive("a", &wire.Reply{ID: take.ID, Result: large.Encode()})
		occasion(s.Caller)
		got := s.next("a", wire.OpConfirm)
		if got.Session != take.Session || got.Sequence != take.Sequence || got.Bucket != 1 {
			t.Errorf("it confirmed %+v", got)
		}
	}
}

func TestAWriteThatNoServerRanIsNotReportedAsUnknown(t *testing.T) {
	for want, first := range map[string]*wire.Result{"unavailable": wire.NotRun("because"), "unknown": {Code: wire.Retry}} {
		s := newShell(t, 0)
		call, r := s.write(wire.OpOut, wire.Now)
		s.Receive("a", &wire.Reply{ID: r.ID, Result: first.Encode()})
		s.tick(1)
		s.Receive("a", &wire.Reply{ID: s.next("a", wire.OpOut).ID, Result: wire.NotRun("because").Encode()})
		s.Close()
		s.want(call, want)
	}
}

func TestAViewFromAnotherHistoryIsIgnored(t *testing.T) {
	s := newShell(t, 0)
	s.Receive("a", &wire.NewView{View: viewWith(2, 1)})
	forked := viewWith(9, 2)
	forked.Lineage = 7
	s.Receive("b", &wire.NewView{View: forked})
	if s.View().Number != 2 {
		t.Error("it was taken")
	}
}

func TestAClientThatFirstHeardAStrayMovesToTheCluster(t *testing.T) {
	s := newShell(t, 0)
	stray := viewWith(50, 1)
	stray.Voters = []view.NodeID{1}
	stray.Branches = []view.Branch{{From: 5, ID: 7}}
	s.Receive("a", &wire.NewView{View: stray})

	cluster := viewWith(40, 2)
	cluster.Voters = []view.NodeID{1, 2, 3}
	s.Receive("b", &wire.NewView{View: cluster})
	s.Receive("a", &wire.NewView{View: stray})
	s.start(wire.OpRd, wire.Now)
	s.next("b", wire.OpRd)
}
