package replica_test

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/dataplane/budget"
	"tuplespace.example/tsd/internal/dataplane/executor"
	"tuplespace.example/tsd/internal/dataplane/replica"
	"tuplespace.example/tsd/internal/dataplane/store"
	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/tuplecodec"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/testkit/wiretest"
)

// The tests are scripts for the four replicas of one bucket. The script plays the
// manager and the clients. After each of its steps everything else runs until it
// is quiet, except for the links and disks that the script holds up.

const (
	space       = "jobs"
	keepAnswers = time.Minute
)

// bucket is the replicas, and the network between them.
type bucket struct {
	t     *testing.T
	nodes []*node
	now   time.Duration
	since uint64

	inFlight, delivered []envelope
	held                map[[2]*node]bool
	calls               []*call
	// garble, if set, may change each message as it arrives.
	garble func(envelope)
}

type envelope struct {
	from, to *node
	wire.Replication
}

// start returns a bucket whose first view is activated, with a as its primary and
// b and c as followers. d is a stranger.
func start(t *testing.T) (k *bucket, a, b, c, d *node) {
	k = &bucket{t: t, held: map[[2]*node]bool{}}
	for id := range view.NodeID(4) {
		n := &node{bucket: k, id: id + 1, managed: true, stalled: math.MaxInt, marks: map[string]int{}}
		n.boot()
		t.Cleanup(func() { n.Close() })
		k.nodes = append(k.nodes, n)
	}
	a, b, c, d = k.nodes[0], k.nodes[1], k.nodes[2], k.nodes[3]
	k.tell(k.view(a, b, c), a, b, c)
	return k, a, b, c, d
}

func ids(nodes ...*node) (all []view.NodeID) {
	for _, n := range nodes {
		all = append(all, n.id)
	}
	return all
}

// view returns the next placement. All its members are holders, and the first is
// the primary.
func (k *bucket) view(members ...*node) view.Placement {
	k.since++
	all := ids(members...)
	return view.Placement{Since: k.since, Primary: all[0], Members: all, Holders: all, Goal: all}
}

// tell lets some nodes hear of a placement.
func (k *bucket) tell(p view.Placement, nodes ...*node) {
	for _, n := range nodes {
		n.Place(&p)
	}
	k.run()
}

// hold keeps what one node sends to others in flight.
func (k *bucket) hold(from *node, to ...*node) {
	for _, n := range to {
		k.held[[2]*node{from, n}] = true
	}
}

// release mends every link, and delivers what was held.
func (k *bucket) release() {
	clear(k.held)
	k.run()
}

// lose mends every link, and loses what was held.
func (k *bucket) lose() {
	k.inFlight = nil
	k.release()
}

func (k *bucket) run() {
	for k.step() {
	}
}

// step lets every node work and delivers one message. It reports whether there
// may be more to do.
func (k *bucket) step() (more bool) {
	for _, n := range k.nodes {
		n.Work()
		n.Flush()
		more = n.sync() || n.Busy() || more
	}
	i := slices.IndexFunc(k.inFlight, func(e envelope) bool { return !k.held[[2]*node{e.from, e.to}] })
	if i < 0 {
		return more
	}
	e := k.inFlight[i]
	k.inFlight, k.delivered = slices.Delete(k.inFlight, i, i+1), append(k.delivered, e)
	if k.garble != nil {
		k.garble(e)
	}
	e.to.Receive(e.from.id, e.Replication)
	return true
}

// tick advances every node's protocol timers.
func (k *bucket) tick(ticks int) {
	for range ticks {
		for _, n := range k.nodes {
			n.Tick()
		}
		k.run()
	}
}

// elapse lets time pass, a pulse at a time.
func (k *bucket) elapse(d time.Duration) {
	for end := k.now + d; k.now < end; {
		k.now += executor.MaxPulse
		for _, n := range k.nodes {
			n.Pulse()
		}
		k.run()
	}
}

// node is a replica and its Host.
type node struct {
	*replica.Replica
	bucket *bucket
	id     view.NodeID

	records [][]byte
	durable int
	// stuck holds up the disk's writes.
	stuck bool

	uptime          time.Duration // at the script's time zero
	leased, managed bool
	stalled         int // as it says of every link
	acknowledged    map[view.NodeID]uint64
	marks           map[string]int
	paces           []wire.Pace
}

// boot makes a new incarnation from what is durable.
func (n *node) boot() {
	n.records = n.records[:n.durable]
	n.Replica = replica.New(&replica.Config{Self: n.id, KeepAnswers: keepAnswers, SaveEvery: 1, ChunkSize: 32}, 0, n)
	replayer := replica.Replayer{Replica: n.Replica}
	for _, b := range n.records {
		var record replica.Record
		n.bucket.check(codec.Decode(b, &record))
		n.bucket.check(replayer.Replay(&record))
	}
}

// restart cuts the power, and starts the node again with no view.
func (n *node) restart() {
	n.Close()
	n.stuck = false
	n.boot()
}

func (n *node) sync() (wrote bool) {
	wrote = !n.stuck && n.durable < len(n.records)
	if wrote {
		n.durable = len(n.records)
	}
	return wrote
}

// unstick lets the disk finish its writes.
func (n *node) unstick() {
	n.stuck = false
	n.bucket.run()
}

func (k *bucket) check(err error) {
	k.t.Helper()
	if err != nil {
		k.t.Fatal(err)
	}
}

func (n *node) Send(to view.NodeID, m wire.Replication) {
	k := n.bucket
	sent, err := wiretest.Copy(m)
	k.check(err)
	k.inFlight = append(k.inFlight, envelope{n, k.nodes[to-1], sent.(wire.Replication)})
}

func (n *node) Reply(to executor.Origin, committed uint64, result []byte) {
	c := n.bucket.calls[to.ID]
	c.result, c.committed = new(wire.Result), committed
	n.bucket.check(codec.Decode(result, c.result))
}

func (n *node) Persist(r *replica.Record, _ bool) replica.Ticket {
	n.records = append(n.records, codec.Append(nil, r))
	return replica.Ticket(len(n.records))
}

func (n *node) Durable() replica.Ticket                  { return replica.Ticket(n.durable) }
func (n *node) Now() time.Duration                       { return n.uptime + n.bucket.now }
func (n *node) ReadLeased() bool                         { return n.leased }
func (n *node) Managed() bool                            { return n.managed }
func (n *node) Knows(id view.NodeID, number uint64) bool { return n.acknowledged[id] >= number }
func (n *node) Addr(id view.NodeID) string               { return string(rune('a' + id - 1)) }
func (n *node) Room(int64, bool) *wire.Error             { return nil }
func (n *node) Stalled(view.NodeID) int                  { return n.stalled }
func (n *node) Floor() uint64                            { return 0 }
func (n *node) WallClock() store.Millis                  { return 0 }
func (n *node) Budget() *budget.Budget                   { return budget.New(1 << 30) }
func (n *node) Timed(p wire.Pace)                        { n.paces = append(n.paces, p) }
func (n *node) Timing(view.NodeID)                       {}
func (n *node) ClaimTiming() bool                        { return true }
func (n *node) ClaimTransfer(view.NodeID) bool           { return true }
func (n *node) ReleaseTransfer(view.NodeID)              {}
func (n *node) Mark(branch string)                       { n.marks[branch]++ }

// holds checks the words in the node's copy, committed or not, oldest first.
func (n *node) holds(want ...string) {
	n.bucket.t.Helper()
	var got []string
	sp := n.State().Space(space)
	if sp != nil {
		for item := range sp.Bag.After(0) {
			got = append(got, word(item.Tuple))
		}
	}
	if !slices.Equal(got, want) {
		n.bucket.t.Fatalf("%s holds %q, want %q", n.Addr(n.id), got, want)
	}
}

// received counts the entries and chunks delivered to the node since the last call.
func (n *node) received() (entries, chunks int) {
	n.bucket.delivered = slices.DeleteFunc(n.bucket.delivered, func(e envelope) bool {
		if e.to != n {
			return false
		}
		switch m := e.Replication.(type) {
		case *wire.Append:
			entries += len(m.Entries)
		case *wire.Chunk:
			chunks++
		}
		return true
	})
	return entries, chunks
}

// A tuple here is one word, and a template matches any.

func out(w string) wire.Request {
	return wire.Request{Op: wire.OpOut, Tuples: []wire.Put{{Tuple: tuplecodec.AppendString(nil, w)}}}
}

func word(tuple []byte) string {
	v, _ := tuplecodec.Next(tuple)
	return string(v.Body())
}

var (
	anyWord = tuplecodec.AppendMatcher(nil, tuplecodec.Any)

	in  = wire.Request{Op: wire.OpIn, Template: anyWord, Mode: wire.Wait}
	inp = wire.Request{Op: wire.OpIn, Template: anyWord}
	rd  = wire.Request{Op: wire.OpRd, Template: anyWord, Mode: wire.Wait}
	rdp = wire.Request{Op: wire.OpRd, Template: anyWord}
)

// call is one sending of a request, and the last reply to it.
type call struct {
	t         *testing.T
	request   wire.Request
	result    *wire.Result
	committed uint64
}

// ask sends a request. One that has no session yet is a new client's.
func (n *node) ask(r wire.Request) *call {
	c := n.submit(r)
	n.bucket.run()
	return c
}

// submit is ask, but stops short of the Flush.
func (n *node) submit(r wire.Request) *call {
	k := n.bucket
	r.ID, r.Space = uint64(len(k.calls)), space
	if r.Sequence == 0 {
		r.Session.Client, r.Sequence, r.After = r.ID, 1, n.Committed()
	}
	template, err := r.Compile()
	if err != nil {
		k.t.Fatal(err)
	}
	c := &call{t: k.t, request: r}
	k.calls = append(k.calls, c)
	n.Request(executor.Origin{Conn: 1, ID: r.ID}, &r, template)
	return c
}

// put adds words, each of which must be acknowledged at once.
func (n *node) put(words ...string) {
	n.bucket.t.Helper()
	for _, w := range words {
		n.ask(out(w)).is("ok")
	}
}

// as returns the same request in another mode.
func (c *call) as(mode wire.Mode) wire.Request {
	r := c.request
	r.Mode = mode
	return r
}

// is checks the reply: its words if it has any, or its code, or "unanswered".
func (c *call) is(want string) {
	c.t.Helper()
	got, detail := "unanswered", ""
	r := c.result
	if r != nil {
		got, detail = r.Code.String(), r.Message
		var words []string
		for _, m := range r.Matches {
			words = append(words, word(m.Tuple))
		}
		if words != nil {
			got = strings.Join(words, " ")
		}
	}
	if got != want {
		c.t.Fatalf("%v: got %s, want %s", c.request.Op, strings.TrimSpace(fmt.Sprint(got, " ", detail)), want)
	}
}
