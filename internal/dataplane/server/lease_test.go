package server_test

import (
	"testing"

	"tuplespace.example/tsd/internal/dataplane/server"
	"tuplespace.example/tsd/internal/protocol/wire"
)

func is[M wire.Message](e envelope) bool {
	_, ok := e.Message.(M)
	return ok
}

func TestLeaseCountsFromWhenTheHeartbeatLeft(t *testing.T) {
	c, n := form(t, 2, server.Config{})
	n[0].ask(out("x")).is("ok")
	n[1].leaseReads()
	n[1].ask(rdp).is("x")

	c.hold = is[*wire.HeartbeatAck]
	c.tick(1)
	c.boss.running = false
	c.tick(2)
	c.release()
	n[1].ask(rdp).is("retry")
}

func TestLeaseIsNoGoodWithoutTheManagersView(t *testing.T) {
	c, n := form(t, 2, server.Config{})
	a, b := n[0], n[1]
	a.ask(out("x")).is("ok")
	c.tick(1)
	c.hold = func(e envelope) bool { return e.touches(b) }
	c.until("b's removal", func() bool { return !b.member() })
	a.ask(inp).is("x")

	// b hears the manager's acknowledgements again, but not the view that dropped it.
	c.lose()
	c.hold = func(e envelope) bool { return e.to == b && !is[*wire.HeartbeatAck](e) }
	c.tick(timeout)
	b.leaseReads()
	b.holds("x")
	b.ask(rdp).is("retry")
}

func TestNodeThatIsDroppedUnawaresGivesNoStaleAnswer(t *testing.T) {
	c, n := form(t, 2, server.Config{})
	a, b := n[0], n[1]
	a.ask(out("x")).is("ok")
	c.tick(2)
	b.leaseReads()

	// b asks to be removed, so the view comes while its lease is still good.
	c.hold = func(e envelope) bool { return e.to == b }
	b.Stop()
	c.run()
	c.require(!b.member(), "b is still a member")
	b.ask(rdp).is("x")

	take := a.ask(inp)
	c.until("the take", func() bool { return take.result != nil })
	take.is("x")
	b.ask(rdp).is("retry")
}

func TestPausedPrimaryGivesNoStaleAnswerAndRejoins(t *testing.T) {
	c, n := form(t, 3, server.Config{})
	a := n[0]
	a.ask(out("x")).is("ok")
	a.leaseReads()
	a.running = false
	c.ready(n[1:]...)
	c.primary().ask(inp).is("x")

	a.running = true
	read := a.ask(rdp)
	c.ready(n...)
	read.is("retry")
	a.holds()
}

func TestOrderedReadsIgnoreTheLease(t *testing.T) {
	c, n := form(t, 2, server.Config{OrderedReads: true})
	c.hold = is[*wire.Ack]
	read := n[0].ask(rdp)
	read.is("unanswered")
	c.release()
	read.is("no_match")
}

func TestNodeThatIsTakenForDeadOnARefusalGivesNoStaleAnswer(t *testing.T) {
	for _, victim := range []int{0, 1} {
		c, n := form(t, 3, server.Config{})
		n[0].ask(out("x")).is("ok")
		c.tick(2)
		alive := n[victim]
		alive.leaseReads()

		// A firewall rejects its packets, and its own clients still reach it.
		c.hold = func(e envelope) bool { return e.touches(alive) }
		c.manager.Refused(alive.id)
		c.run()
		c.require(!alive.member(), "it is still a member")
		take := c.primary().ask(inp)
		alive.ask(rdp).is("x")
		take.is("unanswered")

		c.tick(3)
		take.is("x")
		read := alive.ask(rdp)
		if read.result != nil {
			read.is("retry")
		}
	}
}

func TestDeadNodeThatHadNoReadsHoldsUpNoWrite(t *testing.T) {
	c, n := form(t, 3, server.Config{})
	n[0].crash()
	c.manager.Refused(n[0].id)
	c.run()
	c.primary().ask(out("x")).is("ok")
}
