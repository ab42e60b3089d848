package executor

import (
	"testing"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
)

// putBack sends a take again as a node does that could not pass its answer on.
func (c *call) putBack() *call {
	q := c.Request
	q.Mode = wire.PutBack
	return c.r.ask(q)
}

func TestATakeIsPutBackOnceAndInItsPlaceEvenByAFullSuccessor(t *testing.T) {
	r := newRig(t)
	r.ask(wire.Request{Op: wire.OpOut, Tuples: puts(time.Second, "(1)")})
	r.out("(2)")
	take := r.in("(1)").is("(1)")
	r.failOver(0)
	r.full = true
	take.putBack().is("cancelled")
	take.putBack().is("cancelled")
	take.retry().is("cancelled")
	r.pass(900 * time.Millisecond)
	r.all().is("(1) (2)")
	r.pass(200 * time.Millisecond)
	r.all().is("(2)")
}

func TestATupleThatIsPutBackGoesToAWaiter(t *testing.T) {
	r := newRig(t)
	r.out("(1)")
	take := r.in("(1)").is("(1)")
	next := r.in("(1)").is("waits")
	take.putBack()
	next.is("(1)")
	take.putBack()
	r.all().is("no_match")
}

func TestATakeThatIsPutBackBeforeItRanNeverRuns(t *testing.T) {
	r := newRig(t)
	take := r.in("(1)").is("waits")
	take.putBack().is("cancelled")
	r.out("(1)")
	take.retry().is("cancelled")
	r.all().is("(1)")
}

func TestAPutBackIsNotLostBehindOtherCopiesOfItsTake(t *testing.T) {
	r := newRig(t)
	r.out("(1)")
	take := r.in("(1)").is("(1)")
	r.parked = true
	take.retry().amend(wire.Abandon)
	back := take.putBack()
	take.retry().amend(wire.Abandon)
	r.parked = false
	r.settle()
	back.is("cancelled")
	r.all().is("(1)")
}
