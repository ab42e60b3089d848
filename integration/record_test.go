//go:build unix

package integration

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"tuplespace.example/tsd/integration/internal/testcluster"
	"tuplespace.example/tsd/internal/protocol/tuplecodec"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc"
	"tuplespace.example/tsd/internal/testkit/lincheck"
)

const (
	// Each lane is a space with two writers and two readers.
	lanes, clientsPerLane = 3, 4
	// A lane moves on to a new space after so many calls or unknown outcomes. That
	// keeps the check short, and visits many buckets.
	callsPerSpace, unknownsPerSpace = 1000, 3
)

// recording runs clients that make random calls, and keeps their history.
type recording struct {
	t       *testing.T
	c       *testcluster.Cluster
	began   time.Time
	stop    atomic.Bool
	clients sync.WaitGroup
	serial  atomic.Int64

	mu     sync.Mutex
	ops    []lincheck.Op
	spaces []string
	lanes  [lanes]lane
}

type lane struct {
	space           string
	calls, unknowns int
	// written counts the writes that succeeded, in all its spaces.
	written int
}

func startRecording(t *testing.T, c *testcluster.Cluster, seed uint64) *recording {
	r := &recording{t: t, c: c, began: time.Now()}
	t.Cleanup(func() { r.stop.Store(true); r.clients.Wait() })
	for id := range lanes * clientsPerLane {
		u := &user{recording: r, id: id, rand: rand.New(rand.NewPCG(seed, uint64(id)))}
		// Some are impatient enough to get unknown outcomes.
		u.link = rpc.Open(rpc.Config{Seeds: testcluster.Addrs(c.Nodes...), Patience: []time.Duration{time.Second, 5 * time.Second}[id%2]})
		act := [clientsPerLane]func(){u.write, u.write, u.read, u.readNear}[id%clientsPerLane]
		r.clients.Go(func() {
			defer u.link.Close()
			for !r.stop.Load() {
				u.space = r.current(id / clientsPerLane)
				act()
				time.Sleep(time.Duration(u.rand.Int64N(int64(pace))))
			}
		})
	}
	r.progress()
	return r
}

// current returns a lane's space.
func (r *recording) current(i int) string {
	r.mu.Lock()
	defer r.mu.Unlock()
	l := &r.lanes[i]
	if l.space == "" || l.calls >= callsPerSpace || l.unknowns >= unknownsPerSpace {
		*l = lane{space: fmt.Sprint("space-", len(r.spaces)), written: l.written}
		r.spaces = append(r.spaces, l.space)
	}
	return l.space
}

func (r *recording) add(op lincheck.Op) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.ops = append(r.ops, op)
	l := &r.lanes[op.Client/clientsPerLane%lanes]
	l.calls++
	if op.Result.Code == wire.Unknown {
		l.unknowns++
	} else if op.Result.Code == wire.OK && op.Request.Op.Writes() {
		l.written++
	}
}

// progress waits until every lane has had some more writes.
func (r *recording) progress() {
	r.t.Helper()
	snapshot := func() [lanes]lane {
		r.mu.Lock()
		defer r.mu.Unlock()
		return r.lanes
	}
	before := snapshot()
	testcluster.Await(r.t, "more writes", func() error {
		for i, l := range snapshot() {
			if l.written < before[i].written+10 {
				return fmt.Errorf("%s takes none", l.space)
			}
		}
		return nil
	})
}

// finish stops the clients, and ends the history with a read of all that is left.
func (r *recording) finish() []lincheck.Op {
	r.t.Helper()
	r.stop.Store(true)
	r.clients.Wait()
	u := &user{recording: r, id: lanes * clientsPerLane, plain: true, link: rpc.Open(rpc.Config{Seeds: testcluster.Addrs(r.c.Running()...), Patience: testcluster.Timeout})}
	defer u.link.Close()
	for _, u.space = range r.spaces {
		last := u.do(wire.Request{Op: wire.OpRd, Template: tuplecodec.AppendMatcher(nil, tuplecodec.Rest), Max: wire.MaxTuples,
			Modifiers: wire.Modifiers{State: wire.AnyState}})
		must(r.t, last.Err())
	}
	outcomes := map[wire.Code]int{}
	for _, op := range r.ops {
		outcomes[op.Result.Code]++
	}
	r.t.Logf("%d calls in %d spaces: %v", len(r.ops), len(r.spaces), outcomes)
	return r.ops
}

// user is one client. Its tuples are (colour, serial, second colour).
type user struct {
	*recording
	id    int
	rand  *rand.Rand
	link  *rpc.Link
	space string
	// plain is set if its calls must be made as they are.
	plain bool
}

func (u *user) colour() []byte { return tuplecodec.AppendInt(nil, u.rand.Int64N(3)) }

func (u *user) template() []byte {
	if u.rand.IntN(4) == 0 {
		return tuplecodec.AppendMatcher(nil, tuplecodec.Rest)
	}
	return tuplecodec.AppendMatcher(tuplecodec.AppendMatcher(u.colour(), tuplecodec.AnyInt), tuplecodec.Any)
}

func (u *user) tuples(n int) (tuples []wire.Put) {
	for range n {
		tuples = append(tuples, wire.Put{Tuple: append(tuplecodec.AppendInt(u.colour(), u.serial.Add(1)), u.colour()...)})
	}
	return tuples
}

func (u *user) match(op wire.Op) wire.Request {
	return wire.Request{Op: op, Template: u.template(), Max: 1 + u.rand.IntN(3), Mode: []wire.Mode{wire.Now, wire.Wait}[u.rand.IntN(2)]}
}

func (u *user) read() {
	if u.rand.IntN(2) == 0 {
		u.do(wire.Request{Op: wire.OpCount, Template: u.template()})
	} else {
		u.do(u.match(wire.OpRd))
	}
}

// readNear reads for a while from one member, primary or not. It hears of views
// from that node alone, so it stays with one that is cut off.
func (u *user) readNear() {
	u.read() // which also keeps its own link's view fresh
	v := u.link.View()
	if v == nil {
		return
	}
	members := v.Buckets[v.BucketOf(u.space)].Members
	near := members[u.rand.IntN(len(members))]
	visitor := *u
	visitor.plain = true // Only the primary serves a read that has a state.
	visitor.link = rpc.Open(rpc.Config{Seeds: []string{v.Addr(near)}, Near: near, Patience: time.Second})
	defer visitor.link.Close()
	for i := 0; i < 200 && !u.stop.Load() && u.space == u.current(u.id/clientsPerLane); i++ {
		if visitor.do(wire.Request{Op: wire.OpCount, Template: u.template()}).Code != wire.OK {
			return
		}
		time.Sleep(pace)
	}
}

func (u *user) write() {
	dice := u.rand.IntN(10)
	switch {
	case dice < 4:
		u.do(wire.Request{Op: wire.OpOut, Tuples: u.tuples(1 + u.rand.IntN(2))})
	case dice < 7:
		u.do(u.match(wire.OpIn))
	case dice < 8:
		put := u.do(wire.Request{Op: wire.OpOut, Tuples: u.tuples(1), Template: u.template()})
		if put.Code == wire.OK {
			u.do(wire.Request{Op: wire.OpCancel, TupleID: put.ID})
		}
	default:
		u.transact()
	}
}

func (u *user) transact() {
	const lease = 200 * time.Millisecond
	tx, take := rpc.RandomID(), u.match(wire.OpIn)
	take.Tx, take.Begin = tx, u.rand.IntN(2) == 0
	if take.Begin {
		take.TTL = lease
	} else if u.do(wire.Request{Op: wire.OpBegin, Tx: tx, TTL: lease}).Code != wire.OK {
		return
	}
	taken := u.do(take).Matches
	switch u.rand.IntN(6) {
	case 0:
		u.do(wire.Request{Op: wire.OpOut, Tx: tx, Tuples: u.tuples(1)})
	case 1:
		u.do(wire.Request{Op: wire.OpExtend, Tx: tx})
	case 2:
		if len(taken) > 0 {
			u.do(wire.Request{Op: wire.OpCancel, TupleID: taken[0].ID})
		}
	}
	dice := u.rand.IntN(10)
	switch {
	case dice < 5:
		u.do(wire.Request{Op: wire.OpCommit, Tx: tx, Tuples: u.tuples(u.rand.IntN(2))})
	case dice < 9:
		u.do(wire.Request{Op: wire.OpAbort, Tx: tx})
	} // or else the lease lapses
}

// modify gives a request some of the modifiers that go with it.
func (u *user) modify(r *wire.Request) {
	maybe := func() bool { return u.rand.IntN(4) == 0 }
	length := func() time.Duration { return 1 + time.Duration(u.rand.Int64N(int64(10*pace))) }
	for i := range r.Tuples {
		if maybe() {
			r.Tuples[i].Delay = length()
		}
	}
	if (r.Op == wire.OpIn || r.Op == wire.OpRd) && maybe() {
		r.Order = []string{"2", "-2"}[u.rand.IntN(2)]
	}
	if r.Op == wire.OpIn && r.Tx != 0 && !maybe() {
		r.Group = []string{"0", "2"}[u.rand.IntN(2)]
	}
	if (r.Op == wire.OpRd || r.Op == wire.OpCount) && r.Mode == wire.Now && maybe() {
		r.State = wire.Ready + wire.State(u.rand.IntN(4))
	}
	if r.Op == wire.OpAbort && !maybe() {
		r.Backoff = length()
	}
	r.GiveBack = r.Op == wire.OpAbort && maybe()
	r.Unique = r.Op == wire.OpOut && r.Template != nil && maybe()
	r.Force = r.Op == wire.OpCancel && !maybe()
}

// do makes a call and records it. One that waits is soon hurried or cancelled.
func (u *user) do(r wire.Request) wire.Result {
	r.Space = u.space
	if !u.plain {
		u.modify(&r)
	}
	ctx, wait := context.Background(), time.Hour
	if r.Mode == wire.Wait {
		wait = time.Duration(u.rand.Int64N(int64(2 * pace)))
		if u.rand.IntN(2) == 0 {
			var cancel context.CancelFunc
			ctx, cancel = context.WithTimeout(ctx, wait)
			defer cancel()
			wait = time.Hour
		}
	}
	op := lincheck.Op{Client: u.id, Request: r, Call: time.Since(u.began)}
	result, err := u.link.DoWithin(ctx, &r, wait)
	op.Result, op.Return = result, time.Since(u.began)
	if errors.Is(err, context.DeadlineExceeded) {
		op.Result.Code = wire.Cancelled
	} else if err != nil && result.Code == wire.OK {
		u.t.Errorf("%v: %v", op, err)
	}
	u.add(op)
	return op.Result
}
