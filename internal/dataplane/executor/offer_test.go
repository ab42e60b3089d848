package executor

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
)

// takeBy takes in a transaction of its own, and waits.
func (r *rig) takeBy(tx uint64, n int, order, group string) *call {
	return r.ask(wire.Request{
		Op: wire.OpIn, Template: anything, Mode: wire.Wait, Max: n, Tx: tx, Begin: true, TTL: time.Hour,
		Modifiers: wire.Modifiers{Order: order, Group: group},
	})
}

func TestAWaiterWithAnOrderGetsTheBestOfABatch(t *testing.T) {
	r := newRig(t)
	reader := r.ask(wire.Request{Op: wire.OpRd, Template: anything, Mode: wire.Wait, Modifiers: wire.Modifiers{Order: "0"}})
	greatest, oldest, least := r.takeBy(1, 1, "-0", ""), r.in("(?)"), r.takeBy(2, 2, "0", "")
	last := r.in("(?)")
	r.out("(3)", "(9)", "(5)", "(1)")
	reader.is("(1)")
	greatest.is("(9)")
	oldest.is("(3)")
	least.is("(1) (5)")
	last.is("waits")
}

func TestAGroupGoesOnHoweverItsHolderLetsGo(t *testing.T) {
	for name, c := range map[string]struct {
		letGo func(r *rig, id uint64)
		next  string
	}{
		"a commit": {func(r *rig, _ uint64) { r.on(1, wire.OpCommit) }, `("a", 2)`},
		"an abort": {func(r *rig, _ uint64) { r.on(1, wire.OpAbort) }, `("a", 1)+`},
		"a lapse":  {func(r *rig, _ uint64) { r.pass(2 * time.Second) }, `("a", 1)+`},
		"a forced cancel": {func(r *rig, id uint64) {
			r.ask(wire.Request{Op: wire.OpCancel, TupleID: id, Modifiers: wire.Modifiers{Force: true}})
		}, `("a", 2)`},
		"the end of a back-off": {func(r *rig, _ uint64) {
			r.abortWith(1, wire.Modifiers{Backoff: time.Second})
			r.pass(2 * time.Second)
		}, `("a", 1)+`},
		"a cancel during a back-off": {func(r *rig, id uint64) {
			r.abortWith(1, wire.Modifiers{Backoff: time.Hour})
			r.ask(wire.Request{Op: wire.OpCancel, TupleID: id})
		}, `("a", 2)`},
		"an expiry on its return": {func(r *rig, _ uint64) {
			r.pass(900 * time.Millisecond)
			r.on(1, wire.OpAbort)
		}, `("a", 2)`},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			var ttl time.Duration
			if name == "an expiry on its return" {
				ttl = time.Millisecond
			}
			id := r.ask(wire.Request{Op: wire.OpOut, Tuples: puts(ttl, "(a, 1)")}).result().ID
			r.hold(1, 1, time.Second)
			first, second := r.takeBy(2, 5, "", "0"), r.takeBy(3, 5, "", "0")
			r.out("(a, 2)", "(a, 3)")
			first.is("waits")
			c.letGo(r, id)
			first.is(c.next)
			second.is("waits")
			r.out("(b, 1)")
			second.is(`("b", 1)`)
		})
	}
}

func TestATupleOfABlockedGroupGoesToALaterWaiterThatIgnoresGroups(t *testing.T) {
	r := newRig(t)
	r.out("(a, 1)")
	r.hold(1, 1, time.Hour)
	grouped, plain := r.takeBy(2, 1, "", "0"), r.in("(...)")
	r.out("(a, 2)")
	plain.is(`("a", 2)`)
	grouped.is("waits")
}

// costlyWaiters lines up callers whose regexes take long to find no match in a
// tuple, and returns that tuple.
func (r *rig) costlyWaiters() string {
	for i := range 100 {
		r.in(fmt.Sprintf(`(regex("a+b%d"))`, i)).is("waits")
	}
	return `("` + strings.Repeat("a", 10_000) + `")`
}

func TestAnOutAmongCostlyWaitersGoesInSlicesAndStaysFair(t *testing.T) {
	r := newRig(t)
	early := r.in("(1)")
	tuple := r.costlyWaiters()
	first, second := r.in("(?)"), r.in("(?)")
	reader := r.ask(wire.Request{Op: wire.OpRd, Template: template("(?string)"), Mode: wire.Wait})

	r.submit(wire.Request{Op: wire.OpOut, Tuples: puts(0, "(1)", tuple)}).is("ok")
	newcomer := r.submit(wire.Request{Op: wire.OpIn, Template: anything})
	r.submit(wire.Request{Op: wire.OpCount, Space: "other", Template: anything}).is("ok")
	r.Work()
	first.is("waits")
	r.settle()
	early.is("(1)")
	reader.is(tuple)
	first.is(tuple)
	second.is("waits")
	newcomer.is("no_match")
}

func TestATupleGoesOnToTheNextWaiterWhenAWokenOneLeaves(t *testing.T) {
	for _, mode := range []wire.Mode{wire.Withdraw, wire.Abandon} {
		r := newRig(t)
		tuple := r.costlyWaiters()
		first, second := r.in("(?)"), r.in("(?)")
		r.submit(wire.Request{Op: wire.OpOut, Tuples: puts(0, tuple)})
		first.amend(mode)
		second.is(tuple)
	}
}

func TestTheReadersOfALargeTupleShareOneReply(t *testing.T) {
	r := newRig(t)
	for range 3 {
		r.ask(wire.Request{Op: wire.OpRd, Template: anything, Mode: wire.Wait})
	}
	r.ask(wire.Request{Op: wire.OpOut, Tuples: halfMiB})
	first, last := r.replies[1][0].Matches[0].Tuple, r.replies[3][0].Matches[0].Tuple
	if &first[0] != &last[0] {
		t.Error("each has a copy")
	}
}

func TestAGroupGoesOnWhenAnotherWaiterTakesItsReturningTuple(t *testing.T) {
	for _, backoff := range []time.Duration{0, time.Second} {
		r := newRig(t)
		r.out("(a, 1)", "(a, 2)")
		r.hold(1, 1, time.Hour)
		plain, grouped := r.in("(a, 1)"), r.takeBy(2, 1, "", "0")
		r.abortWith(1, wire.Modifiers{Backoff: backoff})
		r.pass(2 * time.Second)
		plain.is(`("a", 1)+`)
		grouped.is(`("a", 2)`)
	}
}
