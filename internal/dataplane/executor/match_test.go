package executor

import (
	"slices"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
)

func TestTheOldestMatchGoesFirst(t *testing.T) {
	r := newRig(t)
	r.out("(1, 1)", "(2, 2)", "(1, 3)", "(1, 3)")
	r.in("(1, ?)").is("(1, 1)")
	r.in("(?, 3)").is("(1, 3)")
	r.all().is("(2, 2) (1, 3)")
}

func TestOneOutWakesEveryReaderAndTheLongestWaitingTaker(t *testing.T) {
	r := newRig(t)
	other, first, second := r.in("(2)"), r.in("(?int)"), r.in("(1)")
	read := wire.Request{Op: wire.OpRd, Template: anything, Mode: wire.Wait}
	readers := []*call{r.ask(read), r.ask(read)}
	r.out("(1)")
	for _, c := range append(readers, first) {
		c.is("(1)")
	}
	second.is("waits")
	other.is("waits")
	r.all().is("no_match")
}

func TestARetriedWriteGetsItsFirstAnswerFromAnyPrimary(t *testing.T) {
	r := newRig(t)
	empty := r.ask(wire.Request{Op: wire.OpIn, Template: anything}).is("no_match")
	out, in := r.out("(1)", "(2)"), r.in("(?)")
	for range 2 {
		empty.retry().is("no_match")
		in.retry().is("(1)")
		got := out.retry().result()
		if got.ID != out.result().ID || got.Count != 2 {
			t.Fatalf("the retry got %+v", got)
		}
		r.all().is("(2)")
		r.failOver(0)
	}
}

func TestADelayedCopyOfAnAbandonedInTakesNothing(t *testing.T) {
	for mode, want := range map[wire.Mode]string{wire.Abandon: "cancelled", wire.Now: "no_match"} {
		r := newRig(t)
		in := r.in("(?)").amend(mode).is(want)
		r.out("(1)")
		in.retry().is(want)
		r.all().is("(1)")
	}
}

func TestACancelThatComesTooLateGetsTheTuple(t *testing.T) {
	r := newRig(t)
	in := r.in("(?)")
	r.out("(1)")
	in.Mode = wire.Abandon
	in.retry().is("(1)")
}

func TestCopiesOfAWaitingInTakeOneTuple(t *testing.T) {
	r := newRig(t)
	copies := []*call{r.in("(?)")}
	for len(copies) < maxOrigins {
		r.conn++
		copies = append(copies, copies[0].retry())
	}
	copies[0].retry().is("retry")
	r.Disconnect(1)
	r.out("(1)", "(2)")
	for _, c := range copies[1:] {
		c.is("(1)")
	}
	r.all().is("(2)")
}

func TestCallersWhoWentAwayLeaveNothing(t *testing.T) {
	r := newRig(t)
	withdrawn := r.in("(?)").amend(wire.Withdraw)
	r.in("(?)")
	r.watchFrom(r.beginWatch(), "(?)")
	r.Disconnect(r.conn)
	waiters, watches := r.Waiting()
	if waiters+watches+r.pending.order.Len()+len(r.pending.byConn)+len(r.rooms.bySpace) != 0 {
		t.Errorf("left %+v and %+v", r.pending, r.rooms)
	}
	r.out("(1)")
	withdrawn.retry().is("(1)")
}

func TestAWriteNeverRunsAfterItsSessionHasMovedOn(t *testing.T) {
	r := newRig(t)
	old := r.in("(1)")
	next := wire.Request{Op: wire.OpOut, Tuples: puts(0, "(1)"), Session: old.Session, Sequence: old.Sequence + 1}
	r.ask(next).is("ok")
	old.is("unknown_outcome").retry().is("unknown_outcome")
	r.all().is("(1)")
}

func TestARetryKeyServesOneRequestOfOneToken(t *testing.T) {
	r := newRig(t)
	q := wire.Request{Op: wire.OpOut, Tuples: puts(0, "(1)"), Keyed: true, Session: wire.Session{Client: 77}, Sequence: 5}
	r.ask(q).retry().is("ok")
	q.Sequence++
	r.ask(q).is("key_reused")
	q.Session.Owner++
	r.ask(q).is("ok")
	r.all().is("(1) (1)")
}

func TestAForgottenAnswerIsUnknownAndNeverASecondRun(t *testing.T) {
	r := newRig(t)
	r.pass(time.Second)
	waiter := r.in("(2)")
	r.out("(0)")
	r.pass(keepAnswers - 2*time.Second)
	out := r.out("(1)")
	r.pass(keepAnswers)
	out.retry().is("ok")
	r.pass(keepAnswers + time.Second)
	out.retry().is("unknown_outcome")
	r.all().is("(0) (1)")
	if r.progressSent == 0 || !r.Idle() {
		t.Errorf("the waiter was sent progress %d times, and idle is %v", r.progressSent, r.Idle())
	}
	r.out("(2)").is("ok")
	waiter.is("(2)")
}

func TestUnlessIsDecidedOnce(t *testing.T) {
	r := newRig(t)
	lock := wire.Request{Op: wire.OpOut, Tuples: puts(0, "(1)"), Template: template("(1)")}
	winner, loser := r.ask(lock).is("ok"), r.ask(lock).is("no_match")
	r.ask(wire.Request{Op: wire.OpCancel, TupleID: winner.result().ID}).is("ok")
	loser.retry().is("no_match")
	next := r.ask(lock).is("ok")
	if next.result().ID <= winner.result().ID {
		t.Error("the fencing token did not grow")
	}
}

func TestWhileParkedWritesKeepTheirOrderAndReadsGoOn(t *testing.T) {
	r := newRig(t)
	r.out("(0)")
	waiter := r.in("(1..)")
	r.parked = true
	first, second := r.out("(1)"), r.out("(2)")
	r.pass(2 * keepAnswers)
	r.all().is("(0)")
	first.is("waits")
	r.parked = false
	r.Reset()
	r.settle()
	second.is("ok")
	waiter.is("(1)")
}

func TestAReadOnlyBucketChangesNothing(t *testing.T) {
	r := newRig(t)
	out := r.ask(wire.Request{Op: wire.OpOut, Tuples: puts(time.Second, "(1)")})
	r.readOnly = "too few members"
	r.in("(?)").is("retry")
	out.retry().is("ok")
	r.pass(2 * time.Second)
	r.all().is("(1)")
}

func TestAnExpensiveSearchHoldsUpNoOtherSpace(t *testing.T) {
	r := newRig(t)
	for range 2 {
		r.ask(wire.Request{Op: wire.OpOut, Tuples: slices.Repeat(puts(0, `("aaaaaaaaaaaaaaaa")`), wire.MaxTuples)})
	}
	slow := r.submit(wire.Request{Op: wire.OpIn, Template: template(`(regex("a+b"))`)})
	r.Work()
	r.submit(wire.Request{Op: wire.OpOut, Space: "other", Tuples: puts(0, "(1)")}).is("ok")
	r.submit(wire.Request{Op: wire.OpOut, Tuples: puts(0, `("ab")`)}).is("ok")
	slow.is("waits")
	r.settle()
	slow.is(`("ab")`)
}
