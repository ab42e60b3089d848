package replica_test

import (
	"slices"
	"testing"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

func TestAMemberIsNoBlockerWhileDataMovesOnItsLink(t *testing.T) {
	k, a, _, c, _ := start(t)
	a.stalled = 0
	k.hold(a, c)
	put := a.ask(out("x"))
	k.tick(3 * view.BlockerTicks)
	if len(a.Blockers()) > 0 {
		t.Errorf("it complains of %v", a.Blockers())
	}
	a.ask(out("y")).is("unanswered")

	a.stalled = view.BlockerTicks
	if len(a.Blockers()) != 1 {
		t.Errorf("once the link stands still it complains of %v", a.Blockers())
	}
	k.release()
	put.is("ok")
}

func TestEntriesOnTheirWayAreNotSentAgainForARepeatedReport(t *testing.T) {
	k, a, _, _, d := start(t)
	a.put("x", "y")
	k.hold(a, d)
	learn(k)
	k.tick(3 * view.TicksPerTimeout)
	k.release()
	d.holds("x", "y")
	entries, _ := d.received()
	if uint64(entries) != a.End().Index {
		t.Errorf("d got %d entries, for a log of %d", entries, a.End().Index)
	}
}

func TestLostEntriesAreSentAgainOnABusyLink(t *testing.T) {
	k, a, _, _, d := start(t)
	a.stalled = 0
	a.put("x")
	k.hold(a, d)
	learn(k)
	k.lose()
	k.tick(2)
	d.holds("x")
}

func TestChunksAreSeldomSentAgainOnABusyLink(t *testing.T) {
	k, a, _, _, d := start(t)
	a.stalled = 0
	midTransfer(k, a, d)
	k.lose()
	d.received()
	k.tick(10 * view.TicksPerTimeout)
	if _, chunks := d.received(); chunks > 0 {
		t.Errorf("%d chunks were sent again", chunks)
	}
	k.tick(10 * view.TicksPerTimeout)
	d.holds("x", "y", "z")
}

func TestARestartedLearnerThatLostEntriesIsSentThemAgain(t *testing.T) {
	k, a, _, _, d := start(t)
	p := learn(k)
	a.put("x")
	d.durable = 0
	d.restart()
	k.tell(p, d)
	d.holds("x")
}

func TestAMemberThatCannotApplyItsEntriesIsABlockerAlsoOnABusyLink(t *testing.T) {
	k, a, _, c, _ := start(t)
	a.put("x")
	a.stalled = 0
	k.garble = func(e envelope) {
		if m, ok := e.Replication.(*wire.Append); ok && e.to == c && len(m.Entries) > 0 {
			m.Entries[0].Effects = []byte{0xff}
		}
	}
	a.ask(out("y")).is("unanswered")
	k.tick(2 * view.BlockerTicks)
	if !slices.Equal(a.Blockers(), ids(c)) {
		t.Errorf("it complains of %v", a.Blockers())
	}
}
