package replica_test

import (
	"testing"
	"time"

	"tuplespace.example/tsd/internal/protocol/view"
)

func TestMemberOfANewViewTakesNothingFromTheOld(t *testing.T) {
	k, a, b, c, _ := start(t)
	k.hold(a, b)
	a.ask(out("x"))

	// The primary stays, so only its view tells the late entry from a new one.
	k.tell(k.view(a, b, c), b)
	k.release()
	b.holds()
}

func TestDeposedPrimaryCommitsNothing(t *testing.T) {
	k, a, b, c, _ := start(t)
	k.tell(k.view(b, c), b, c)
	put := a.ask(out("x"))
	k.tick(view.TicksPerTimeout)

	put.is("unanswered")
	b.holds()
}

func TestNewPrimaryAdoptsTheLongestLog(t *testing.T) {
	k, a, b, c, _ := start(t)
	k.hold(a, b)
	put := a.ask(out("x"))
	k.lose()

	k.tell(k.view(b, c), b, c)
	b.holds("x")
	b.ask(put.request).is("ok")
	c.holds("x")
}

func TestPrimaryThatLostItsTailGetsItBack(t *testing.T) {
	k, a, b, c, _ := start(t)
	synced := a.durable
	a.put("x")
	a.durable = synced // as with --sync background
	a.restart()
	a.holds()

	// It must not start before the others have reported.
	k.hold(b, a)
	k.hold(c, a)
	k.tell(k.view(a, b, c), a, b, c)
	k.release()
	a.ask(rdp).is("x")
}

func TestViewIsActivatedOnlyWhenAllHaveItOnDisk(t *testing.T) {
	k, _, b, c, _ := start(t)
	c.stuck = true
	k.tell(k.view(b, c), b, c)
	b.leased = true
	read := b.ask(rdp)
	read.is("unanswered")
	if b.Standing().Activated {
		t.Fatal("the view is reported activated before it is on c's disk")
	}

	c.unstick()
	read.is("no_match")
	if !b.Standing().Activated {
		t.Fatal("the view is not reported activated")
	}
}

func TestFailureInAChangeOfViewOnlyStartsTheNext(t *testing.T) {
	k, a, b, c, _ := start(t)
	a.put("x")
	k.hold(b, c)
	k.tell(k.view(b, c), b, c)
	k.lose()

	k.tell(k.view(c), c)
	c.put("y")
	c.holds("x", "y")
}

func TestFenceHoldsUntilTheLeaseHasRunOut(t *testing.T) {
	const ticks = 2
	settings := view.Settings{FailureTimeout: time.Second}
	if settings.ReadLease() >= ticks*settings.Tick()*9/10 {
		t.Error("a read lease outlasts its fence on a slow clock")
	}
	k, a, b, c, _ := start(t)
	p := k.view(a, b)
	p.Fenced = ids(c)
	k.tell(p, a, b)
	put := a.ask(out("x"))
	k.tick(ticks)
	put.is("unanswered")
	k.tick(1)
	put.is("ok")
}

func TestFenceLiftsWhenTheDroppedNodeAcknowledges(t *testing.T) {
	k, a, b, c, _ := start(t)
	p := k.view(a, b)
	p.Fenced = ids(c)
	a.acknowledged = map[view.NodeID]uint64{c.id: p.Since - 1}
	k.tell(p, a, b)
	put := a.ask(out("x"))
	put.is("unanswered")

	a.acknowledged[c.id] = p.Since
	k.run()
	put.is("ok")
}

// strand leaves a with two entries that nobody else has, and removes it.
func strand(k *bucket, a, b, c *node) {
	a.put("x")
	k.hold(a, b, c)
	a.ask(inp)
	a.ask(out("stray"))
	k.lose()
	a.restart()
	a.holds("stray")
	k.tell(k.view(b, c), b, c)
}

func TestReturningNodeCutsItsUncommittedTailOnDisk(t *testing.T) {
	k, a, b, c, _ := start(t)
	strand(k, a, b, c)
	b.put("y")

	p := k.view(b, c)
	p.Goal = ids(a, b, c)
	k.tell(p, a, b, c)
	a.holds("x", "y")
	a.restart()
	a.holds("x", "y")
}

func TestReturningNodesLogIsNeverAdopted(t *testing.T) {
	k, a, b, c, _ := start(t)
	a.put("x")
	k.hold(a, b, c)
	a.ask(out("stray"))
	k.lose()
	a.restart()

	// The view that dropped a never began, so a's log ranks highest.
	k.view(b, c)
	p := k.view(b, a, c)
	p.Holders = ids(b, c)
	k.tell(p, a, b, c)
	b.put("y")
	a.holds("x", "y")
}

func TestWaitersKeepTheirPlaceUnderAPrimaryThatStays(t *testing.T) {
	k, a, b, c, _ := start(t)
	first, second := a.ask(in), a.ask(in)
	k.hold(a, c)
	put := a.ask(out("x"))

	k.tell(k.view(a, b), a, b)
	put.is("ok")
	first.is("x")
	second.is("unanswered")
	a.put("y")
	second.is("y")
}

func TestAnswersAreTakenBackWhenThePrimaryMoves(t *testing.T) {
	k, a, b, c, _ := start(t)
	k.hold(a, c)
	put, take := a.ask(out("x")), a.ask(in)
	waiter := a.ask(in)

	k.tell(k.view(b, a), a, b)
	put.is("retry")
	take.is("retry")
	waiter.is("retry")
	b.ask(take.request).is("x")
}
