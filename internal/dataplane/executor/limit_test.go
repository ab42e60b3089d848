package executor

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/dataplane/budget"
	"tuplespace.example/tsd/internal/protocol/tuplecodec"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// halfMiB is a tuple of exactly that size.
var halfMiB = func() []wire.Put {
	overhead := len(tuplecodec.AppendBytes(nil, make([]byte, 1<<18))) - 1<<18
	return []wire.Put{{Tuple: tuplecodec.AppendBytes(nil, make([]byte, 1<<19-overhead))}}
}()

func TestEachLimitAdmitsItsNumberAndRefusesOneMore(t *testing.T) {
	wait := wire.Request{Op: wire.OpRd, Template: anything, Mode: wire.Wait}
	watch := wire.Request{Op: wire.OpWatch, Template: anything, Mode: wire.Wait}
	one := puts(0, "(1)")
	for name, c := range map[string]struct {
		limit      int
		next       func(r *rig, i uint64) wire.Request
		last, past string
	}{
		"waiters":            {MaxWaiters, func(r *rig, i uint64) wire.Request { r.conn = i / 1000; return wait }, "waits", "limit"},
		"a client's waiters": {MaxWaitersPerConn, func(*rig, uint64) wire.Request { return wait }, "waits", "limit"},
		"watches":            {MaxWatches, func(r *rig, i uint64) wire.Request { r.conn = i; return watch }, "waits", "limit"},
		"a client's watches": {MaxWatchesPerConn, func(*rig, uint64) wire.Request { return watch }, "waits", "limit"},
		"watched spaces": {MaxWatchedSpaces, func(_ *rig, i uint64) wire.Request {
			return wire.Request{Op: wire.OpWatch, Template: anything, Begin: true, Space: fmt.Sprint(i)}
		}, "ok", "limit"},
		"transactions": {MaxTransactions, func(_ *rig, i uint64) wire.Request {
			return wire.Request{Op: wire.OpBegin, Tx: i + 1, TTL: time.Hour}
		}, "ok", "limit"},
		"queued writes": {maxQueued, func(r *rig, _ uint64) wire.Request {
			r.parked = true
			return wire.Request{Op: wire.OpOut, Tuples: one}
		}, "waits", "retry"},
		"queued bytes": {16, func(r *rig, i uint64) wire.Request {
			if i == 0 {
				r.parked, r.budget = true, budget.New(64<<20)
			}
			return wire.Request{Op: wire.OpOut, Tuples: halfMiB}
		}, "waits", "retry"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			for i := range uint64(c.limit - 1) {
				r.submit(c.next(r, i))
			}
			r.submit(c.next(r, uint64(c.limit-1))).is(c.last)
			r.submit(c.next(r, uint64(c.limit))).is(c.past)
		})
	}
}

func TestWaitersWithinTheLimitAllSurviveAReset(t *testing.T) {
	r := newRig(t)
	for range MaxWaitersPerConn {
		r.submit(wire.Request{Op: wire.OpRd, Template: anything, Mode: wire.Wait})
	}
	r.Reset()
	r.settle()
	waiters, _ := r.Waiting()
	if waiters != MaxWaitersPerConn {
		t.Errorf("%d are left", waiters)
	}
}

func TestSlowSearchesAreLimited(t *testing.T) {
	r := newRig(t)
	r.out(slices.Repeat([]string{"(a)"}, 2*firstWork)...)
	slow := wire.Request{Op: wire.OpCount, Template: template(`(regex("a+b"))`)}
	for range maxSearches {
		r.submit(slow).is("waits")
	}
	r.submit(slow).is("retry")
}

func TestATransactionIsLimitedAndSurvivesReachingALimit(t *testing.T) {
	r := newRig(t)
	most := slices.Repeat(puts(0, "(1)"), wire.MaxTuples)
	r.ask(wire.Request{Op: wire.OpOut, Tuples: most})
	r.out("(2)")
	r.hold(7, 1, time.Hour)
	r.hold(7, wire.MaxTuples, time.Hour)
	r.hold(7, 1, time.Hour).is("too_large")
	r.all().is("(2)")

	r.hold(8, 1, time.Hour)
	for tx, tuples := range map[uint64][]wire.Put{7: most, 8: slices.Repeat(halfMiB, wire.MaxRequestBytes>>19)} {
		r.ask(wire.Request{Op: wire.OpOut, Tx: tx, Tuples: tuples}).is("ok")
		r.ask(wire.Request{Op: wire.OpOut, Tx: tx, Tuples: most[:1]}).is("too_large")
		r.ask(wire.Request{Op: wire.OpCommit, Tx: tx, Tuples: most[:1]}).is("too_large")
		r.on(tx, wire.OpCommit).is("ok")
	}
}

func TestATakeLeavesWhatDoesNotFitInItsReply(t *testing.T) {
	const fit = wire.MaxRequestBytes >> 19
	r := newRig(t)
	r.ask(wire.Request{Op: wire.OpOut, Tuples: slices.Repeat(halfMiB, fit)})
	r.out("(1)")
	got := r.ask(wire.Request{Op: wire.OpIn, Template: anything, Max: 100}).result()
	if len(got.Matches) != fit || !got.More {
		t.Errorf("took %d tuples, and more is %v", len(got.Matches), got.More)
	}
	r.all().is("(1)")
}

func TestWaitersAreLimitedByTheirBytes(t *testing.T) {
	r := newRig(t).small()
	large := wire.Request{Op: wire.OpRd, Template: halfMiB[0].Tuple, Mode: wire.Wait}
	first := r.ask(large).is("waits")
	for r.ask(large).String() == "waits" && r.lastID < 64 {
	}
	r.ask(large).is("limit")
	first.amend(wire.Withdraw)
	r.ask(large).is("waits")
}

func TestAShortenedHistoryKeepsItsLatestEvents(t *testing.T) {
	r := newRig(t)
	start := r.beginWatch()
	r.out("(1)", "(2)")
	middle := r.state.Changes()
	r.out("(3)", "(4)")
	r.Shed(budget.History)
	r.failOver(0)
	r.watchFrom(start, "(?)").is("behind")
	r.watchFrom(middle, "(?)").is("out(3) out(4)")
}

func TestAScanCountsOnlyTheTuplesThatItAloneKeeps(t *testing.T) {
	r := newRig(t)
	r.ask(wire.Request{Op: wire.OpOut, Tuples: slices.Repeat(halfMiB, 20)})
	for tx := range uint64(100) {
		r.ask(wire.Request{Op: wire.OpScan, Template: anything, Tx: tx, Begin: true, Max: 1})
	}
	shared := r.Budget().Used[budget.Scans]
	r.ask(wire.Request{Op: wire.OpIn, Template: anything, Max: 20})
	kept := r.Budget().Used[budget.Scans] - shared
	if shared > 5<<20 || kept < 10<<20 || kept > 11<<20 {
		t.Errorf("the scans took %d bytes, and %d more once the tuples were taken", shared, kept)
	}
}

func TestAScanDoesNotCountTuplesThatItNeverHad(t *testing.T) {
	r := newRig(t)
	r.ask(wire.Request{Op: wire.OpOut, Space: "other", Tuples: slices.Repeat(halfMiB, 10)})
	r.ask(wire.Request{Op: wire.OpOut, Tuples: slices.Repeat(puts(0, "(1)"), 10_000)})
	r.ask(wire.Request{Op: wire.OpScan, Template: anything, Tx: 1, Begin: true, Max: 1})
	before := r.Budget().Used[budget.Scans]
	r.ask(wire.Request{Op: wire.OpIn, Space: "other", Template: anything, Max: 10})
	r.ask(wire.Request{Op: wire.OpOut, Tuples: halfMiB})
	r.ask(wire.Request{Op: wire.OpIn, Template: template("(?bytes)")})
	after := r.Budget().Used[budget.Scans]
	if after != before {
		t.Errorf("the scan went from %d bytes to %d", before, after)
	}
}

func TestAWaiterCountsTheQueuesOfItsOneOf(t *testing.T) {
	r := newRig(t)
	keys := "0"
	for i := 1; i < 1000; i++ {
		keys += fmt.Sprint(", ", i)
	}
	waiter := r.in("(oneof(" + keys + "))").is("waits")
	waiting := r.Budget().Used[budget.Waiters]
	waiter.amend(wire.Withdraw)
	left := r.Budget().Used[budget.Waiters]
	if waiting < 150_000 || left != 0 {
		t.Errorf("it counted for %d bytes, and left %d", waiting, left)
	}
}

func TestSpacesThatWereEachUsedOnceAreLetGo(t *testing.T) {
	r := newRig(t)
	for i := range 1000 {
		r.ask(wire.Request{Op: wire.OpOut, Space: fmt.Sprint(i), Tuples: puts(0, "(1)")})
		r.ask(wire.Request{Op: wire.OpIn, Space: fmt.Sprint(i), Template: anything}).is("(1)")
	}
	if r.state.Space("900") != nil || r.follower.Space("900") != nil {
		t.Error("an emptied space is still in memory")
	}
}
