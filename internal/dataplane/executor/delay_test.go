package executor

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
)

func (r *rig) later(delay, ttl time.Duration, texts ...string) *call {
	tuples := puts(ttl, texts...)
	for i := range tuples {
		tuples[i].Delay = delay
	}
	return r.ask(wire.Request{Op: wire.OpOut, Tuples: tuples})
}

func (r *rig) look(state wire.State) *call {
	return r.ask(wire.Request{Op: wire.OpRd, Template: anything, Max: wire.MaxTuples, Modifiers: wire.Modifiers{State: state}})
}

func (r *rig) abortWith(tx uint64, m wire.Modifiers) *call {
	return r.ask(wire.Request{Op: wire.OpAbort, Tx: tx, Modifiers: m}).is("ok")
}

func TestADelayedTupleIsNeverEarlyAndKeepsItsPlace(t *testing.T) {
	r := newRig(t)
	watcher := r.watchFrom(r.beginWatch(), "(1)")
	r.later(time.Second, 0, "(1)")
	r.out("(2)")
	r.pass(600 * time.Millisecond)
	r.all().is("(2)")
	r.pass(400 * time.Millisecond)
	r.all().is("(2)")
	watcher.is("waits")
	r.pass(MaxPulse)
	r.all().is("(1) (2)")
	watcher.is("out(1)")
}

func TestADelayOutlastsAFailoverAndThenWakesAWaiter(t *testing.T) {
	r := newRig(t)
	r.ask(wire.Request{Op: wire.OpBegin, Tx: 7, TTL: time.Hour})
	staged := puts(0, "(1)")
	staged[0].Delay = time.Second
	r.ask(wire.Request{Op: wire.OpOut, Tx: 7, Tuples: staged})
	r.pass(time.Second)
	r.on(7, wire.OpCommit).is("ok")
	r.pass(500 * time.Millisecond)
	r.failOver(1000 * time.Hour)
	waiter := r.in("(?)")
	r.pass(500 * time.Millisecond)
	waiter.is("waits")
	r.pass(duration(logEvery) + 2*MaxPulse)
	waiter.is("(1)")
}

func TestATTLStartsWhenItsTupleIsDue(t *testing.T) {
	r := newRig(t)
	r.later(2*time.Second, time.Second, "(1)")
	r.pass(3 * time.Second)
	r.all().is("(1)")
	r.pass(3 * MaxPulse)
	r.look(wire.AnyState).is("no_match")
}

func TestATakeThatBacksOffReturnsToItsPlace(t *testing.T) {
	r := newRig(t)
	r.out("(1)", "(2)")
	watcher := r.watchFrom(r.beginWatch(), "(?)")
	r.hold(7, 1, time.Hour)
	r.abortWith(7, wire.Modifiers{Backoff: time.Second})
	r.pass(time.Second)
	r.all().is("(2)")
	r.pass(MaxPulse)
	r.all().is("(1)+ (2)")

	r.hold(8, 1, time.Hour)
	r.abortWith(8, wire.Modifiers{GiveBack: true})
	r.all().is("(1)+ (2)")
	watcher.is("waits")
}

func TestATupleWhoseTimeRunsOutWhileItBacksOffExpiresOnItsReturn(t *testing.T) {
	r := newRig(t)
	r.ask(wire.Request{Op: wire.OpOut, Tuples: puts(time.Second, "(1)")})
	r.hold(7, 1, time.Hour)
	r.abortWith(7, wire.Modifiers{Backoff: 2 * time.Second})
	watcher, waiter := r.watchFrom(r.beginWatch(), "(?)"), r.in("(?)")
	r.pass(3 * time.Second)
	watcher.is("expire(1)+")
	waiter.is("waits")
}

func TestUniqueCountsHiddenTuples(t *testing.T) {
	r := newRig(t)
	r.out("(1)")
	r.hold(7, 1, time.Hour)
	r.later(time.Hour, 0, "(2)")
	for text, want := range map[string]string{"(1)": "no_match", "(2)": "no_match", "(3)": "ok"} {
		put := wire.Request{Op: wire.OpOut, Tuples: puts(0, text), Template: template(text), Modifiers: wire.Modifiers{Unique: true}}
		r.ask(put).is(want)
	}
	r.ask(wire.Request{Op: wire.OpOut, Tuples: puts(0, "(1)"), Template: template("(1)")}).is("ok")
}

func TestALookTellsEachTuplesStateAndTimes(t *testing.T) {
	r := newRig(t)
	r.ask(wire.Request{Op: wire.OpOut, Tuples: puts(time.Minute, "(held)", "(again)", "(ready)")})
	r.hold(7, 1, time.Hour)
	r.hold(8, 1, time.Hour)
	r.abortWith(8, wire.Modifiers{Backoff: 10 * time.Second})
	r.pass(time.Second)
	r.later(time.Hour, time.Second, "(later)")
	r.pass(2 * time.Second)

	var got []string
	for _, m := range r.look(wire.AnyState).result().Matches {
		got = append(got, fmt.Sprint(m.State, m.BackingOff, m.Age.Round(time.Second), m.TTL.Round(time.Second), m.Due.Round(time.Second)))
	}
	want := []string{"held false 3s 57s 0s", "delayed true 3s 57s 7s", "ready false 3s 57s 0s", "delayed false 2s 1s 59m58s"}
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
	r.look(wire.Held).is(`("held")`)
	r.look(wire.Delayed).is(`("again")+ ("later")`)
	d := r.ask(wire.Request{Op: wire.OpSpace, Detail: true}).result().Spaces[0]
	if d.Tuples != 1 || d.Held != 1 || d.Delayed != 2 || d.Oldest != 3*time.Second || d.Added != 4 {
		t.Errorf("got %+v", d)
	}
}

func TestOnlyAForcedCancelRemovesAHeldTupleAndEndsItsTransaction(t *testing.T) {
	r := newRig(t)
	first := r.out("(1)", "(2)").result().ID
	r.hold(7, 2, time.Hour)
	waiter := r.in("(?)")
	cancel := wire.Request{Op: wire.OpCancel, TupleID: first}
	r.ask(cancel).is("not_found")
	cancel.Force = true
	r.ask(cancel).is("ok")
	waiter.is("(2)+")
	r.on(7, wire.OpCommit).is("tx_ended")
	r.look(wire.AnyState).is("no_match")
}

func TestAWatcherNeverHearsOfATupleThatIsCancelledBeforeItIsDue(t *testing.T) {
	r := newRig(t)
	watcher := r.watchFrom(r.beginWatch(), "(?)")
	id := r.later(time.Second, 0, "(1)").result().ID
	r.ask(wire.Request{Op: wire.OpScan, Template: anything, Begin: true, Held: true}).is("ok")
	r.ask(wire.Request{Op: wire.OpCancel, TupleID: id}).is("ok")
	r.pass(2 * time.Second)
	r.out("(2)")
	watcher.is("out(2)")
}

func TestAForcedCommitSetsAJobAsideInAFullCluster(t *testing.T) {
	r := newRig(t)
	r.out("(1)")
	r.full = true
	commit := wire.Request{Op: wire.OpCommit, Tx: 7, Tuples: puts(0, "(failed, 1)"), Modifiers: wire.Modifiers{Force: true}}
	r.ask(wire.Request{Op: wire.OpBegin, Tx: 7, TTL: time.Hour})
	r.ask(commit).is("full")
	r.hold(7, 1, time.Hour)
	r.ask(commit).is("ok")
}

func TestIDsLeapPastTheFloorOfTheView(t *testing.T) {
	r := newRig(t)
	r.later(0, 0, "(1)")
	r.floor = 1000
	for want := uint64(1001); want <= 1002; want++ {
		got := r.later(0, 0, "(1)").result().ID
		if got != want {
			t.Errorf("got the ID %d, want %d", got, want)
		}
	}
}

func TestAWaiterIsNeverDealtATupleThatExpiredInTheSliceThatReleasedIt(t *testing.T) {
	r := newRig(t)
	r.ask(wire.Request{Op: wire.OpOut, Tuples: puts(1010*time.Millisecond, "(job)")})
	r.hold(1, 1, time.Hour)
	r.later(999*time.Millisecond, 0, slices.Repeat([]string{"(1, 1)"}, timerSlice)...)
	r.abortWith(1, wire.Modifiers{Backoff: time.Second})
	r.later(1001*time.Millisecond, time.Hour, "(2, 2)")
	waiter := r.in("(job)")

	r.uptime += 1005 * time.Millisecond
	r.Pulse(Flowing)
	r.uptime += 10 * time.Millisecond
	r.settle()
	waiter.is("waits")
}
