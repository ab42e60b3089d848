package sim

import (
	"slices"
	"time"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc/retry"
	"tuplespace.example/tsd/internal/testkit/lincheck"
)

// The spaces of the workload. Those without TTLs go to the linearizability checker.
const (
	watchedSpace = "a"
	otherSpace   = "b"
	timedSpace   = "timed"
)

// keys is how many values templates choose among.
const keys = 3

func tuple(key, unique int64) []byte {
	return tuplecodec.AppendInt(tuplecodec.AppendInt(nil, key), unique)
}

// ranks are the third fields of tuples, by which they are ordered or grouped.
var ranks = [][]byte{
	nil, tuplecodec.AppendNull(nil), tuplecodec.AppendString(nil, "a"), tuplecodec.AppendString(nil, "b"),
	tuplecodec.AppendInt(nil, -1), tuplecodec.AppendInt(nil, 2), tuplecodec.AppendInt(nil, 2), tuplecodec.AppendFloat(nil, 0.5),
}

// byKey returns a template for a key, and then the given matchers.
func byKey(key int64, matchers ...tuplecodec.Kind) []byte {
	template := tuplecodec.AppendInt(nil, key)
	for _, m := range matchers {
		template = tuplecodec.AppendMatcher(template, m)
	}
	return template
}

var everything = tuplecodec.AppendMatcher(nil, tuplecodec.Rest)

// workload is the clients' programs. They make one call after another until stop is set.
type workload struct {
	*world
	stop    bool
	running int
	unique  int64
	// forced has the tuples that someone tried to cancel by force.
	forced map[tupleIn]bool
}

type tupleIn struct {
	space string
	id    uint64
}

// loop runs program again and again on c, with a pause between.
func (l *workload) loop(c *client, pause time.Duration, program func(c *client, done func())) {
	var next func()
	next = func() {
		if l.stop {
			l.running--
			return
		}
		program(c, func() { l.after(l.between(0, pause), next) })
	}
	l.running++
	next()
}

func (l *workload) puts() []wire.Put {
	puts := make([]wire.Put, pick(l.rand, 1, 1, 1, 3))
	for i := range puts {
		l.unique++
		puts[i].Tuple = append(tuple(l.rand.Int64N(keys), l.unique), pick(l.rand, ranks...)...)
	}
	return puts
}

func (l *workload) query(op wire.Op) wire.Request {
	key := l.rand.Int64N(keys)
	return wire.Request{
		Op: op, Space: pick(l.rand, watchedSpace, watchedSpace, otherSpace),
		Template: pick(l.rand, byKey(key, tuplecodec.Any, tuplecodec.Any), byKey(key, tuplecodec.Rest), everything, everything), Max: pick(l.rand, 1, 1, 1, 2),
	}
}

// modify gives a request some of the modifiers that go with it.
func (l *workload) modify(r *wire.Request) {
	maybe := func() bool { return l.chance(l.modified) }
	likely := func() bool { return l.chance(2 * l.modified) }
	length := func() time.Duration { return l.between(1, pick(l.rand, 50*time.Millisecond, time.Second)) }
	for i := range r.Tuples {
		if maybe() {
			r.Tuples[i].Delay = length()
		}
	}
	matches := r.Op == wire.OpIn || r.Op == wire.OpRd
	if matches && maybe() {
		r.Order = pick(l.rand, "2", "-2", "0")
	}
	if r.Op == wire.OpIn && r.Tx != 0 && likely() {
		r.Group = pick(l.rand, "0", "0", "2")
	}
	if (r.Op == wire.OpRd || r.Op == wire.OpCount) && r.Mode == wire.Now && maybe() {
		r.State = pick(l.rand, wire.Ready, wire.Held, wire.Delayed, wire.AnyState)
	}
	if r.Op == wire.OpAbort && likely() {
		r.Backoff = length()
	}
	r.GiveBack = r.Op == wire.OpAbort && maybe()
	r.Unique = r.Op == wire.OpOut && r.Template != nil && maybe()
	r.Force = r.Op == wire.OpCancel && likely()
}

// call makes a call, and may hurry or cancel it at any moment. One that waits
// always is, in the end.
func (l *workload) call(c *client, r wire.Request, done func(lincheck.Op)) {
	l.modify(&r)
	// A retry key is good only for as long as answers are kept.
	if r.Op.Writes() && l.tuning.KeepAnswers > time.Minute && l.chance(0.1) {
		r.Keyed, r.Session.Client, r.Sequence = true, l.rand.Uint64(), l.rand.Uint64()
	}
	if r.Force {
		l.forced[tupleIn{r.Space, r.TupleID}] = true
	}
	call := c.start(r, done)
	limit := pick(l.rand, l.between(0, 4*l.lag), l.between(0, 300*time.Millisecond), l.between(0, 2*time.Second))
	switch {
	case !r.Keyed && l.chance(0.03), !r.Keyed && r.Mode == wire.Wait && l.chance(0.5):
		l.after(limit, func() { c.caller.Abandon(call) })
	case r.Mode == wire.Wait:
		l.after(limit, func() { c.caller.StopWaiting(call) })
	}
}

// mixed makes one call of any kind, or runs one transaction.
func (l *workload) mixed(c *client, done func()) {
	r := l.query(pick(l.rand, wire.OpOut, wire.OpOut, wire.OpOut, wire.OpIn, wire.OpIn, wire.OpIn, wire.OpRd, wire.OpCount, wire.OpBegin))
	switch r.Op {
	case wire.OpBegin:
		l.transact(c, done)
		return
	case wire.OpOut:
		r.Tuples = l.puts()
		if !l.chance(0.15) {
			r.Template = nil
		}
	case wire.OpIn, wire.OpRd:
		r.Mode = pick(l.rand, wire.Now, wire.Now, wire.Wait)
	}
	l.call(c, r, func(op lincheck.Op) {
		if r.Op == wire.OpOut && op.Result.Code == wire.OK && l.chance(0.1) {
			l.cancel(c, r.Space, op.Result.ID, done)
			return
		}
		done()
	})
}

// cancel removes a tuple after a while, in whatever state it is by then.
func (l *workload) cancel(c *client, space string, id uint64, done func()) {
	l.after(l.between(0, 50*time.Millisecond), func() {
		l.call(c, wire.Request{Op: wire.OpCancel, Space: space, TupleID: id}, func(lincheck.Op) { done() })
	})
}

// read is for a client that is cut off with its server, and tries for a stale answer.
func (l *workload) read(c *client, done func()) {
	call := c.start(l.query(pick(l.rand, wire.OpRd, wire.OpCount)), func(lincheck.Op) { done() })
	l.after(100*time.Millisecond, func() { c.caller.Abandon(call) })
}

// transact takes, works, and then commits, aborts or dies.
func (l *workload) transact(c *client, done func()) {
	take := l.query(wire.OpIn)
	take.Tx, take.Begin, take.TTL = l.rand.Uint64()|1, true, l.between(200*time.Millisecond, 1500*time.Millisecond)
	l.call(c, take, func(took lincheck.Op) {
		if took.Result.Code != wire.OK || l.chance(0.1) {
			done()
			return
		}
		if l.chance(l.modified / 2) {
			l.cancel(c, take.Space, took.Result.Matches[0].ID, func() {})
		}
		end := wire.Request{Op: pick(l.rand, wire.OpCommit, wire.OpAbort), Space: take.Space, Tx: take.Tx}
		if end.Op == wire.OpCommit {
			end.Tuples = l.puts()
		}
		l.work(c, took, took.Call, end, done)
	})
}

// work waits, and then either extends a transaction's lease or ends it. The lease
// has run since renewed, at the earliest.
func (l *workload) work(c *client, took lincheck.Op, renewed time.Duration, end wire.Request, done func()) {
	r := end
	if !l.stop && l.chance(0.25) {
		r = wire.Request{Op: wire.OpExtend, Space: end.Space, Tx: end.Tx}
	}
	forced := func(m wire.Match) bool { return l.forced[tupleIn{end.Space, m.ID}] }
	l.after(pick(l.rand, 0, l.between(0, 500*time.Millisecond)), func() {
		l.call(c, r, func(op lincheck.Op) {
			switch {
			case op.Result.Code == wire.OK && r.Op == wire.OpExtend:
				l.mark("lease extended")
				l.work(c, took, op.Call, end, done)
				return
			case op.Result.Code != wire.TxEnded:
			case slices.ContainsFunc(took.Result.Matches, forced):
				l.mark("transaction ended by force")
			default:
				l.mark("lease ran out")
				l.oracle.notEarly("a transaction's lease", renewed, took.Request.TTL)
			}
			done()
		})
	})
}

// expiring puts a tuple with a TTL, which starts after any delay, and looks for it until it has gone.
func (l *workload) expiring(c *client, done func()) {
	put := l.puts()[0]
	put.TTL = l.between(time.Millisecond, 1500*time.Millisecond)
	var state wire.State
	if l.chance(l.modified) {
		put.Delay, state = l.between(1, time.Second), wire.AnyState
	}
	c.start(wire.Request{Op: wire.OpOut, Space: timedSpace, Tuples: []wire.Put{put}}, func(out lincheck.Op) {
		var look func()
		look = func() {
			c.start(wire.Request{Op: wire.OpRd, Space: timedSpace, Template: put.Tuple, Modifiers: wire.Modifiers{State: state}}, func(rd lincheck.Op) {
				if rd.Result.Code != wire.NoMatch {
					l.after(l.between(0, 200*time.Millisecond), look)
					return
				}
				l.mark("tuple expired")
				l.oracle.notEarly("a tuple's TTL", out.Call, put.Delay+put.TTL)
				done()
			})
		}
		if out.Result.Code == wire.OK {
			look()
		} else {
			done()
		}
	})
}

// lending takes a tuple for a caller who has gone, and puts it back. The tuple must then be
// there once, with its ID, wherever the take had got to.
func (l *workload) lending(c *client, done func()) {
	put := l.puts()[0]
	take := wire.Request{Op: wire.OpIn, Space: timedSpace, Template: put.Tuple, Max: 2}
	c.start(wire.Request{Op: wire.OpOut, Space: timedSpace, Tuples: []wire.Put{put}}, func(out lincheck.Op) {
		if out.Result.Code != wire.OK {
			done()
			return
		}
		check := func(in lincheck.Op) {
			answered := in.Result.Code == wire.OK || in.Result.Code == wire.NoMatch
			if answered && !slices.Equal(idsOf(in.Result), []uint64{out.Result.ID}) && !l.oracle.risked(out.Call) {
				l.failf("tuple %d was put back, and a take finds %v", out.Result.ID, idsOf(in.Result))
			}
			l.mark("take put back")
			done()
		}
		call := &retry.Call{Request: take, Lent: true}
		call.Value = func() {
			l.after(l.between(time.Microsecond, 100*time.Millisecond), func() {
				call.Value = func() { l.after(time.Microsecond, func() { c.start(take, check) }) }
				c.caller.PutBack(call)
			})
		}
		c.caller.Start(call)
		l.after(l.between(0, 20*l.lag), func() {
			if call.Lent {
				c.caller.Abandon(call)
			}
		})
	})
}
