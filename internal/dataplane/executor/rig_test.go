package executor

import (
	"cmp"
	"strings"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/dataplane/budget"
	"tuplespace.example/tsd/internal/dataplane/store"
	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/tuplespace"
)

const keepAnswers = time.Minute

// fakeLog commits everything at once, and keeps a follower that sees only bytes.
type fakeLog struct {
	t               testing.TB
	state, follower *store.State
	batch           store.Batch
	index           uint64
	uptime          time.Duration
	parked, full    bool
	readOnly        string
	floor           uint64
	budget          *budget.Budget
	// usage is what the budget has of this bucket, as of the last call of account.
	usage   budget.Usage
	account func(*budget.Usage)
	// clogged keeps the open entry from ending, as a full pipeline does.
	clogged bool
	// replies has the final replies by request, and progressSent counts the others.
	replies      map[uint64][]wire.Result
	progressSent int
}

func (l *fakeLog) State() *store.State { return l.state }
func (l *fakeLog) Readable() bool      { return true }
func (l *fakeLog) Writable() bool      { return !l.parked }
func (l *fakeLog) ReadOnly() string    { return l.readOnly }
func (l *fakeLog) Unbacked() bool      { return false }
func (l *fakeLog) Floor() uint64       { return l.floor }
func (l *fakeLog) Now() time.Duration  { return l.uptime }
func (l *fakeLog) NextIndex() uint64   { return l.index + 1 }

func (l *fakeLog) WallClock() store.Millis { return store.Millis(l.uptime.Milliseconds()) }

func (l *fakeLog) Budget() *budget.Budget {
	var now budget.Usage
	l.account(&now)
	l.budget.Replace(&l.usage, &now)
	return l.budget
}

func (l *fakeLog) Room(_ int64, forced bool) *wire.Error {
	if l.full && !forced {
		return wire.Errorf(wire.Full, "full")
	}
	return nil
}

func (l *fakeLog) Do(e *store.Effect) {
	l.batch.Add(e)
	if err := l.state.Apply(e); err != nil || l.parked {
		l.t.Fatalf("effect %+v, while parked is %v: %v", e, l.parked, err)
	}
}

func (l *fakeLog) Break() {
	if l.batch.Len() == 0 || l.clogged {
		return
	}
	l.index++
	if err := new(store.Applier).Apply(l.follower, l.batch.Take()); err != nil {
		l.t.Fatal(err)
	}
}

func (l *fakeLog) Answer(to Origin, encoded []byte, _ bool) {
	var r wire.Result
	if err := codec.Decode(encoded, &r); err != nil {
		l.t.Fatal(err)
	}
	if r.Code == wire.Waiting {
		l.progressSent++
		return
	}
	l.replies[to.ID] = append(l.replies[to.ID], r)
}

func (l *fakeLog) Refuse(to Origin, reason string) {
	l.replies[to.ID] = append(l.replies[to.ID], wire.Result{Code: wire.Retry, Message: reason})
}

// rig is an executor on a fakeLog.
type rig struct {
	*fakeLog
	*Executor
	conn, lastID uint64
}

func newRig(t testing.TB) *rig {
	l := &fakeLog{t: t, state: store.New(), follower: store.New(), uptime: time.Hour, replies: map[uint64][]wire.Result{}}
	l.budget = budget.New(4 << 30)
	r := &rig{fakeLog: l, Executor: New(l, l, keepAnswers), conn: 1}
	l.account = func(u *budget.Usage) { r.Usage(u) }
	return r
}

// failOver makes the follower the primary, on a clock of its own.
func (r *rig) failOver(now time.Duration) {
	r.Break()
	r.state, r.uptime = r.follower.Snapshot().State(), now
	r.Executor = New(r.fakeLog, r.fakeLog, keepAnswers)
}

func (r *rig) settle() {
	for r.Busy() {
		r.Work()
	}
}

// pass lets time go by, with a pulse as often as is due.
func (r *rig) pass(d time.Duration) {
	for end := r.uptime + d; r.uptime < end; r.settle() {
		r.uptime = min(r.uptime+MaxPulse, end)
		r.Pulse(Flowing)
	}
}

// call is a request that was submitted.
type call struct {
	r *rig
	wire.Request
}

// submit gives a request a session of its own, unless it has one, and does no Work.
func (r *rig) submit(q wire.Request) *call {
	r.lastID++
	q.ID, q.Space = r.lastID, cmp.Or(q.Space, "s")
	if q.Op.Writes() && q.Session.Client == 0 {
		q.Session.Client, q.Sequence, q.After = q.ID, 1, r.index
	}
	c := &call{r, q}
	c.send(q.Mode)
	return c
}

func (r *rig) ask(q wire.Request) *call {
	c := r.submit(q)
	r.settle()
	return c
}

func (c *call) send(mode wire.Mode) {
	q := c.Request
	q.Mode = mode
	template, err := q.Compile()
	if err != nil {
		c.r.t.Fatal(err)
	}
	c.r.Submit(Origin{Conn: c.r.conn, ID: q.ID, Op: q.Op}, &q, template)
}

// amend sends the call again in another mode.
func (c *call) amend(mode wire.Mode) *call {
	c.send(mode)
	c.r.settle()
	return c
}

// retry sends the same write as a new request.
func (c *call) retry() *call { return c.r.ask(c.Request) }

func (c *call) result() wire.Result {
	c.r.t.Helper()
	replies := c.r.replies[c.ID]
	if len(replies) != 1 {
		c.r.t.Fatalf("%v has %d replies: %+v", c.Op, len(replies), replies)
	}
	return replies[0]
}

// String returns "waits", the code, or the tuples with their events and attempts.
func (c *call) String() string {
	if len(c.r.replies[c.ID]) == 0 {
		return "waits"
	}
	result := c.result()
	var words []string
	for _, m := range result.Matches {
		var t tuplespace.Tuple
		if err := t.UnmarshalBinary(m.Tuple); err != nil {
			c.r.t.Fatal(err)
		}
		words = append(words, m.Event.String()+t.String()+strings.Repeat("+", int(m.Attempts)))
	}
	return cmp.Or(strings.Join(words, " "), result.Code.String())
}

func (c *call) is(want string) *call {
	c.r.t.Helper()
	got := c.String()
	if got != want {
		c.r.t.Fatalf("%v: got %.200s, want %s", c.Op, got, want)
	}
	return c
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func template(text string) []byte { return must(must(tuplespace.ParseTemplate(text)).MarshalBinary()) }

func puts(ttl time.Duration, texts ...string) (all []wire.Put) {
	for _, text := range texts {
		all = append(all, wire.Put{Tuple: must(must(tuplespace.Parse(text)).MarshalBinary()), TTL: ttl})
	}
	return all
}

var anything = template("(...)")

func (r *rig) out(texts ...string) *call {
	return r.ask(wire.Request{Op: wire.OpOut, Tuples: puts(0, texts...)})
}

func (r *rig) in(text string) *call {
	return r.ask(wire.Request{Op: wire.OpIn, Template: template(text), Mode: wire.Wait})
}

func (r *rig) all() *call {
	return r.ask(wire.Request{Op: wire.OpRd, Template: anything, Max: wire.MaxTuples})
}

// hold takes up to n tuples in a transaction, which it opens if need be.
func (r *rig) hold(tx uint64, n int, lease time.Duration) *call {
	return r.ask(wire.Request{Op: wire.OpIn, Template: anything, Max: n, Tx: tx, Begin: true, TTL: lease})
}

func (r *rig) on(tx uint64, op wire.Op) *call { return r.ask(wire.Request{Op: op, Tx: tx}) }

func (r *rig) watchFrom(position uint64, text string) *call {
	return r.ask(wire.Request{Op: wire.OpWatch, Template: template(text), Position: position, Mode: wire.Wait})
}

func (r *rig) beginWatch() uint64 {
	return r.ask(wire.Request{Op: wire.OpWatch, Template: anything, Begin: true}).result().Position
}
