package retry

import (
	"io"
	"testing"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

func (s *shell) raiseVersion(addr string) {
	v := viewWith(2, 1)
	v.ClusterVersion = 2
	s.Receive(addr, &wire.NewView{View: v})
}

func (s *shell) startOrdered() *Call {
	call := &Call{Request: wire.Request{Op: wire.OpIn, Space: "a", Modifiers: wire.Modifiers{Order: "1"}}}
	s.Start(call)
	return call
}

func TestACallThatIsTooNewForTheClusterNeverLeaves(t *testing.T) {
	s := newShell(t, 0)
	s.want(s.startOrdered(), "unsupported: order needs cluster version 2")
	if len(s.sent["a"]) > 0 {
		t.Errorf("it sent %+v", s.sent)
	}
}

func TestAnOldViewDoesNotRefuseACallBeforeTheServerHasSentItsOwn(t *testing.T) {
	s := newShell(t, 0)
	s.Closed("a", io.EOF)
	call := s.startOrdered()
	s.Connected("a", 1)
	s.want(call, "unfinished")
	s.raiseVersion("a")
	s.next("a", wire.OpPosition)
}

func TestALargeAnswerIsConfirmedAtATickOrAtTheClose(t *testing.T) {
	for _, occasion := range []func(*Caller){(*Caller).Tick, (*Caller).Close} {
		s := newShell(t, 0)
		s.raiseVersion("a")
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
	s.raiseVersion("a")
	forked := viewWith(9, 2)
	forked.ClusterVersion, forked.Lineage = 2, 7
	s.Receive("b", &wire.NewView{View: forked})
	if s.View().Number != 2 {
		t.Error("it was taken")
	}
}

func TestAClientThatFirstHeardAStrayMovesToTheCluster(t *testing.T) {
	s := newShell(t, 0)
	stray := viewWith(50, 1)
	stray.ClusterVersion, stray.Voters = 2, []view.NodeID{1}
	stray.Branches = []view.Branch{{From: 5, ID: 7}}
	s.Receive("a", &wire.NewView{View: stray})

	cluster := viewWith(40, 2)
	cluster.ClusterVersion, cluster.Voters = 2, []view.NodeID{1, 2, 3}
	s.Receive("b", &wire.NewView{View: cluster})
	s.Receive("a", &wire.NewView{View: stray})
	s.start(wire.OpRd, wire.Now)
	s.next("b", wire.OpRd)
}
