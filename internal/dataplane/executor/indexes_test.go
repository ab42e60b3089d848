package executor

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/dataplane/budget"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// takeByGroup puts tuples in a space, and gives it an index by a take.
func (r *rig) takeByGroup(space string, tuples int) {
	r.ask(wire.Request{Op: wire.OpOut, Space: space, Tuples: slices.Repeat(puts(0, "(1)"), tuples)})
	take := wire.Request{Op: wire.OpIn, Space: space, Template: anything, Tx: r.lastID, Begin: true, TTL: time.Hour}
	take.Group = "0"
	r.ask(take)
}

func (r *rig) tickPastATimeout() {
	for range view.TicksPerTimeout + 1 {
		r.Tick()
	}
}

func (r *rig) hasIndex(space string) bool { return r.state.Space(space).Bag.IndexBytes() > 0 }

func TestOnlyASmallSpaceLosesItsIndexesForBeingIdle(t *testing.T) {
	r := newRig(t)
	r.takeByGroup("small", 2)
	r.takeByGroup("large", 100)
	r.Tick()
	if !r.hasIndex("small") {
		t.Error("an index was dropped right after its use")
	}
	r.tickPastATimeout()
	if r.hasIndex("small") || !r.hasIndex("large") {
		t.Errorf("the small space has an index: %v, and the large one: %v", r.hasIndex("small"), r.hasIndex("large"))
	}
}

func TestTheIndexesOfIdleSpacesAreShedFirstAndManyAtOnce(t *testing.T) {
	r := newRig(t)
	for i := range 100 {
		r.takeByGroup(fmt.Sprint("idle", i), 40)
	}
	r.tickPastATimeout()
	r.takeByGroup("busy", 1000)
	before := r.Budget().Used[budget.Indexes]
	r.Shed(budget.Indexes)
	after := r.Budget().Used[budget.Indexes]
	if !r.hasIndex("busy") || after > before*3/4 || after < before/2 {
		t.Errorf("%d bytes of %d are left, and the busy space has its index: %v", after, before, r.hasIndex("busy"))
	}
	for range 100 {
		r.Shed(budget.Indexes)
	}
	if r.Budget().Used[budget.Indexes] != 0 {
		t.Error("some index is never shed")
	}
}
