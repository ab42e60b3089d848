package manager_test

import (
	"testing"
	"time"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// set asks the leader for an amendment, and ticks until it has answered.
func (c *cluster) set(a view.Amendment) wire.Code {
	c.t.Helper()
	code := wire.Waiting
	c.leader.manager.Set(a, func(err *wire.Error) {
		code = wire.OK
		if err != nil {
			code = err.Code
		}
	})
	c.finishCalls()
	c.until("the answer", func() bool { return code != wire.Waiting })
	return code
}

func TestQuorumCanBeChangedInARunningCluster(t *testing.T) {
	c, n := form(t, 3, view.Settings{Quorum: view.Two})
	n[1].running, n[2].running = false, false
	c.settle()
	for _, step := range []struct {
		quorum   string
		readOnly bool
	}{{"any", false}, {"previous", false}, {"configured", true}, {"any", false}, {"two", true}} {
		c.require(c.set(view.Amendment{Quorum: step.quorum}) == wire.OK, "it was refused")
		c.require(c.view().Settings.Quorum.String() == step.quorum && c.every(readOnly) == step.readOnly, step.quorum+" is misapplied")
	}
}

func TestFailureTimeoutChangesOnlyOnceEveryReadLeaseIsOver(t *testing.T) {
	c, n := form(t, 3, view.Settings{})
	lease := c.view().Settings.ReadLease()
	c.require(n[2].ack.Grant == wire.ReadLease, "no lease is granted")
	granted := n[2].ack.Sent
	c.require(c.set(view.Amendment{FailureTimeout: 100 * time.Millisecond}) == wire.OK, "it was refused")
	if c.now-granted <= lease || c.view().Settings.FailureTimeout != 100*time.Millisecond {
		t.Errorf("it is %v, %v after a lease of %v", c.view().Settings.FailureTimeout, c.now-granted, lease)
	}
	c.tick(1)
	c.require(n[2].ack.Grant == wire.ReadLease, "leases did not resume")
}

func TestABadAmendmentChangesNothing(t *testing.T) {
	c, _ := form(t, 3, view.Settings{})
	before := c.view()
	for _, a := range []view.Amendment{{Quorum: "all"}, {Quorum: "two", FailureTimeout: time.Hour}, {Quorum: "two", Floor: view.MaxFloor + 1}} {
		c.require(c.set(a) == wire.Invalid && c.view() == before, "it was not refused")
	}
	c, _ = formAt(t, view.OldestVersion, 3, view.Settings{})
	c.require(c.set(view.Amendment{Quorum: "two"}) == wire.Unsupported, "nodes of the last release were given a setting that they lack")
}

func TestTheFloorOfIDsNeverFalls(t *testing.T) {
	c, _ := form(t, 1, view.Settings{})
	c.set(view.Amendment{Floor: 900})
	c.set(view.Amendment{Floor: 5})
	c.require(c.view().Floor == 900, "it fell")
}
