package executor

import (
	"testing"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
)

func TestATransactionShowsNothingUntilItCommits(t *testing.T) {
	r := newRig(t)
	id := r.out("(1)").result().ID
	r.hold(7, 1, time.Hour).is("(1)")
	r.ask(wire.Request{Op: wire.OpOut, Tx: 7, Tuples: puts(0, "(2)")}).is("ok")
	r.failOver(0)

	r.all().is("no_match")
	r.hold(7, 1, time.Hour).is("no_match")
	r.ask(wire.Request{Op: wire.OpCancel, TupleID: id}).is("not_found")
	r.ask(wire.Request{Op: wire.OpRenew, TupleID: id, TTL: 1}).is("not_found")
	waiter := r.in("(?)").is("waits")

	commit := r.ask(wire.Request{Op: wire.OpCommit, Tx: 7, Tuples: puts(0, "(3)")}).is("ok")
	waiter.is("(2)")
	commit.retry().is("ok")
	r.on(7, wire.OpAbort).is("tx_ended")
	r.all().is("(3)")
}

func TestAnAbortReturnsTuplesToTheirPlacesAndWakesWaiters(t *testing.T) {
	r := newRig(t)
	r.out("(1)", "(2)", "(3)")
	r.hold(7, 2, time.Hour).is("(1) (2)")
	r.ask(wire.Request{Op: wire.OpOut, Tx: 7, Tuples: puts(0, "(4)")})
	waiter := r.in("(2)")
	r.on(7, wire.OpAbort).is("ok")
	waiter.is("(2)+")
	r.all().is("(1)+ (3)")
}

func TestATransactionBelongsToItsTokenAndSpace(t *testing.T) {
	r := newRig(t)
	r.out("(1)", "(2)")
	r.hold(7, 1, time.Hour)
	for _, op := range []wire.Op{wire.OpCommit, wire.OpAbort, wire.OpExtend, wire.OpIn} {
		q := wire.Request{Op: op, Tx: 7, Template: anything, Begin: true, TTL: 1}
		stranger, elsewhere := q, q
		stranger.Session.Owner, elsewhere.Space = 2, "other"
		r.ask(stranger).is("tx_ended")
		r.ask(elsewhere).is("tx_ended")
	}
	r.on(7, wire.OpCommit).is("ok")
	r.all().is("(2)")
}

func TestALeaseRunsOutUnlessItIsExtended(t *testing.T) {
	r := newRig(t)
	r.out("(1)")
	r.hold(7, 1, time.Second)
	for range 3 {
		r.pass(time.Second - time.Millisecond)
		r.on(7, wire.OpExtend).is("ok")
	}
	waiter := r.in("(?)")
	r.pass(time.Second + 2*MaxPulse)
	waiter.is("(1)+")
	r.ask(wire.Request{Op: wire.OpCommit, Tx: 7, Tuples: puts(0, "(2)")}).is("tx_ended")
	r.all().is("no_match")
}

func TestAnOutageDoesNotUseUpALease(t *testing.T) {
	for name, outage := range map[string]func(*rig){
		"a failover":        func(r *rig) { r.failOver(r.uptime + time.Hour) },
		"a stalled process": func(r *rig) { r.uptime += time.Hour },
		"a blocked commit": func(r *rig) {
			for range 100 {
				r.uptime += MaxPulse
				r.Pulse(Waiting)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.out("(1)")
			r.hold(7, 1, time.Second)
			r.pass(400 * time.Millisecond)
			outage(r)
			r.pass(400 * time.Millisecond)
			r.on(7, wire.OpCommit).is("ok")
		})
	}
}

func TestAFullClusterStillLetsWorkDrain(t *testing.T) {
	r := newRig(t)
	r.out("(1)", "(2)")
	r.full = true
	r.out("(3)").is("full")
	r.hold(7, 1, time.Hour).is("(1)")
	r.ask(wire.Request{Op: wire.OpCommit, Tx: 7, Tuples: puts(0, "(4)", "(5)")}).is("full")
	r.ask(wire.Request{Op: wire.OpCommit, Tx: 7, Tuples: puts(0, "(6)")}).is("ok")
	r.all().is("(2) (6)")
}

func TestAnInThatWaitsInATransactionEndsWithIt(t *testing.T) {
	r := newRig(t)
	r.ask(wire.Request{Op: wire.OpBegin, Tx: 7, TTL: time.Hour}).is("ok")
	waiter := r.ask(wire.Request{Op: wire.OpIn, Template: anything, Tx: 7, Mode: wire.Wait}).is("waits")
	r.on(7, wire.OpAbort)
	waiter.is("tx_ended")
}

func TestLeasesThatRunOutTogetherLoseNoWakeUp(t *testing.T) {
	r := newRig(t)
	r.out("(1)")
	r.hold(7, 1, time.Second)
	r.ask(wire.Request{Op: wire.OpBegin, Tx: 8, TTL: time.Second})
	first := r.ask(wire.Request{Op: wire.OpIn, Template: anything, Tx: 8, Mode: wire.Wait})
	behind := r.in("(?)")
	r.pass(2 * time.Second)
	first.is("tx_ended")
	behind.is("(1)+")
}

func TestALeaseCountsTheTimeThatWorkedUnderEveryPrimary(t *testing.T) {
	r := newRig(t)
	r.out("(1)")
	r.hold(7, 1, 2*time.Second)
	var worked time.Duration
	for ; r.state.Transactions() > 0 && worked < 10*time.Second; worked += 400 * time.Millisecond {
		r.failOver(r.uptime + time.Hour)
		r.pass(400 * time.Millisecond)
	}
	if worked < 2*time.Second || worked > 4*time.Second {
		t.Errorf("the lease lasted for %v of work", worked)
	}
}

func TestARenewalHoldsUnderTheNextPrimary(t *testing.T) {
	r := newRig(t)
	r.out("(1)")
	r.hold(7, 1, time.Second)
	r.pass(900 * time.Millisecond)
	r.on(7, wire.OpExtend).is("ok")
	r.failOver(0)
	r.pass(time.Second)
	r.on(7, wire.OpCommit).is("ok")
}

func TestALeaseRunsOutAlsoWhenEveryCommitIsVerySlow(t *testing.T) {
	r := newRig(t)
	r.out("(1)")
	r.hold(7, 1, time.Second)
	for pulse := range 200 {
		r.uptime += MaxPulse
		if pulse%10 == 0 {
			r.Pulse(Flowing)
		} else {
			r.Pulse(Waiting)
		}
	}
	r.all().is("(1)+")
}
