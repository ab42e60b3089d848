package replica_test

import (
	"math"
	"testing"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// learn starts a view of a, b and c in which d is a learner.
func learn(k *bucket) view.Placement {
	p := k.view(k.nodes[:3]...)
	p.Goal = ids(k.nodes...)
	k.tell(p, k.nodes...)
	return p
}

// forget makes a node forget its entries, so that it can only send a snapshot.
func (n *node) forget() { n.Trim(math.MaxInt64, true) }

func (n *node) reportsParked(want bool, when string) {
	n.bucket.t.Helper()
	got := n.Standing().Parked
	if got != want {
		n.bucket.t.Fatalf("%s, the report of parked is %v", when, got)
	}
}

func TestNothingWaitsForALearner(t *testing.T) {
	k, a, _, _, d := start(t)
	k.hold(a, d)
	learn(k)
	a.put("x")
	d.leased = true
	d.ask(rdp).is("retry")
	if a.Standing().Ready {
		t.Fatal("a learner with nothing is reported ready")
	}

	k.release()
	d.holds("x")
	if !a.Standing().Ready {
		t.Fatal("a learner with everything is not reported ready")
	}
}

func TestParkDrainsBeforeItIsReported(t *testing.T) {
	k, a, _, c, d := start(t)
	p := learn(k)
	c.stuck = true
	ordered := a.ask(out("x"))
	p.Parked = true
	k.tell(p, a)
	d.holds("x")
	a.reportsParked(false, "with a write in flight")

	c.unstick()
	ordered.is("ok")
	a.reportsParked(true, "once it has drained")
}

func TestParkIsNotReportedUntilTheLearnerHasEverything(t *testing.T) {
	k, a, _, _, d := start(t)
	p := learn(k)
	d.stuck = true
	a.put("x")
	p.Parked = true
	k.tell(p, a)
	a.reportsParked(false, "with the learner behind")

	d.unstick()
	a.reportsParked(true, "once it has caught up")
}

func TestParkHoldsWritesInOrderAndLetsReadsThrough(t *testing.T) {
	k, a, b, c, d := start(t)
	p := learn(k)
	before := a.ask(in)
	p.Parked = true
	k.tell(p, a)
	during, x, y := a.ask(in), a.ask(out("x")), a.ask(out("y"))
	k.tick(view.TicksPerTimeout)
	x.is("unanswered")
	a.ask(rdp).is("no_match")
	a.reportsParked(true, "with callers waiting")

	p = k.view(a, b, c, d)
	p.Holders = ids(a, b, c)
	k.tell(p, a, b, c, d)
	y.is("ok")
	before.is("x")
	during.is("y")
}

func TestNewcomerGetsWhatWasWrittenAfterThePrimaryUnparkedItself(t *testing.T) {
	k, a, b, c, d := start(t)
	p := learn(k)
	p.Parked = true
	k.tell(p, a)
	put := a.ask(out("x"))
	a.reportsParked(true, "while it has the manager")

	k.hold(a, d)
	a.managed = false
	k.run()
	put.is("ok")
	k.lose()

	// The manager acts on the report, which is no longer true.
	p = k.view(a, b, c, d)
	p.Holders = ids(a, b, c)
	k.tell(p, a, b, c, d)
	k.tell(k.view(d), d)
	d.ask(rdp).is("x")
}

func TestReturningNodeGetsOnlyTheLogThatItMissed(t *testing.T) {
	k, a, b, c, _ := start(t)
	a.put("v", "w", "x")
	c.restart()
	p := k.view(a, b)
	k.tell(p, a, b)
	a.put("y", "z")

	c.received()
	p.Goal = ids(a, b, c)
	k.tell(p, a, b, c)
	c.holds("v", "w", "x", "y", "z")
	entries, chunks := c.received()
	if entries != 3 || chunks != 0 {
		t.Errorf("c got %d entries and %d chunks, want the view's first entry and two writes", entries, chunks)
	}
}

func TestSnapshotCarriesTheAnswersOwedToRetries(t *testing.T) {
	k, a, _, _, d := start(t)
	a.put("x", "y", "z")
	take := a.ask(inp)
	a.forget()
	learn(k)
	_, chunks := d.received()
	if chunks < 2 {
		t.Fatalf("d got %d chunks", chunks)
	}

	d.restart()
	k.tell(k.view(d), d)
	d.ask(take.request).is("x")
	d.holds("y", "z")
}

func TestSnapshotHoldsNothingUncommitted(t *testing.T) {
	k, a, b, c, d := start(t)
	k.since--
	p := k.view(a, b, c)
	a.put("x")
	k.hold(a, b, c)
	a.ask(out("stray"))
	a.forget()
	p.Goal = ids(a, b, c, d)
	k.tell(p, a, d)
	k.lose()

	// d is told where the commit stands, and so can go back by entries alone.
	d.received()
	p = k.view(b, c, d)
	p.Holders = ids(b, c)
	k.tell(p, b, c, d)
	d.holds("x")
	_, chunks := d.received()
	if chunks > 0 {
		t.Error("d could not undo what its snapshot held")
	}
}

// midTransfer stops once d has the first chunk of a snapshot on its disk.
func midTransfer(k *bucket, a, d *node) view.Placement {
	a.put("x", "y", "z")
	a.forget()
	k.hold(a, d)
	p := learn(k)
	rest := k.inFlight[1:]
	k.inFlight = k.inFlight[:1:1]
	k.hold(d, a)
	delete(k.held, [2]*node{a, d})
	k.run()
	k.hold(a, d)
	k.inFlight = append(k.inFlight, rest...)
	return p
}

func TestTransferSurvivesARestartOfTheLearner(t *testing.T) {
	k, a, _, _, d := start(t)
	p := midTransfer(k, a, d)
	d.restart()
	d.holds()

	k.tell(p, d)
	k.release()
	k.tick(view.TicksPerTimeout)
	d.restart()
	d.holds("x", "y", "z")
}

func TestDamagedChunkIsSentAgain(t *testing.T) {
	k, a, _, _, d := start(t)
	midTransfer(k, a, d)
	for _, e := range k.inFlight {
		if chunk, ok := e.Replication.(*wire.Chunk); ok {
			chunk.Data[len(chunk.Data)-1] ^= 1
		}
	}
	k.release()
	d.holds()

	k.tick(view.TicksPerTimeout)
	d.holds("x", "y", "z")
}

func TestMemberWhoseEntriesWereLostAndThenTrimmedGetsASnapshot(t *testing.T) {
	k, a, b, c, _ := start(t)
	a.put("x")
	k.tell(k.view(a, b), a, b)
	a.put("y", "z")

	p := k.view(a, b, c)
	p.Holders = ids(a, b)
	k.hold(a, c)
	k.tell(p, a, b, c)
	entries := k.inFlight[0].Replication.(*wire.Append)
	entries.Entries = entries.Entries[:1] // as if the rest were in a later message
	k.release()
	a.Trim(math.MaxInt64, false)

	k.tick(view.TicksPerTimeout)
	c.holds("x", "y", "z")
}

func TestTransferGoesOnInTheNextViewOfTheSamePrimary(t *testing.T) {
	k, a, b, _, d := start(t)
	midTransfer(k, a, d)
	k.lose()
	p := k.view(a, b)
	p.Goal = ids(a, b, d)
	k.tell(p, a, b, d)
	d.holds("x", "y", "z")
	if a.marks["snapshot sent"] != 1 {
		t.Errorf("%d snapshots were begun", a.marks["snapshot sent"])
	}
}

func TestTransferStartsAgainUnderAnotherPrimary(t *testing.T) {
	k, a, b, c, d := start(t)
	midTransfer(k, a, d)
	k.lose()
	k.tell(k.view(b, c), b, c)
	b.ask(inp).is("x")
	b.forget()
	p := k.view(b, c)
	p.Goal = ids(b, c, d)
	k.tell(p, b, c, d)
	d.restart()
	d.holds("y", "z")
}
