package replica_test

import (
	"testing"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
)

func TestRetryGetsItsFirstAnswerAfterAFailoverAndARestart(t *testing.T) {
	k, a, b, c, _ := start(t)
	put := a.ask(out("x"))
	a.put("y")
	take := a.ask(inp)

	b.restart()
	k.tell(k.view(b, c), b, c)
	b.ask(put.request).is("ok")
	b.ask(take.request).is("x")
	b.holds("y")
}

func TestRetryIsNotAnsweredBeforeTheFirstTryCommits(t *testing.T) {
	k, a, _, c, _ := start(t)
	k.hold(a, c)
	again := a.ask(a.ask(out("x")).request)
	again.is("unanswered")

	k.release()
	again.is("ok")
	c.holds("x")
}

func TestDelayedCopyOfATakeThatGotNothingTakesNothing(t *testing.T) {
	for answer, mode := range map[string]wire.Mode{"no_match": wire.Now, "cancelled": wire.Abandon} {
		t.Run(answer, func(t *testing.T) {
			k, a, b, c, _ := start(t)
			take := a.ask(in)
			a.ask(take.as(mode)).is(answer)

			k.tell(k.view(b, c), b, c)
			b.put("x")
			b.ask(take.request).is(answer)
			b.holds("x")
		})
	}
}

func TestTakeThatIsCancelledTooLateReturnsItsTuple(t *testing.T) {
	k, a, _, c, _ := start(t)
	take := a.ask(in)
	k.hold(a, c)
	a.ask(out("x"))
	cancel := a.ask(take.as(wire.Abandon))

	k.release()
	cancel.is("x")
}

func TestDelayedCopyOfAMatchedUnlessAddsNothing(t *testing.T) {
	_, a, _, _, _ := start(t)
	a.put("x")
	unless := out("y")
	unless.Template = anyWord
	first := a.ask(unless)
	first.is("no_match")

	a.ask(inp).is("x")
	a.ask(first.request).is("no_match")
	a.holds()
}

// age lets enough time pass for the bucket to forget a generation of answers.
func (k *bucket) age() {
	k.now += keepAnswers
	k.elapse(time.Millisecond)
}

func TestRetryOfAForgottenWriteHasAnUnknownOutcome(t *testing.T) {
	k, a, _, _, _ := start(t)
	k.elapse(time.Millisecond)
	put := a.ask(out("x"))
	k.elapse(time.Millisecond)
	k.age()
	a.ask(put.request).is("ok")

	k.age()
	a.ask(put.request).is("unknown_outcome")
	a.put("y")
	a.holds("x", "y")
}

func TestWaiterThatOutlastsTheAnswersCanStillAskElsewhere(t *testing.T) {
	k, a, b, c, _ := start(t)
	take := a.ask(in)
	a.ask(inp).is("no_match")
	k.elapse(time.Millisecond)
	k.age()
	k.age()
	take.is("waiting")

	again := take.request
	again.After = take.committed
	k.tell(k.view(b, c), b, c)
	b.put("x")
	b.ask(again).is("x")
}
