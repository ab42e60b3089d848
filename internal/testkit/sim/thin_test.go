package sim

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/testkit/lincheck"
)

const (
	tenMegabits = 10_000_000 / 8
	megabyte    = 1_000_000
)

// onThinLinks runs a script on three servers whose links carry 10 Mbit/s.
func onThinLinks(t *testing.T, retain int64, script func(w *world, c *client)) {
	t.Helper()
	s := quietScenario(3, 8, 0)
	s.bandwidth, s.settings.Quorum, s.tuning.Retain = tenMegabits, view.Two, retain
	w := newWorld(s, rand.New(rand.NewPCG(1, 0)), nil)
	err := w.try(func() {
		w.boot()
		w.require(time.Minute, w.settled)
		script(w, w.addClient(nil, 5*time.Second))
	})
	if err != nil {
		t.Error(err)
	}
}

// importBatches puts so many batches of so many megabytes into a space, one after another.
func (c *client) importBatches(space string, batches, megabytes int) {
	put := wire.Put{Tuple: tuplecodec.AppendString(nil, string(make([]byte, megabyte/100)))}
	for range batches {
		c.must(wire.Request{Op: wire.OpOut, Space: space, Tuples: slices.Repeat([]wire.Put{put}, 100*megabytes)})
	}
}

// trickle keeps writing small tuples to many spaces, none of which may fail.
func (c *client) trickle(n int) {
	r := wire.Request{Op: wire.OpOut, Space: fmt.Sprint("small", n%16), Tuples: []wire.Put{{Tuple: tuple(0, int64(n))}}}
	c.after(20*time.Millisecond, func() { c.trickle(n + 1) })
	c.start(r, func(op lincheck.Op) {
		if op.Result.Code != wire.OK {
			c.failf("a small write fails: %s", op.Result.Message)
		}
	})
}

func (w *world) requireNoRemoval() {
	for _, change := range w.oracle.latest.History {
		if change.Reason == view.Silent || change.Reason == view.Blocking {
			w.failf("%v", change)
		}
	}
}

func TestAnImportOverThinLinksRemovesNobody(t *testing.T) {
	for _, megabytes := range []int{1, 15} {
		onThinLinks(t, 32<<20, func(w *world, c *client) {
			c.trickle(0)
			c.importBatches("big", 30/megabytes, megabytes)
			w.requireNoRemoval()
		})
	}
}

func TestACopyOverThinLinksMovesLittleMoreThanItsSize(t *testing.T) {
	const size = 20
	for _, spaces := range []int{1, size} {
		for _, retain := range []int64{1, 32 << 20} { // as a snapshot, and as the log
			onThinLinks(t, retain, func(w *world, c *client) {
				for i := range spaces {
					c.importBatches(fmt.Sprint("big", i), size/spaces, 1)
				}
				w.runFor(3 * time.Second)
				c.trickle(0)
				newcomer := w.addMachine(view.Both, 0)
				w.require(time.Minute, w.settled)
				w.requireNoRemoval()
				if newcomer.received > size*megabyte*11/10 {
					w.failf("%d spaces, %d retained: the newcomer received %d bytes", spaces, retain, newcomer.received)
				}
			})
		}
	}
}

func TestAMemberThatPausesDuringALongCopyIsBackInSeconds(t *testing.T) {
	const size = 30
	onThinLinks(t, 1<<20, func(w *world, c *client) {
		c.importBatches("big", size, 1)
		w.runFor(3 * time.Second)
		newcomer := w.addMachine(view.Both, 0)
		w.runFor(10 * time.Second)
		v := w.oracle.latest
		donor := v.Buckets[v.BucketOf("big")].Primary
		member := w.machines[slices.IndexFunc(w.machines, func(m *machine) bool { return m.id != donor && m.process != w.leader() })]
		member.process.pause(time.Second)
		for _, want := range []view.State{view.Down, view.Live} {
			w.require(3*time.Second, func() error {
				if state := w.oracle.latest.Node(member.id).State; state != want {
					return fmt.Errorf("the member is %v, not %v", state, want)
				}
				return nil
			})
		}
		if w.oracle.latest.Node(newcomer.id).State != view.Joining {
			w.failf("the newcomer is not still joining")
		}
		w.require(time.Minute, w.settled)
		if newcomer.received > size*megabyte*12/10 {
			w.failf("the newcomer received %d bytes", newcomer.received)
		}
	})
}
