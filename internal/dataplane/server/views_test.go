package server_test

import (
	"errors"
	"strings"
	"testing"

	"tuplespace.example/tsd/internal/dataplane/server"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

func TestRequestsNeedNoManager(t *testing.T) {
	c, n := form(t, 3, server.Config{})
	c.boss.running = false
	c.tick(10 * timeout)

	n[0].ask(out("x")).is("ok")
	n[0].ask(rdp).is("x")
	n[0].ask(inp).is("x")
	c.check(n[0].Ready())
}

func TestViewThatOneServerHeardCompletesWithoutTheManager(t *testing.T) {
	c, n := form(t, 3, server.Config{})
	n[0].crash()
	c.hold = is[*wire.NewView]
	c.until("the primary's removal", func() bool { return !n[0].member() })

	primary := c.primary()
	c.boss.running = false
	c.hold = func(e envelope) bool { return e.from == c.boss && e.to == primary }
	c.tick(timeout)
	primary.ask(out("x")).is("ok")
}

func TestRequestWaitsForAViewThatItsClientHasSeen(t *testing.T) {
	c, n := form(t, 2, server.Config{})
	n[0].crash()
	c.hold = is[*wire.NewView]
	c.until("the primary's removal", func() bool { return !n[0].member() })

	early := out("x")
	early.View = c.machine.View().Number
	put := n[1].ask(early)
	put.is("unanswered")
	c.release()
	put.is("ok")
}

func TestRestartedNodeTakesANewViewBeforeItServes(t *testing.T) {
	c, n := form(t, 2, server.Config{})
	a, b := n[0], n[1]
	a.crash()
	c.add(server.Config{})
	c.until("a view that a has missed", func() bool { return b.View().Version > a.View().Version })

	// Its peers teach it that view, which names its last incarnation as the primary.
	c.boss.running = false
	a.start()
	c.tick(4 * timeout)
	a.ask(out("x")).is("retry")
	if err := a.Ready(); err == nil || !strings.Contains(err.Error(), "tsctl recover") {
		t.Errorf("it explains itself with %v", err)
	}

	c.boss.running = true
	c.ready(c.nodes[1:]...)
	c.primary().ask(out("x")).is("ok")
}

func TestAdmittedNodeSitsOutAPlacementMadeForItsLastIncarnation(t *testing.T) {
	c, n := form(t, 2, server.Config{Background: true})
	a, b := n[0], n[1]
	a.ask(out("x")).is("ok")
	a.crash()

	// With b out of its reach, the manager admits a but has no view to give it.
	c.hold = func(e envelope) bool { return e.from == b && e.to == c.boss }
	c.tick(timeout)
	a.start()
	c.until("a's admission", func() bool { return a.Self() != nil })
	a.ask(rdp).is("retry")

	c.lose()
	c.ready(n...)
	a.ask(rdp).is("x")
}

func TestStopHandsOverWithoutWaitingForALease(t *testing.T) {
	c, n := form(t, 2, server.Config{})
	n[0].Stop()
	c.run()
	if err := n[0].ExitReason(); !errors.Is(err, server.ErrStopped) {
		t.Errorf("its fate is %v", err)
	}
	n[1].ask(out("x")).is("ok")
}

func TestKilledNodeStaysOut(t *testing.T) {
	c, n := form(t, 2, server.Config{})
	n[0].ask(out("x")).is("ok")
	c.manager.Kill(n[0].id, func(err *wire.Error) { c.require(err == nil, "the kill was refused") })
	c.until("its end", func() bool { return n[0].ExitReason() != nil })
	n[1].ask(rdp).is("x")

	n[0].shutDown()
	n[0].start()
	if err := n[0].ExitReason(); !errors.Is(err, server.ErrKilled) {
		t.Errorf("its fate is %v", err)
	}
}

func TestOneWayCutBetweenServersEndsInAViewThatDoesNotFlap(t *testing.T) {
	c, n := form(t, 3, server.Config{})
	c.hold = func(e envelope) bool { return e.from == n[0] && e.to == n[1] }
	c.until("a removal", func() bool { return len(c.placement().Members) == 2 && c.placement().Settled() })
	before := c.machine.View()
	c.tick(10 * timeout)
	c.require(c.machine.View() == before, "the view flaps")
	c.primary().ask(out("x")).is("ok")

	c.lose()
	c.ready(n...)
}

func TestParkedServerThatLosesTheManagerUnparks(t *testing.T) {
	c, n := form(t, 1, server.Config{})
	a := n[0]
	c.hold = func(e envelope) bool { return is[*wire.Heartbeat](e) && a.Replica(0).Parked() }
	b := c.add(server.Config{})
	c.until("the park", a.Replica(0).Parked)
	c.boss.running = false

	put := a.ask(out("x"))
	put.is("unanswered")
	a.ask(rdp).is("no_match")
	c.tick(timeout)
	put.is("ok")

	c.boss.running = true
	c.release()
	c.ready(a, b)
	a.crash()
	c.ready(b)
	b.ask(rdp).is("x")
}

func TestAnOnlyVoterThatHasStrayedStopsServingAndMisleadsNobody(t *testing.T) {
	c, n := form(t, 1, server.Config{})
	a := n[0]
	other := c.machine.View().Clone()
	other.Branch(7)
	other.Version += 10
	a.Receive(c.boss.id, &wire.NewView{View: other})
	c.require(a.View().Version < other.Version && a.Ready() == nil, "a server took a view from another history")

	c.boss.Receive(a.id, &wire.NewView{View: other})
	if err := c.boss.Ready(); err == nil || !strings.Contains(err.Error(), "old copy") {
		t.Errorf("the voter says %v", err)
	}

	a.Receive(a.id, &wire.NewView{View: other}) // as its own manager would send it
	a.ask(rdp).is("retry")
}

// An only voter that runs from a directory saved before the upgrade keeps its version,
// since the others are down in its view, and may count more decisions than they have.
func TestAViewOfAnEarlierClusterVersionIsNeverTaken(t *testing.T) {
	c, n := form(t, 2, server.Config{})
	other := c.machine.View().Clone()
	other.ClusterVersion = view.OldestVersion
	other.Version += 10
	n[0].Receive(c.boss.id, &wire.NewView{View: other})
	c.require(n[0].View().ClusterVersion == view.NewestVersion, "the cluster's version fell")
}
