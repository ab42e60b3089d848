package retry

import (
	"slices"
	"time"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// bucket is what the client knows of one bucket's log. A write carries a
// position learned before it was first sent, so that a server that has forgotten
// answers of that age says so instead of running the write twice.
type bucket struct {
	known     bool
	committed uint64
	learned   time.Duration
	probe     *Call
	slots     slots
}

// dispatch sends a call if it can. Otherwise the call is dispatched again when
// something changes, or at a tick.
func (c *Caller) dispatch(call *Call) {
	if c.view == nil {
		c.lookAround()
		return
	}
	call.bucket = call.Request.BucketIn(c.view)
	target := c.target(call)
	if target == 0 {
		call.reason = "the cluster is still forming"
		return
	}
	p := c.reach(target)
	if p.state != open || p.node != target {
		call.reason = p.trouble()
		return
	}
	if call.usesSlot() && call.sends == 0 {
		if !c.date(call) {
			return
		}
		c.writes++
		r := &call.Request
		r.Session.Client, r.Session.Slot, r.Sequence = c.cfg.ID, c.buckets[call.bucket].slots.take(), c.writes
	}
	c.send(call, p)
}

// target returns the node that should get the call.
func (c *Caller) target(call *Call) view.NodeID {
	p := &c.view.Buckets[call.bucket]
	if call.Request.AnyMember() && call.refusals == 0 && slices.Contains(p.Members, c.cfg.Near) {
		return c.cfg.Near
	}
	return p.Primary
}

func (c *Caller) send(call *Call, p *peer) {
	if call.peer != p {
		call.peer = p
		call.sends++
		p.calls++
	}
	call.copies++
	call.Request.View = c.view.Number
	c.out.Send(p.addr, &call.Request)
}

// detach notes that the call no longer awaits a reply from its server.
func (c *Caller) detach(call *Call, reason string) {
	if call.peer != nil {
		call.peer.calls--
	}
	call.peer, call.reason = nil, reason
}

// date gives a write its After, or asks for one and reports false.
func (c *Caller) date(call *Call) bool {
	b := &c.buckets[call.bucket]
	c.now = c.out.Now()
	if b.known && (c.now-b.learned).Abs() < c.cfg.Fresh {
		call.Request.After = b.committed
		return true
	}
	if b.probe == nil {
		b.probe = &Call{probe: true, Request: wire.Request{Op: wire.OpPosition, Bucket: call.bucket}}
		c.add(b.probe)
		c.dispatch(b.probe)
	} else if b.probe.peer != nil && !b.probe.peer.healthy() || b.probe.reason != "" {
		call.reason = c.obstacle(b.probe)
	}
	return false
}

func (c *Caller) learnPosition(bucket int, committed uint64) {
	b := &c.buckets[bucket]
	b.known, b.committed, b.learned = true, committed, c.now
}

// dispatchIdle dispatches every call that is neither sent nor backing off.
func (c *Caller) dispatchIdle() {
	c.each(func(call *Call) {
		if call.peer == nil && c.ticks >= call.retryAt {
			c.dispatch(call)
		}
	})
}

// onView moves calls to their new servers at once. The others keep their place.
func (c *Caller) onView(v *view.View) {
	old := c.view
	switch {
	case old == nil:
		c.buckets = make([]bucket, len(v.Buckets))
	case len(v.Buckets) != len(c.buckets):
		return
	case v.Epoch > old.Epoch || v.Overrules(old):
		// Positions in one history's logs say nothing of another's.
		for i := range c.buckets {
			c.buckets[i].known = false
		}
	case !v.After(old) || v.Ancestry().Forks(old.Ancestry()):
		// A node that was recovered apart from the cluster counts its views alike.
		return
	}
	c.view = v
	c.peers.update(v, c.cfg.Seeds)
	c.each(func(call *Call) {
		if call.peer != nil && call.peer.node != c.target(call) {
			c.withdraw(call)
			c.detach(call, "")
		}
		if call.peer == nil {
			c.dispatch(call)
		}
	})
	c.out.Tell(News{View: v})
}
