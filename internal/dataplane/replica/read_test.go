package replica_test

import (
	"testing"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

func TestNoReadShowsAnUncommittedWrite(t *testing.T) {
	k, a, b, c, _ := start(t)
	a.leased, b.leased = true, true
	begun := a.ask(wire.Request{Op: wire.OpWatch, Template: anyWord, Begin: true})
	watch := a.ask(wire.Request{Op: wire.OpWatch, Template: anyWord, Mode: wire.Wait, Position: begun.result.Position})
	waiter := a.ask(rd)

	k.hold(a, c)
	a.ask(out("x"))
	reads := []*call{watch, waiter, a.ask(rdp), b.ask(rdp)}
	for _, read := range reads {
		read.is("unanswered")
	}

	k.release()
	for _, read := range reads {
		read.is("x")
	}
}

func TestNoMatchWaitsForTheTakeThatCausedIt(t *testing.T) {
	k, a, b, c, _ := start(t)
	b.leased = true
	a.put("x")
	k.hold(a, c)
	a.ask(inp)
	read := b.ask(rdp)
	read.is("unanswered")

	k.release()
	read.is("no_match")
}

func TestLeasedReadNeedsNoOtherNode(t *testing.T) {
	k, a, b, c, _ := start(t)
	a.put("x")
	k.tick(1) // the commit position reaches the followers
	a.leased, b.leased = true, true
	k.hold(a, b, c)

	a.ask(rdp).is("x")
	b.ask(rdp).is("x")
	c.ask(rdp).is("retry")
}

func TestLeaseIsCheckedAfterReading(t *testing.T) {
	k, a, b, _, _ := start(t)
	a.put("x")
	k.tick(1)
	b.leased = true
	read := b.submit(rdp)
	b.leased = false // the process stood still
	k.run()
	read.is("retry")
}

func TestLeaseIsNoGoodUntilTheViewIsActivated(t *testing.T) {
	k, a, b, c, _ := start(t)
	a.put("x")
	k.tick(1)
	k.tell(k.view(a, b), a, b)
	a.ask(inp).is("x")

	// c is a member again, with a lease, but still has its old copy.
	p := k.view(a, b, c)
	p.Holders = ids(a, b)
	k.hold(a, c)
	k.tell(p, a, b, c)
	c.leased = true
	c.holds("x")
	c.ask(rdp).is("retry")

	k.release()
	c.ask(rdp).is("no_match")
}

func TestOrderedReadWaitsForEveryMember(t *testing.T) {
	k, a, _, c, _ := start(t)
	a.put("x")
	a.managed = false
	k.hold(c, a)
	read := a.ask(rdp)
	read.is("unanswered")

	k.release()
	read.is("x")
}

func TestDeposedPrimaryGivesNoStaleAnswer(t *testing.T) {
	k, a, b, c, _ := start(t)
	a.put("x")
	a.ask(rdp).is("x")
	next := k.view(b, c)
	k.tell(next, b, c)
	b.ask(inp).is("x")

	read := a.ask(rdp)
	k.tick(view.TicksPerTimeout)
	read.is("unanswered")
	k.tell(next, a)
	read.is("retry")
}
