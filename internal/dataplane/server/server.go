// Package server is one node's data plane: a replica for each bucket, and what
// they share. That is the view, the read lease, the heartbeats to the manager,
// the gossip with other nodes, one budget and one journal.
//
// It is pure. A shell calls its methods one at a time, calls Flush after each run
// of them, and does its I/O. It follows views, and does not know how they are
// decided. A node that is only a manager runs one too, with no copies.
package server

import (
	"cmp"
	"slices"
	"time"

	"tuplespace.example/tsd/internal/dataplane/budget"
	"tuplespace.example/tsd/internal/dataplane/executor"
	"tuplespace.example/tsd/internal/dataplane/replica"
	"tuplespace.example/tsd/internal/dataplane/store"
	"tuplespace.example/tsd/internal/protocol/tuplecodec"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// Output is what a Server needs from its shell. No method calls back into it or
// keeps its arguments, except that views and results never change.
type Output interface {
	// Send sends a message, or loses it. A Heartbeat may be addressed to this node.
	Send(to view.NodeID, m wire.Message)
	Reply(to executor.Origin, m *wire.Reply)
	// Adopt and Notify pass on what clients must be told.
	Adopt(*view.View)
	Notify(wire.Notice)
	// Now returns the time on a clock that keeps running through a suspend.
	Now() time.Duration
	// Mark notes that a rare branch was reached, for tests to count.
	Mark(branch string)
}

// Config describes one incarnation of a node.
type Config struct {
	Self        view.NodeID
	Addr        string
	Role        view.Role
	Incarnation uint64
	// Doubted is as in wire.Heartbeat.
	Doubted uint64

	// Background acknowledges entries before they are on disk.
	Background bool
	// OrderedReads ignores leases.
	OrderedReads bool
	MaxBytes     int64
	Tuning       Tuning
	// Supports is the newest cluster version that the node works in. Zero means this
	// release's; the simulator sets a lower one to play an earlier release.
	Supports int

	// WallClock, if set, gives the tuples their ages. Nothing is decided by it.
	WallClock func() time.Time
	// FreeDisk, if set, returns the bytes that are free on the node's disk. Any
	// goroutine may call it.
	FreeDisk func() int64
}

// Tuning holds the sizes that a test shrinks, to reach their limits sooner.
type Tuning struct {
	KeepAnswers time.Duration
	SaveEvery   int64
	ChunkSize   int
	HintFrom    int
	// Retain is how many bytes of entries are kept for nodes that return.
	Retain int64
	// CheckpointAfter is the least size of the disk log that earns a checkpoint.
	CheckpointAfter int64
	SegmentSize     int64
}

// DefaultTuning is what nodes run with.
var DefaultTuning = Tuning{
	KeepAnswers: 3 * time.Minute, SaveEvery: 4 << 20, ChunkSize: 256 << 10, HintFrom: 20_000,
	Retain: 32 << 20, CheckpointAfter: 32 << 20,
}

// maxEarly bounds the requests that wait for a view which their client has seen.
const maxEarly = 4096

// Server is one node's data plane.
type Server struct {
	cfg  Config
	out  Output
	view *view.View
	// self is this node's record in the view, if this incarnation is admitted.
	self *view.Node

	buckets []*bucket
	// Buckets that need a Flush, that wait for the disk, and that have Work to do.
	dirty, syncing, busy worklist
	early                []request
	transfers            turns
	// wallClock is as of the last pulse.
	wallClock store.Millis

	budget *budget.Budget
	// room is what the others were last told, and refused is the size of the last
	// tuples for which there was none.
	room    room
	refused int64
	// stray says why the node has stopped serving for good, if it has.
	stray  string
	halted bool

	// timedAt is the tick in which an entry was last timed.
	timedAt int
	prober  prober
	load    load
	journal journal
	manager managerLink
	peers   peers
	notice  wire.Notice
	reply   wire.Reply
}

type request struct {
	from executor.Origin
	*wire.Request
	template *tuplecodec.Template
}

func newServer(cfg Config, v *view.View, out Output) *Server {
	s := &Server{cfg: cfg, out: out, view: v, budget: budget.New(cfg.MaxBytes)}
	s.cfg.Supports = cmp.Or(cfg.Supports, view.NewestVersion)
	s.dirty.bit, s.syncing.bit, s.busy.bit, s.transfers.waiting.bit = 1, 2, 4, 8
	s.journal.background = cfg.Background
	s.manager.silent = 2 * view.TicksPerTimeout
	shared := &replica.Config{
		Self: cfg.Self, KeepAnswers: cfg.Tuning.KeepAnswers, SaveEvery: cfg.Tuning.SaveEvery,
		ChunkSize: cfg.Tuning.ChunkSize, HintFrom: cfg.Tuning.HintFrom,
	}
	for i := range v.Buckets {
		b := &bucket{server: s, number: i}
		b.replica = replica.New(shared, i, b)
		s.buckets = append(s.buckets, b)
	}
	return s
}

// Request takes a client's request on a space or a bucket, which has passed
// Compile, with its template. The server keeps it.
func (s *Server) Request(from executor.Origin, r *wire.Request, t *tuplecodec.Template) {
	if reason := s.whyStopped(); reason != "" && r.Mode != wire.Withdraw {
		s.out.Reply(from, &wire.Reply{ID: from.ID, Result: wire.NotRun(reason).Encode()})
		return
	}
	s.load.add(r.Bytes())
	if r.View > s.view.Number && len(s.early) < maxEarly || s.overtakes(from) {
		// The view is on its way here, so waiting is quicker than refusing.
		s.early = append(s.early, request{from, r, t})
		return
	}
	s.route(request{from, r, t})
}

// overtakes reports whether a request amends one that is still waiting for a view.
func (s *Server) overtakes(from executor.Origin) bool {
	return len(s.early) < 2*maxEarly &&
		slices.ContainsFunc(s.early, func(r request) bool { return r.from.Conn == from.Conn && r.from.ID == from.ID })
}

func (s *Server) route(r request) {
	b := s.buckets[r.BucketIn(s.view)]
	b.replica.Request(r.from, r.Request, r.template)
	s.dirty.add(b)
}

func (s *Server) routeEarly() {
	early := s.early
	s.early = nil
	for _, r := range early {
		s.route(r)
	}
}

// Disconnect forgets the requests of a client's connection that has closed.
func (s *Server) Disconnect(conn uint64) {
	s.early = slices.DeleteFunc(s.early, func(r request) bool { return r.from.Conn == conn })
	for _, b := range s.buckets {
		b.replica.Disconnect(conn)
	}
}

// Receive takes a message from a node of the same cluster and epoch. The server
// may keep it.
func (s *Server) Receive(from view.NodeID, m wire.Message) {
	if s.halted {
		return
	}
	p := s.hear(from)
	switch m := m.(type) {
	case wire.Replication:
		if bytes := wire.Payload(m); bytes > 0 {
			s.noteArrival(p, bytes)
		}
		n := m.Head().Bucket
		if n < len(s.buckets) {
			s.buckets[n].replica.Receive(from, m)
			s.dirty.add(s.buckets[n])
		}
	case *wire.Gossip:
		s.onGossip(from, m)
	case *wire.NewView:
		s.onView(from, m.View)
	case *wire.HeartbeatAck:
		s.onHeartbeatAck(from, m)
	}
}

// Flush sends what the calls before it have made ready.
func (s *Server) Flush() {
	if s.halted {
		return
	}
	for b := s.dirty.pop(); b != nil; b = s.dirty.pop() {
		b.flush()
	}
	s.tellRoom()
	if s.manager.urgent {
		s.heartbeat()
	}
}

// Busy reports whether Work has something to do.
func (s *Server) Busy() bool { return s.busy.len() > 0 && !s.halted }

// Work does a slice, of a millisecond or so, of what one bucket has put off.
func (s *Server) Work() {
	if s.Busy() {
		b := s.busy.pop()
		b.replica.Work()
		s.dirty.add(b)
	}
}

// Pulse runs the tuples' timers and the transactions' leases. It is called at least
// every executor.MaxPulse.
func (s *Server) Pulse() {
	if s.halted {
		return
	}
	if s.cfg.WallClock != nil {
		s.wallClock = store.Millis(s.cfg.WallClock().UnixMilli())
	}
	for _, b := range s.buckets {
		if b.awake && b.replica.Pulse() {
			s.dirty.add(b)
		}
	}
	s.shed()
}

// Tick advances the protocol by one of the view's Settings.Tick.
func (s *Server) Tick() {
	if s.halted {
		return
	}
	s.routeEarly()
	s.tickJournal()
	s.tickProber()
	s.load.leak(s.view.Settings.Tick())
	s.tickPeers()
	s.tickManager()
	for _, b := range s.buckets {
		if !b.awake {
			continue
		}
		r := b.replica
		switch {
		case r.Tick() || r.Parked() || b.standing != (replica.Standing{}):
			s.dirty.add(b)
		case r.Busy():
			s.busy.add(b)
		default:
			b.awake = !r.Asleep()
		}
		b.Budget()
		b.measureImage()
	}
	s.updateNotice()
}

// Close releases what transfers in progress hold. The server is of no more use, but
// for a last WriteBehind.
func (s *Server) Close() {
	s.journal.closing = true
	for _, b := range s.buckets {
		b.replica.Close()
	}
}

// View returns the latest view that the node knows.
func (s *Server) View() *view.View { return s.view }

// Replica returns the node's replica of a bucket, to be looked at only.
func (s *Server) Replica(bucket int) *replica.Replica { return s.buckets[bucket].replica }
