package executor

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/dataplane/budget"
	"tuplespace.example/tsd/internal/dataplane/store"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// small gives the rig the least budget that there is.
func (r *rig) small() *rig {
	r.budget = budget.New(64 << 20)
	return r
}

func (r *rig) keyed(q wire.Request) *call {
	q.Keyed, q.Session.Client, q.Sequence = true, 1<<32+r.lastID, 1
	return r.ask(q)
}

func (c *call) tookHalfMiB() {
	c.r.t.Helper()
	m := c.result().Matches
	if len(m) != 1 || !bytes.Equal(m[0].Tuple, halfMiB[0].Tuple) {
		c.r.t.Fatalf("got %.100s", c)
	}
}

func TestTheAnswerToALeasedTakeKeepsNoCopyAndIsStillRepeated(t *testing.T) {
	r := newRig(t)
	r.ask(wire.Request{Op: wire.OpOut, Tuples: halfMiB})
	take := r.hold(7, 1, time.Hour)
	take.tookHalfMiB()
	if r.state.AnswerBytes() > 1<<10 {
		t.Errorf("the answers take %d bytes", r.state.AnswerBytes())
	}
	r.failOver(0)
	take.retry().tookHalfMiB()
	r.on(7, wire.OpCommit).is("ok")
	r.out("(1)")
	take.retry().is("tx_ended")
	r.all().is("(1)")
}

func TestAConfirmedAnswerShrinksAndItsTakeNeverRunsAgain(t *testing.T) {
	r := newRig(t)
	r.ask(wire.Request{Op: wire.OpOut, Tuples: halfMiB})
	take := r.in("(?)")
	confirm := wire.Request{Op: wire.OpConfirm, Session: take.Session, Sequence: take.Sequence + 1}
	r.ask(confirm)
	take.retry().tookHalfMiB()

	confirm.Sequence, r.parked = take.Sequence, true
	r.ask(confirm)
	r.Disconnect(r.conn)
	r.parked = false
	r.out("(1)")
	take.retry().is("unknown_outcome")
	r.all().is("(1)")
	if r.state.AnswerBytes() > 1<<10 {
		t.Errorf("the answers take %d bytes", r.state.AnswerBytes())
	}
}

func TestLastCopiesStopOnlyPlainTakesWithKeys(t *testing.T) {
	r := newRig(t).small()
	take := wire.Request{Op: wire.OpIn, Template: anything, Mode: wire.Wait}
	var first *call
	for range 127 {
		r.keyed(wire.Request{Op: wire.OpOut, Tuples: halfMiB}).is("ok")
		first = cmp.Or(first, r.keyed(take))
	}
	stopped, next := r.keyed(take), r.ask(take)
	r.keyed(wire.Request{Op: wire.OpOut, Tuples: slices.Repeat(halfMiB, 3)}).is("ok")
	message := stopped.is("limit").result().Message
	if !strings.Contains(message, "nothing was taken") || !strings.Contains(message, "lease") {
		t.Errorf("got %q", message)
	}
	next.tookHalfMiB()
	r.keyed(take).is("limit")
	first.retry().tookHalfMiB()
	r.keyed(wire.Request{Op: wire.OpIn, Template: anything, Tx: 7, Begin: true, TTL: time.Hour}).tookHalfMiB()

	r.pass(2*keepAnswers + time.Second)
	r.keyed(take).tookHalfMiB()
}

func TestTooManyAnswersStopNewWorkButNeitherRetriesNorTakes(t *testing.T) {
	r := newRig(t).small()
	out := r.out("(1)", "(2)")
	fill := func(megabytes uint64) {
		for i := range 2 * megabytes {
			r.Do(&store.Effect{Kind: store.Answer, Session: wire.Session{Owner: 9, Client: i}, Data: halfMiB[0].Tuple})
		}
	}
	fill(80)
	r.keyed(wire.Request{Op: wire.OpOut, Tuples: puts(0, "(3)")}).is("limit")
	r.keyed(wire.Request{Op: wire.OpIn, Template: template("(3)")}).is("limit")
	r.keyed(wire.Request{Op: wire.OpIn, Template: anything, Tx: 7, Begin: true, TTL: time.Hour}).is("(1)")
	r.keyed(wire.Request{Op: wire.OpCommit, Tx: 7}).is("ok")
	r.out("(4)").is("ok")
	fill(90)
	r.out("(5)").is("retry")
	out.retry().is("ok")
	r.in("(?)").is("(2)")
	r.pass(2*keepAnswers + time.Second)
	r.out("(5)").is("ok")
}

func TestAJobThatIsTakenAndAbortedForEverCannotSwampTheNode(t *testing.T) {
	r := newRig(t)
	r.budget.SetDisk(4 << 20)
	r.out(fmt.Sprintf(`("%0900d")`, 1))
	take := wire.Request{Op: wire.OpIn, Template: anything, Tx: 7, Begin: true, TTL: time.Hour}
	for rounds := 0; r.keyed(take).String() != "limit"; rounds++ {
		r.keyed(wire.Request{Op: wire.OpAbort, Tx: 7}).is("ok")
		if r.state.Size() > 3<<19 {
			t.Fatalf("after %d rounds a checkpoint would take %d bytes", rounds, r.state.Size())
		}
	}
	if len(r.in("(?)").result().Matches) != 1 {
		t.Error("a take without a key was refused too")
	}
}
