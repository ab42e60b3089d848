package executor

import (
	"time"

	"tuplespace.example/tsd/internal/dataplane/store"
	"tuplespace.example/tsd/internal/dataplane/store/bag"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// MaxPulse is the longest interval between pulses, and so about how late a tuple
// expires or becomes due.
const MaxPulse = 50 * time.Millisecond

// clock turns the primary's elapsed time into log time. It starts from what the
// log last recorded, so no change of primary and no wall clock moves it ahead.
type clock struct {
	node    Node
	log     *logWriter
	started bool
	offset  time.Duration
}

func (c *clock) now() store.Millis {
	now := c.node.Now()
	if !c.started {
		c.started, c.offset = true, duration(c.log.State().Clock())-now
	}
	return store.Millis((now + c.offset) / time.Millisecond)
}

// advance brings the log's time up to now.
func (c *clock) advance() {
	now := c.now()
	if now > c.log.State().Clock() {
		c.log.do(store.Effect{Kind: store.Advance, Time: now})
	}
}

// deadline returns the log time at which a TTL or a delay that starts now has
// surely passed, or zero for none.
func (c *clock) deadline(d time.Duration) store.Millis {
	if d == 0 {
		return 0
	}
	c.advance()
	return c.log.State().Clock() + 1 + millis(d)
}

// stamp records that the tuples from an ID on are put now, unless the last stamp
// will do.
func (c *clock) stamp(id uint64) {
	now := c.node.WallClock()
	if now >= c.log.State().Stamps().Latest()+store.StampEvery {
		c.log.do(store.Effect{Kind: store.Stamp, ID: id, Time: now})
	}
}

// observer describes the tuples of one instant.
type observer struct {
	now, wall store.Millis
	delays    store.Delays
	stamps    store.Stamps
}

// observe returns an observer that is good until the state changes.
func (c *clock) observe() observer {
	s := c.log.State()
	return observer{now: c.now(), wall: c.node.WallClock(), delays: s.Delays(), stamps: s.Stamps()}
}

func (o *observer) describe(item bag.Item) wire.Match {
	m := wire.Match{ID: item.ID, Tuple: item.Tuple, Attempts: item.Attempts, State: wire.Ready, Age: o.age(item.ID)}
	deadline := store.Millis(item.Deadline)
	switch item.State {
	case bag.Held:
		m.State = wire.Held
	case bag.Delayed:
		m.State, m.Due = wire.Delayed, o.until(deadline)
		m.TTL = duration(o.delays.Of(item).Expiry)
		return m
	case bag.BackingOff:
		m.State, m.Due, m.BackingOff = wire.Delayed, o.until(deadline), true
		deadline = o.delays.Of(item).Expiry
	}
	if deadline != 0 {
		m.TTL = o.until(deadline)
	}
	return m
}

func (o *observer) age(id uint64) time.Duration { return duration(o.stamps.Age(id, o.wall)) }

// until is never zero, which would stand for no deadline.
func (o *observer) until(deadline store.Millis) time.Duration {
	return min(duration(max(deadline-o.now, 1)), wire.MaxTTL)
}

// millis rounds a duration up.
func millis(d time.Duration) store.Millis {
	return store.Millis((d + time.Millisecond - 1) / time.Millisecond)
}

func duration(m store.Millis) time.Duration { return time.Duration(m) * time.Millisecond }
