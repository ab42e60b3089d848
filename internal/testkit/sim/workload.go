package sim

import (
	"slices"
	"time"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
	"tuplespace.example/tsd/internal/protocol/wire"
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

func tuple(key, unique int64) []byte { return packed.AppendInt(packed.AppendInt(nil, key), unique) }

func byKey(key int64) []byte { return packed.AppendMatcher(packed.AppendInt(nil, key), packed.Any) }

var everything = packed.AppendMatcher(nil, packed.Rest)

// workload is the clients' programs. They make one call after another until stop is set.
type workload struct {
	*world
	stop    bool
	running int
	unique  int64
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
		puts[i].Tuple = tuple(l.rand.Int64N(keys), l.unique)
	}
	return puts
}

func (l *workload) query(op wire.Op) wire.Request {
	return wire.Request{
		Op: op, Space: pick(l.rand, watchedSpace, watchedSpace, otherSpace),
		Template: pick(l.rand, byKey(l.rand.Int64N(keys)), everything), Max: pick(l.rand, 1, 1, 1, 2),
	}
}

// call makes a call, and may hurry or cancel it at any moment. One that waits
// always is, in the end.
func (l *workload) call(c *client, r wire.Request, done func(history.Op)) {
	// A retry key is good only for as long as answers are kept.
	if r.Op.Writes() && l.tuning.KeepAnswers > time.Minute && l.chance(0.1) {
		r.Keyed, r.Session.Client, r.Series = true, l.rand.Uint64(), l.rand.Uint64()
	}
	call := c.start(r, done)
	limit := pick(l.rand, l.between(0, 4*l.lag), l.between(0, 300*time.Millisecond), l.between(0, 2*time.Second))
	switch {
	case !r.Keyed && l.chance(0.03), !r.Keyed && r.Mode == wire.Wait && l.chance(0.5):
		l.after(limit, func() { c.caller.Cancel(call) })
	case r.Mode == wire.Wait:
		l.after(limit, func() { c.caller.Hurry(call) })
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
		if r.Tuples = l.puts(); !l.chance(0.15) {
			r.Template = nil
		}
	case wire.OpIn, wire.OpRd:
		r.Mode = pick(l.rand, wire.Now, wire.Now, wire.Wait)
	}
	l.call(c, r, func(history.Op) { done() })
}

// read is for a client that is cut off with its server, and tries for a stale answer.
func (l *workload) read(c *client, done func()) {
	call := c.start(l.query(pick(l.rand, wire.OpRd, wire.OpCount)), func(history.Op) { done() })
	l.after(100*time.Millisecond, func() { c.caller.Cancel(call) })
}

// transact takes, works, and then commits, aborts or dies.
func (l *workload) transact(c *client, done func()) {
	take := l.query(wire.OpIn)
	take.Tx, take.Begin, take.TTL = l.rand.Uint64()|1, true, l.between(200*time.Millisecond, 1500*time.Millisecond)
	l.call(c, take, func(took history.Op) {
		if took.Result.Code != wire.OK || l.chance(0.1) {
			done()
			return
		}
		end := wire.Request{Op: pick(l.rand, wire.OpCommit, wire.OpCommit, wire.OpAbort), Space: take.Space, Tx: take.Tx}
		if end.Op == wire.OpCommit {
			end.Tuples = l.puts()
		}
		l.after(pick(l.rand, 0, 0, l.between(0, 500*time.Millisecond)), func() {
			l.call(c, end, func(ended history.Op) {
				if ended.Result.Code == wire.TxEnded {
					l.mark("lease ran out")
					l.oracle.notEarly("a transaction's lease", took.Call, take.TTL)
				}
				done()
			})
		})
	})
}

// expiring puts a tuple with a TTL, and looks for it until it has gone.
func (l *workload) expiring(c *client, done func()) {
	put := l.puts()[0]
	put.TTL = l.between(time.Millisecond, 1500*time.Millisecond)
	c.start(wire.Request{Op: wire.OpOut, Space: timedSpace, Tuples: []wire.Put{put}}, func(out history.Op) {
		var look func()
		look = func() {
			c.start(wire.Request{Op: wire.OpRd, Space: timedSpace, Template: put.Tuple}, func(rd history.Op) {
				if rd.Result.Code != wire.NoMatch {
					l.after(l.between(0, 200*time.Millisecond), look)
					return
				}
				l.mark("tuple expired")
				l.oracle.notEarly("a tuple's TTL", out.Call, put.TTL)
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

// watcher keeps its own copy of a space from a scan and the events after it.
type watcher struct {
	*client
	// ids are the tuples that it believes in, unless it is lost.
	ids      []uint64
	lost     bool
	position uint64
	lastOut  uint64
}

func (w *watcher) begin() {
	w.lost = true
	r := wire.Request{Op: wire.OpScan, Space: watchedSpace, Template: everything, Begin: true, Held: true, Keep: true, Tx: 1}
	w.start(r, func(op history.Op) {
		if op.Result.Code != wire.OK || op.Result.More {
			w.after(50*time.Millisecond, w.begin)
			return
		}
		w.ids, w.lost, w.position, w.lastOut = idsOf(op.Result), false, op.Result.Position, 0
		w.poll()
	})
}

func idsOf(result wire.Result) (ids []uint64) {
	for _, m := range result.Matches {
		ids = append(ids, m.ID)
	}
	return ids
}

func (w *watcher) poll() {
	r := wire.Request{Op: wire.OpWatch, Mode: wire.Wait, Space: watchedSpace, Template: everything, Position: w.position}
	w.start(r, func(op history.Op) {
		switch {
		case op.Result.Code == wire.Behind && w.tuning.KeepAnswers > time.Minute && !w.oracle.excused:
			w.failf("a watcher that kept up is told: %s", op.Result.Message)
		case op.Result.Code == wire.Behind:
			w.mark("watcher fell behind")
			w.begin()
			return
		case op.Result.Code == wire.OK:
			for _, event := range op.Result.Matches {
				w.apply(event)
			}
			w.position = op.Result.Position
		}
		w.after(w.between(0, 100*time.Millisecond), w.poll)
	})
}

func (w *watcher) apply(event wire.Match) {
	i, known := slices.BinarySearch(w.ids, event.ID)
	out := event.Event == wire.EventOut
	switch {
	case w.oracle.excused:
	case event.Position <= w.position || known == out || out && event.ID <= w.lastOut:
		w.failf("a watcher has a gap or a repeat: %v of tuple %d at position %d, after %d", event.Event, event.ID, event.Position, w.position)
	case out:
		w.ids, w.lastOut = slices.Insert(w.ids, i, event.ID), event.ID
	default:
		w.ids = slices.Delete(w.ids, i, i+1)
	}
	w.position = event.Position
}
