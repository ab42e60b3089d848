package server_test

import (
	"testing"

	"tuplespace.example/tsd/internal/dataplane/server"
)

func TestAHaltedServerAcknowledgesNothingAndTakesNoView(t *testing.T) {
	c, n := form(t, 3, server.Config{})
	n[0].ask(out("x")).is("ok")
	n[1].Halt(true)
	known := n[1].View()
	n[1].ask(rdp).is("retry")
	put := n[0].ask(out("y"))
	put.is("unanswered")
	c.until("its removal", func() bool { return !n[1].member() })
	n[1].holds("x")
	c.require(n[1].View() == known && n[1].Ready() != nil, "it took a view, or is ready")

	n[1].Halt(false)
	c.ready(n...)
	n[1].holds("x", "y")
}

func TestAHaltedOnlyServerFinishesNoWrite(t *testing.T) {
	c, n := form(t, 1, server.Config{})
	n[0].diskTicks = 1
	put := n[0].ask(out("x"))
	n[0].Halt(true)
	c.tick(2)
	put.is("unanswered")
	n[0].ask(out("y")).is("retry")
}
