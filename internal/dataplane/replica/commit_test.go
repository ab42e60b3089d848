package replica_test

import (
	"strings"
	"testing"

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
	if entries, _ := b.received(); entries != 3 {
		t.Errorf("ten writes took %d entries, want two in flight and one for the rest", entries)
	}
}

func TestOutAndTheInThatItSatisfiesCommitInOneEntry(t *testing.T) {
	_, a, b, _, _ := start(t)
	take := a.ask(in)
	b.received()
	a.put("x")

	take.is("x")
	if entries, _ := b.received(); entries != 1 {
		t.Errorf("they took %d entries", entries)
	}
}

func TestPrimaryNamesTheMemberThatHoldsItUp(t *testing.T) {
	k, a, _, c, _ := start(t)
	c.stuck, a.managed = true, false
	a.ask(out("x"))
	k.tick(2 * view.TicksPerTimeout)

	if got := a.Blockers(); !view.SameSet(got, ids(c)) {
		t.Errorf("the blockers are %v, want c", got)
	}
	late := a.ask(out("y"))
	late.is("retry")
	if why := late.result.Message; !strings.Contains(why, "waiting for c") || !strings.Contains(why, "tsctl recover") {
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
	if d := verify.result.Digests; len(d) != 3 || d[0].Sum != d[1].Sum || d[0].Sum != d[2].Sum {
		t.Errorf("the digests are %v", d)
	}
}
