package replica_test

import (
	"testing"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
)

func TestTupleNeverExpiresEarlyUnderANewPrimarysClock(t *testing.T) {
	k, a, b, c, _ := start(t)
	b.uptime = 24 * time.Hour
	brief := out("x")
	brief.Tuples[0].TTL = 4 * time.Second
	a.ask(brief).is("ok")
	k.elapse(2 * time.Second)

	k.tell(k.view(b, c), b, c)
	k.elapse(2 * time.Second)
	c.holds("x")
	k.elapse(time.Second / 2) // the time that passed under a is not lost either
	c.holds()
}

// takeIn returns a take that opens a transaction with a lease of a second.
func takeIn(tx uint64) wire.Request {
	r := in
	r.Tx, r.Begin, r.TTL = tx, true, time.Second
	return r
}

func TestLeaseOfATransactionCountsOnlyTheTimeThatTheBucketWorked(t *testing.T) {
	for name, interrupt := range map[string]func(k *bucket, a, b, c *node){
		"a change of view": func(k *bucket, a, b, _ *node) { k.tell(k.view(a, b), a, b) },
		"a park": func(k *bucket, a, b, c *node) {
			k.since--
			p := k.view(a, b, c)
			p.Parked = true
			k.tell(p, a)
			k.elapse(2 * time.Second)
			p.Parked = false
			k.tell(p, a)
		},
		"a hung follower": func(k *bucket, a, b, c *node) {
			k.hold(a, c)
			a.ask(wire.Request{Op: wire.OpBegin, Tx: 2, TTL: time.Hour})
			k.elapse(3 * time.Second)
			k.tell(k.view(a, b), a, b)
		},
	} {
		t.Run(name, func(t *testing.T) {
			k, a, b, c, _ := start(t)
			a.put("x")
			a.ask(takeIn(1)).is("x")
			next := a.ask(in)
			k.elapse(time.Second / 2)

			interrupt(k, a, b, c)
			k.elapse(time.Second / 2)
			next.is("unanswered")
			k.elapse(time.Second / 4)
			next.is("x")
		})
	}
}

func TestLeaseDoesNotRunWhileItsTakeWaitsForAHungFollower(t *testing.T) {
	k, a, b, c, _ := start(t)
	a.put("x")
	k.hold(a, c)
	take := a.ask(takeIn(1))
	k.elapse(3 * time.Second)
	k.tell(k.view(a, b), a, b)
	take.is("x")
	k.elapse(time.Second)
	a.ask(wire.Request{Op: wire.OpCommit, Tx: 1}).is("ok")
}

func TestWaiterGetsATupleThatPassedThroughTwoLapsingTransactions(t *testing.T) {
	k, a, _, _, _ := start(t)
	a.put("x")
	a.ask(takeIn(1)).is("x")
	a.ask(wire.Request{Op: wire.OpBegin, Tx: 2, TTL: time.Second}).is("ok")
	inSecond := in
	inSecond.Tx = 2
	a.ask(inSecond)
	last := a.ask(in)

	k.elapse(2 * time.Second)
	last.is("x")
}

func TestStallDoesNotUseUpTheTimeForWhichAnswersAreKept(t *testing.T) {
	k, a, _, c, _ := start(t)
	k.hold(a, c)
	put := a.ask(out("x"))
	a.ask(out("y"))
	for range 4 {
		k.age()
	}
	k.release()
	a.ask(put.request).is("ok")
}
