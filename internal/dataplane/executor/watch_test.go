package executor

import (
	"slices"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/dataplane/store"
	"tuplespace.example/tsd/internal/protocol/wire"
)

func TestAWatchHasNoGapOrRepeatAcrossAFailover(t *testing.T) {
	r := newRig(t)
	r.out("(0)")
	first := r.watchFrom(r.beginWatch(), "(?int)")
	r.out("(1)", "(x)", "(2)")
	first.is("out(1) out(2)")

	r.hold(7, 1, time.Hour)
	r.on(7, wire.OpAbort)
	r.hold(8, 1, time.Hour)
	r.in("(2)")
	r.failOver(0)
	r.ask(wire.Request{Op: wire.OpCommit, Tx: 8, Tuples: puts(time.Millisecond, "(3)")})
	r.pass(time.Second)
	second := r.watchFrom(first.result().Position, "(?int)").is("in(2) in(0)+ out(3) expire(3)")
	r.watchFrom(second.result().Position, "(?int)").is("waits")
}

func TestOnlyAWatcherThatStopsAskingFallsBehind(t *testing.T) {
	r := newRig(t)
	start := r.beginWatch()
	choosy := r.watchFrom(start, "(2)")
	for range store.MaxHistoryEvents/wire.MaxTuples + 1 {
		r.ask(wire.Request{Op: wire.OpOut, Tuples: slices.Repeat(puts(0, "(1)"), wire.MaxTuples)})
		for choosy.String() == "ok" {
			choosy = r.watchFrom(choosy.result().Position, "(2)")
		}
	}
	r.Reset()
	r.out("(2)")
	for choosy.String() == "ok" {
		choosy = r.watchFrom(choosy.result().Position, "(2)")
	}
	choosy.is("out(2)")
	r.watchFrom(start, "(2)").is("behind")
	r.watchFrom(r.state.Changes()+1, "(2)").is("behind")
}

func TestAHistoryLastsOnlyWhileItIsWatched(t *testing.T) {
	r := newRig(t)
	start := r.beginWatch()
	r.out("(1)")
	for range 3 {
		watcher := r.watchFrom(r.state.Changes(), "(?)")
		r.pass(keepAnswers + time.Second)
		watcher.is("ok")
	}
	r.watchFrom(start, "(?)").is("out(1)")
	r.pass(2*keepAnswers + time.Second)
	r.watchFrom(start, "(?)").is("behind")
}

func TestManyWatchersAreAnsweredInSlices(t *testing.T) {
	r := newRig(t)
	start := r.beginWatch()
	var last *call
	for i := range uint64(5 * MaxWatchesPerConn) {
		r.conn = i
		last = r.watchFrom(start, "(?)")
	}
	r.submit(wire.Request{Op: wire.OpOut, Tuples: puts(0, "(1)")})
	r.Work()
	last.is("waits")
	r.settle()
	last.is("out(1)")
}

func (r *rig) nextPage(page wire.Result) *call {
	return r.ask(wire.Request{Op: wire.OpScan, Template: anything, Tx: 9, Position: page.Position, TupleID: page.ID})
}

// beginScan fills a page and a bit, and returns the page.
func (r *rig) beginScan() wire.Result {
	r.out(append(slices.Repeat([]string{"(0)"}, pageTuples), "(1)", "(2)")...)
	page := r.ask(wire.Request{Op: wire.OpScan, Template: anything, Tx: 9, Begin: true, Keep: true}).result()
	if len(page.Matches) != pageTuples || !page.More {
		r.t.Fatalf("the first page has %d tuples", len(page.Matches))
	}
	return page
}

func TestAScanReadsOneInstantAndAWatchGoesOnFromIt(t *testing.T) {
	r := newRig(t)
	page := r.beginScan()
	r.in("(1)")
	r.out("(3)")
	if r.nextPage(page).is("(1) (2)").result().More {
		t.Error("the last page promises more")
	}
	r.watchFrom(page.Position, "(?)").is("in(1) out(3)")
}

func TestTheLastPageOfAScanCanBeReadAgainUntilTheScanTimesOut(t *testing.T) {
	r := newRig(t)
	page := r.beginScan()
	r.in("(1)")
	r.nextPage(page).is("(1) (2)")
	r.nextPage(page).is("(1) (2)")
	r.pass(scanTimeout + time.Second)
	r.nextPage(page).is("interrupted")
}

func TestAWatchResumesWithinItsOnlyPage(t *testing.T) {
	r := newRig(t)
	r.out("(1)", "(2)")
	page := r.ask(wire.Request{Op: wire.OpScan, Template: anything, Tx: 9, Begin: true, Keep: true}).result()
	r.in("(2)")
	page.ID = page.Matches[0].ID
	r.nextPage(page).is("(2)")
}

func TestFinishedScansDisplaceNoneThatIsBetweenPages(t *testing.T) {
	r := newRig(t)
	page := r.beginScan()
	r.in("(1)")
	for i := range uint64(maxScans + 1) {
		r.ask(wire.Request{Op: wire.OpScan, Space: "other", Template: anything, Tx: 10 + i, Begin: true, Keep: true})
	}
	r.nextPage(page).is("(1) (2)")
}

func TestALostScanGoesOnOnlyIfItsSpaceIsUnchanged(t *testing.T) {
	for name, lose := range map[string]func(*rig){
		"to a failover": func(r *rig) { r.failOver(0) },
		"to time":       func(r *rig) { r.pass(scanTimeout + time.Second) },
		"to other scans": func(r *rig) {
			for i := range uint64(maxScans) {
				r.ask(wire.Request{Op: wire.OpScan, Template: anything, Tx: 10 + i, Begin: true})
			}
		},
	} {
		for space, want := range map[string]string{"other": "(1) (2)", "s": "interrupted"} {
			t.Run(name, func(t *testing.T) {
				r := newRig(t)
				page := r.beginScan()
				lose(r)
				r.ask(wire.Request{Op: wire.OpOut, Space: space, Tuples: puts(0, "(3)")})
				r.nextPage(page).is(want)
			})
		}
	}
}

func TestAScanShowsHeldTuplesOnlyOnRequest(t *testing.T) {
	r := newRig(t)
	r.ask(wire.Request{Op: wire.OpOut, Tuples: puts(time.Hour, "(1)", "(2)")})
	r.hold(7, 1, time.Hour)
	r.pass(time.Second)
	scan := wire.Request{Op: wire.OpScan, Template: anything, Begin: true}
	r.ask(scan).is("(2)")
	scan.Held = true
	ttl := r.ask(scan).is("(1) (2)").result().Matches[1].TTL
	if ttl < time.Hour-time.Second || ttl >= time.Hour {
		t.Errorf("%v is left of the TTL", ttl)
	}
}

func TestSpacesAreListedInOrderAndOnlyIfVisible(t *testing.T) {
	r := newRig(t)
	for _, name := range []string{"z", "secret", "a", "m"} {
		r.ask(wire.Request{Op: wire.OpOut, Space: name, Tuples: puts(0, "(1)")})
	}
	r.in("(?)")
	var got []string
	list := wire.Request{Op: wire.OpSpaces, Space: "a", Visible: func(name string) bool { return name != "secret" }}
	for _, sp := range r.ask(list).result().Spaces {
		got = append(got, sp.Name)
	}
	if !slices.Equal(got, []string{"m", "s", "z"}) {
		t.Errorf("got %v", got)
	}
}

func TestAListingCountsOnceAsAScanIfItPassesOverManyTuples(t *testing.T) {
	r := newRig(t)
	r.out(slices.Repeat([]string{"(0)", "(0)", "(1)"}, 2*pageTuples)...)
	list := func(text string) {
		page := wire.Result{More: true}
		for begin := true; page.More; begin = false {
			page = r.ask(wire.Request{
				Op: wire.OpScan, Template: template(text), Tx: 9, Begin: begin, Position: page.Position, TupleID: page.ID,
			}).result()
		}
	}
	list("(?)")
	if r.Scans() != 0 {
		t.Errorf("a listing of everything counts as %d scans", r.Scans())
	}
	list("(1)")
	if r.Scans() != 1 {
		t.Errorf("a listing of a third counts as %d scans", r.Scans())
	}
}
