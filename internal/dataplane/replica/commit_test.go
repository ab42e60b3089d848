package replica_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

func TestWriteWaitsForEveryMember(t *testing.T) {
	k, a, b, c, _ := start(t)
	k.hold(a, c)
	put := a.ask(out("x"))
	b.holds("x")
	put.is("unanswered")

	k.release()
	put.is("ok")
	c.holds("x")
}

func TestWriteWaitsForEveryDisk(t *testing.T) {
	for i, name := range []string{"primary", "follower"} {
		t.Run(name, func(t *testing.T) {
			k, a, b, _, _ := start(t)
			slow := k.nodes[i]
			slow.stuck = true
			put := a.ask(out("x"))
			b.holds("x") // the primary sends while its own disk syncs
			k.tick(view.TicksPerTimeout)
			put.is("unanswered")

			slow.unstick()
			put.is("ok")
			slow.restart()
			slow.holds("x")
		})
	}
}

func TestLostMessagesAreSentAgain(t *testing.T) {
	k, a, b, c, _ := start(t)
	k.hold(a, b)
	k.hold(c, a)
	put := a.ask(out("x"))
	k.lose()
	put.is("unanswered")

	k.tick(view.TicksPerTimeout / 2)
	put.is("ok")
}

func TestRepeatedAndReorderedMessagesChangeNothing(t *testing.T) {
	k, a, b, c, _ := start(t)
	a.put("x", "y")
	a.ask(inp).is("x")
	for i := range k.delivered {
		k.inFlight = append(k.inFlight, k.delivered[len(k.delivered)-1-i])
	}
	k.run()

	a.put("z")
	b.holds("y", "z")
	c.holds("y", "z")
}

func TestWritesShareAnEntryWhileThePipelineIsFull(t *testing.T) {
	k, a, b, _, _ := start(t)
	b.received()
	k.hold(b, a)
	var last *call
	for range 10 {
		last = a.ask(out("x"))
	}
	k.release()

	last.is("ok")
	entries, _ := b.received()
	if entries != 3 {
		t.Errorf("ten writes took %d entries, want two in flight and one for the rest", entries)
	}
}

func TestOutAndTheInThatItSatisfiesCommitInOneEntry(t *testing.T) {
	_, a, b, _, _ := start(t)
	take := a.ask(in)
	b.received()
	a.put("x")

	take.is("x")
	entries, _ := b.received()
	if entries != 1 {
		t.Errorf("they took %d entries", entries)
	}
}

func TestPrimaryNamesTheMemberThatHoldsItUp(t *testing.T) {
	k, a, _, c, _ := start(t)
	c.stuck, a.managed = true, false
	a.ask(out("x"))
	k.tick(2 * view.TicksPerTimeout)

	got := a.Blockers()
	if !view.SameSet(got, ids(c)) {
		t.Errorf("the blockers are %v, want c", got)
	}
	late := a.ask(out("y"))
	late.is("retry")
	why := late.result.Message
	if !strings.Contains(why, "waiting for c") || !strings.Contains(why, "tsctl recover") {
		t.Errorf("the caller is told %q", why)
	}

	c.unstick()
	k.tick(1)
	a.put("y")
}

func TestVerifyFindsEqualCopies(t *testing.T) {
	_, a, _, _, _ := start(t)
	a.put("x", "y")
	verify := a.ask(wire.Request{Op: wire.OpVerify})
	verify.is("ok")
	d := verify.result.Digests
	if len(d) != 3 || d[0].Sum != d[1].Sum || d[0].Sum != d[2].Sum {
		t.Errorf("the digests are %v", d)
	}
}

func TestMembersAreTimedOnTheSameEntry(t *testing.T) {
	k, a, b, c, _ := start(t)
	b.stuck, c.stuck = true, true
	a.ask(out("x"))
	k.now += time.Millisecond
	b.unstick()
	k.now += 49 * time.Millisecond
	c.unstick()
	want := []wire.Pace{
		{Node: a.id, Others: time.Millisecond}, {Node: b.id, Took: time.Millisecond, Others: time.Millisecond},
		{Node: c.id, Took: 50 * time.Millisecond, Others: time.Millisecond},
	}
	if !slices.Equal(a.paces, want) {
		t.Errorf("got %v", a.paces)
	}
}

func TestAWriteInFlightIsNotAcknowledgedByALoneMemberThatMayNotWrite(t *testing.T) {
	k, a, b, c, _ := start(t)
	k.hold(a, b, c)
	put := a.ask(out("x"))
	k.lose()
	p := k.view(a)
	p.ReadOnly = true
	k.tell(p, a)
	again := a.ask(put.request)
	for _, try := range []*call{put, again} {
		try.is("retry")
		if try.result.WasNotRun() {
			t.Error("a write that may yet count is said not to have run")
		}
	}

	p = k.view(a, b)
	p.Holders = ids(a)
	k.tell(p, a, b)
	a.ask(put.request).is("ok")
	b.holds("x")
}

func TestALoneMemberThatMayNotWriteGivesNoWaiterATupleThatIsPutBack(t *testing.T) {
	k, a, b, c, _ := start(t)
	a.put("x")
	k.hold(a, b, c)
	take, waiter := a.ask(inp), a.ask(in)
	k.lose()
	p := k.view(a)
	p.ReadOnly = true
	k.tell(p, a)
	a.ask(take.as(wire.PutBack)).is("cancelled")
	waiter.is("retry")
	a.holds("x")
}
