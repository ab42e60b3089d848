package server_test

import (
	"cmp"
	"errors"
	"slices"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/dataplane/executor"
	"tuplespace.example/tsd/internal/dataplane/server"
	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/tuplecodec"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/storage/datadir"
	"tuplespace.example/tsd/internal/storage/vfs/memfs"
	"tuplespace.example/tsd/internal/testkit/wiretest"
	"tuplespace.example/tsd/manager"
	"tuplespace.example/tsd/paxos"
)

// The tests are scripts for servers with one bucket, on disks in memory, under a
// real manager that has a node to itself. After each step of a script everything
// runs until it is quiet, except for the messages that the script holds up.

const (
	timeout = view.TicksPerTimeout
	space   = "jobs"
)

// cluster is the nodes, the network between them, and the manager's log.
type cluster struct {
	t     *testing.T
	now   time.Duration
	nodes []*node

	inFlight []envelope
	// hold, if set, picks the messages that stay in flight.
	hold  func(envelope) bool
	calls []*call

	// boss is the manager's node.
	boss     *node
	manager  *manager.Manager
	machine  manager.Machine
	logCalls []func()
}

type envelope struct {
	from, to *node
	wire.Message
}

func (e envelope) touches(n *node) bool { return e.from == n || e.to == n }

// form returns a cluster with so many servers ready, the primary first.
func form(t *testing.T, size int, cfg server.Config) (*cluster, []*node) {
	t.Helper()
	return formWithBuckets(t, 1, size, cfg)
}

func formWithBuckets(t *testing.T, buckets, size int, cfg server.Config) (*cluster, []*node) {
	t.Helper()
	c := &cluster{t: t}
	c.boss = c.newNode(server.Config{Role: view.Manager})
	settings := view.Settings{Buckets: buckets, FailureTimeout: time.Second, Managers: 1, Expect: size + 1}
	genesis := view.Genesis(1, settings, view.Node{ID: c.boss.id, Addr: c.boss.cfg.Addr, Role: view.Manager})
	c.manager = manager.New(c.boss.id, &c.machine, genesis, consensus{c.boss})
	c.boss.join(genesis)
	for range size {
		c.newNode(cfg).join(genesis)
	}
	servers := slices.Clone(c.nodes[1:])
	c.ready(servers...)
	c.tick(timeout)
	i := slices.Index(servers, c.primary())
	servers[0], servers[i] = servers[i], servers[0]
	return c, servers
}

// add starts a server that the cluster has not seen.
func (c *cluster) add(cfg server.Config) *node {
	n := c.newNode(cfg)
	n.join(c.machine.View())
	return n
}

func (c *cluster) newNode(cfg server.Config) *node {
	if cfg.Addr == "" {
		cfg.Addr = string(rune('a' + len(c.nodes)))
	}
	if cfg.Tuning == (server.Tuning{}) {
		cfg.Tuning = server.DefaultTuning
	}
	cfg.MaxBytes = cmp.Or(cfg.MaxBytes, 1<<20)
	n := &node{cluster: c, cfg: cfg, fs: memfs.New()}
	for range c.nodes {
		n.fs.Nonce() // which counts, and gives the node its ID
	}
	c.check(n.fs.Mkdir("data"))
	c.check(n.fs.SyncDir("."))
	n.openDir()
	c.nodes = append(c.nodes, n)
	return n
}

func (c *cluster) check(err error) {
	c.t.Helper()
	if err != nil {
		c.t.Fatal(err)
	}
}

func (c *cluster) require(ok bool, complaint string) {
	c.t.Helper()
	if !ok {
		c.t.Fatalf("%s: %+v", complaint, c.placement())
	}
}

func (c *cluster) node(id view.NodeID) *node { return c.nodes[id-1] }

// placement returns the bucket's, as the manager has it.
func (c *cluster) placement() *view.Placement { return &c.machine.View().Buckets[0] }

func (c *cluster) primary() *node { return c.node(c.placement().Primary) }

// release delivers what was held, and lose loses it.
func (c *cluster) release() {
	c.hold = nil
	c.run()
}

func (c *cluster) lose() { c.hold, c.inFlight = nil, nil }

func (c *cluster) run() {
	for c.step() {
	}
}

// step lets every node work and delivers one message. It reports whether there
// may be more to do.
func (c *cluster) step() (more bool) {
	for _, n := range c.nodes {
		more = n.running && n.work() || more
	}
	for ; len(c.logCalls) > 0; c.logCalls = c.logCalls[1:] {
		c.logCalls[0]()
	}
	i := slices.IndexFunc(c.inFlight, func(e envelope) bool { return c.hold == nil || !c.hold(e) })
	if i < 0 {
		return more
	}
	e := c.inFlight[i]
	c.inFlight = slices.Delete(c.inFlight, i, i+1)
	heartbeat, isHeartbeat := e.Message.(*wire.Heartbeat)
	switch {
	case !e.to.running:
	case isHeartbeat && e.to == c.boss:
		c.manager.Heartbeat(e.from.id, heartbeat)
	default:
		e.to.Receive(e.from.id, e.Message)
	}
	return true
}

func (c *cluster) tick(ticks int) {
	for range ticks {
		c.now += time.Second / timeout
		if c.boss.running {
			c.manager.Tick(paxos.Status{Leading: true, Voters: []uint64{uint64(c.boss.id)}})
		}
		for _, n := range c.nodes {
			if n.running {
				n.Pulse()
				n.WriteBehind()
				n.Tick()
			}
		}
		c.run()
	}
}

// until ticks until a condition holds.
func (c *cluster) until(what string, done func() bool) {
	c.t.Helper()
	for ticks := 0; !done(); ticks++ {
		if ticks > 20*timeout {
			c.t.Fatalf("waited in vain for %s: %+v", what, c.placement())
		}
		c.tick(1)
	}
}

// ready ticks until the bucket is served by exactly these nodes.
func (c *cluster) ready(nodes ...*node) {
	c.t.Helper()
	c.until("the nodes to be ready", func() bool {
		return !slices.ContainsFunc(nodes, func(n *node) bool { return n.Ready() != nil || !n.holder() }) &&
			c.placement().Settled() && len(c.placement().Members) == len(nodes)
	})
}

// consensus is the manager's Output, on a log with one voter.
type consensus struct{ *node }

func (l consensus) SetVoters([]uint64) { l.cluster.t.Fatal("there is only one manager") }

func (l consensus) Confirm() {
	c := l.cluster
	c.logCalls = append(c.logCalls, func() { c.manager.Confirmed(1, nil) })
}

func (l consensus) Append(command []byte) {
	c := l.cluster
	c.logCalls = append(c.logCalls, func() {
		c.machine.Apply(command)
		c.manager.Appended(nil)
	})
}

// node is a server and its shell. One that is not running hears nothing.
type node struct {
	*server.Server
	cluster *cluster
	cfg     server.Config
	id      view.NodeID
	running bool

	fs      *memfs.FS
	dir     *datadir.Dir
	disk    *server.Disk
	diskErr error
	// diskTicks is how long each write takes, and writing the one in progress.
	diskTicks int
	writing   *server.Write
	writtenAt time.Duration
}

func (n *node) openDir() {
	var err error
	n.dir, err = datadir.Open(n.fs, "data")
	n.cluster.check(err)
	n.id = n.dir.ID()
}

func (n *node) join(v *view.View) {
	n.cluster.check(n.dir.SaveView(v))
	n.start()
}

func (n *node) start() {
	var err error
	n.openDir()
	n.Server, n.disk, err = server.Open(n.dir, n.cfg, n)
	n.cluster.check(err)
	n.cluster.t.Cleanup(n.Close)
	n.running, n.diskErr, n.writing = true, nil, nil
}

// crash cuts the power.
func (n *node) crash() {
	n.running = false
	n.fs.Crash(nil)
}

// shutDown ends the incarnation cleanly, but hands nothing over.
func (n *node) shutDown() {
	n.Close()
	n.WriteBehind()
	n.work()
	n.cluster.check(n.disk.Close(true))
	n.crash()
}

// work reports whether there may be more to do.
func (n *node) work() bool {
	n.Work()
	n.Flush()
	if n.writing == nil {
		if w, ok := n.TakeWrite(); ok {
			n.writing, n.writtenAt = &w, n.cluster.now+time.Duration(n.diskTicks)*time.Second/timeout
		}
	}
	if n.writing == nil || n.cluster.now < n.writtenAt {
		return n.Busy()
	}
	w := *n.writing
	n.writing = nil
	checkpoint, err := n.disk.Write(&w)
	n.diskErr = err
	if err != nil {
		return false
	}
	n.Written(&w)
	if checkpoint != nil {
		defer checkpoint.Close()
		for done := false; !done; n.cluster.check(err) {
			n.disk.Measure() // a test's disk notices when it overflows
			done, err = checkpoint.Step()
		}
		n.Checkpointed(n.disk.Measure())
	}
	return true
}

func (n *node) Send(to view.NodeID, m wire.Message) {
	c := n.cluster
	sent, err := wiretest.Copy(m)
	c.check(err)
	c.inFlight = append(c.inFlight, envelope{n, c.node(to), sent})
}

func (n *node) Reply(_ executor.Origin, m *wire.Reply) {
	call := n.cluster.calls[m.ID]
	call.result = new(wire.Result)
	n.cluster.check(codec.Decode(m.Result, call.result))
}

func (n *node) Adopt(v *view.View) {
	if err := n.dir.SaveView(v); err != nil {
		n.diskErr = errors.Join(n.diskErr, err)
	}
}

func (n *node) Notify(wire.Notice) {}
func (n *node) Now() time.Duration { return n.cluster.now }
func (n *node) Mark(string)        {}

func (n *node) member() bool { return slices.Contains(n.cluster.placement().Members, n.id) }
func (n *node) holder() bool { return slices.Contains(n.cluster.placement().Holders, n.id) }

// leaseReads has the node ask for a read lease, as a read does, and get it.
func (n *node) leaseReads() { n.ask(rdp) }

// holds checks the words in the node's copy, oldest first.
func (n *node) holds(want ...string) {
	n.cluster.t.Helper()
	var got []string
	sp := n.Replica(0).State().Space(space)
	if sp != nil {
		for item := range sp.Bag.After(0) {
			got = append(got, word(item.Tuple))
		}
	}
	if !slices.Equal(got, want) {
		n.cluster.t.Fatalf("%s holds %q, want %q", n.cfg.Addr, got, want)
	}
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
	inp = wire.Request{Op: wire.OpIn, Template: tuplecodec.AppendMatcher(nil, tuplecodec.Any)}
	rdp = wire.Request{Op: wire.OpRd, Template: inp.Template}
)

// call is one sending of a request, and the reply to it.
type call struct {
	t       *testing.T
	request wire.Request
	result  *wire.Result
}

// ask sends a request. One that has no session yet is a new client's.
func (n *node) ask(r wire.Request) *call {
	c := n.cluster
	r.ID, r.Space = uint64(len(c.calls)), cmp.Or(r.Space, space)
	if r.Sequence == 0 {
		r.Session.Client, r.Sequence = r.ID, 1
	}
	template, err := r.Compile()
	if err != nil {
		c.t.Fatal(err)
	}
	c.calls = append(c.calls, &call{t: c.t, request: r})
	n.Request(executor.Origin{Conn: 1, ID: r.ID}, &r, template)
	c.run()
	return c.calls[r.ID]
}

// is checks the reply: its word if it has one, or its code, or "unanswered".
func (c *call) is(want string) {
	c.t.Helper()
	got := "unanswered"
	r := c.result
	if r != nil && len(r.Matches) > 0 {
		got = word(r.Matches[0].Tuple)
	} else if r != nil {
		got = r.Code.String()
	}
	if got != want {
		c.t.Fatalf("%v: got %s, want %s: %+v", c.request.Op, got, want, c.result)
	}
}
