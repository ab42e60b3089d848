package executor

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
)

func TestATupleNeverExpiresEarlyNorMuchLate(t *testing.T) {
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 0))
		upTo := func(d time.Duration) time.Duration { return 1 + time.Duration(random.Int64N(int64(d))) }
		r, ttl := newRig(t), upTo(2*time.Second)
		r.pass(upTo(time.Second))
		r.ask(wire.Request{Op: wire.OpOut, Tuples: puts(ttl, "(1)")})
		var lived time.Duration
		latest := ttl + 10*time.Millisecond
		for r.state.Tuples() > 0 && lived <= latest {
			if seed%2 == 1 && random.IntN(500) == 0 {
				r.failOver(upTo(1000 * time.Hour))
				latest += duration(logEvery) + 10*time.Millisecond
			}
			step := upTo(3 * time.Millisecond)
			r.pass(step)
			lived += step
		}
		if lived < ttl || lived > latest {
			t.Fatalf("seed %d: a tuple with a TTL of %v lived for %v", seed, ttl, lived)
		}
	}
}

func TestRenewingReplacesTheDeadline(t *testing.T) {
	r := newRig(t)
	id := r.ask(wire.Request{Op: wire.OpOut, Tuples: puts(time.Second, "(1)")}).result().ID
	r.pass(900 * time.Millisecond)
	renew := wire.Request{Op: wire.OpRenew, TupleID: id, TTL: time.Second}
	r.ask(renew).is("ok")
	r.pass(time.Second)
	r.all().is("(1)")
	r.pass(MaxPulse)
	r.ask(renew).is("not_found")
}

func TestAHeldTupleExpiresOnlyWhenItIsReturned(t *testing.T) {
	r := newRig(t)
	r.ask(wire.Request{Op: wire.OpOut, Tuples: puts(time.Second, "(1)")})
	r.hold(7, 1, time.Hour)
	watcher, waiter := r.watchFrom(r.beginWatch(), "(?)"), r.in("(?)")
	r.pass(2 * time.Second)
	watcher.is("waits")
	r.on(7, wire.OpAbort)
	watcher.is("expire(1)+")
	waiter.is("waits")
}

func TestAMassExpiryGoesInSlices(t *testing.T) {
	r := newRig(t)
	for range 3 {
		r.ask(wire.Request{Op: wire.OpOut, Tuples: slices.Repeat(puts(time.Second, "(1)"), wire.MaxTuples)})
	}
	r.uptime += 2 * time.Second
	for step := func() { r.Pulse(Flowing) }; r.state.Tuples() > 0; step = r.Work {
		before := r.state.Tuples()
		step()
		gone := before - r.state.Tuples()
		if gone == 0 || gone > timerSlice {
			t.Fatalf("%d of %d tuples expired in one step", gone, before)
		}
		r.submit(wire.Request{Op: wire.OpIn, Space: "other", Template: anything}).is("no_match")
	}
}

func TestAMassExpiryWaitsForItsEntriesToMoveOn(t *testing.T) {
	r := newRig(t)
	r.ask(wire.Request{Op: wire.OpOut, Tuples: slices.Repeat(puts(time.Second, "(1)"), wire.MaxTuples)})
	r.clogged = true
	r.uptime += 2 * time.Second
	r.Pulse(Flowing)
	r.Work()
	gone := wire.MaxTuples - r.state.Tuples()
	if gone != timerSlice || r.Busy() {
		t.Fatalf("%d tuples expired in one entry, and busy is %v", gone, r.Busy())
	}
	r.clogged = false
	r.Break()
	if !r.Busy() {
		t.Fatal("the expiry does not go on in the next entry")
	}
}
