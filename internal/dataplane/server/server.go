// Package server is one node's data plane: a replica for each bucket, and what
// they share. That is the view, the read lease, the pings to the manager, the
// gossip with other nodes, and one journal.
//
// It is pure. A shell calls its methods one at a time, calls Flush after each run
// of them, and does its I/O. It follows views, and does not know how they are
// decided. A node that is only a manager runs one too, with no copies.
package server

import (
	"slices"
	"time"

	"tuplespace.example/tsd/internal/dataplane/executor"
	"tuplespace.example/tsd/internal/dataplane/replica"
	"tuplespace.example/tsd/internal/protocol/tuplecodec"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// Output is what a Server needs from its shell. No method calls back into it or
// keeps its arguments, except that views and results never change.
type Output interface {
	// Send sends a message, or loses it. A Beat may be addressed to this node.
	Send(to view.NodeID, m wire.Message)
	Reply(to arbiter.Origin, m *wire.Reply)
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
	// Doubted is as in wire.Beat.
	Doubted uint64

	// Background acknowledges entries before they are on disk.
	Background bool
	// OrderedReads ignores leases.
	OrderedReads bool
	MaxBytes     int64
	Tuning       Tuning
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
	transfer             turn
	bytes                int64

	journal journal
	manager managerLink
	peers   peers
	notice  wire.Notice
	reply   wire.Reply
}

type request struct {
	from arbiter.Origin
	*wire.Request
	template *packed.Template
}

func newServer(cfg Config, v *view.View, out Output) *Server {
	s := &Server{cfg: cfg, out: out, view: v, peers: peers{}}
	s.dirty.bit, s.syncing.bit, s.busy.bit, s.transfer.waiting.bit = 1, 2, 4, 8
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
func (s *Server) Request(from arbiter.Origin, r *wire.Request, t *packed.Template) {
	if r.View > s.view.Number && len(s.early) < maxEarly || s.overtakes(from) {
		// The view is on its way here, so waiting is quicker than refusing.
		s.early = append(s.early, request{from, r, t})
		return
	}
	s.route(request{from, r, t})
}

// overtakes reports whether a request amends one that is still waiting for a view.
func (s *Server) overtakes(from arbiter.Origin) bool {
	return len(s.early) < 2*maxEarly &&
		slices.ContainsFunc(s.early, func(r request) bool { return r.from.Conn == from.Conn && r.from.ID == from.ID })
}

func (s *Server) route(r request) {
	number := int(r.Target % uint64(len(s.buckets)))
	if r.Op.OnSpace() {
		number = s.view.BucketOf(r.Space)
	}
	b := s.buckets[number]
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
	switch m := m.(type) {
	case wire.Replication:
		if n := m.Head().Bucket; n < len(s.buckets) {
			s.buckets[n].replica.Receive(from, m)
			s.dirty.add(s.buckets[n])
		}
	case *wire.Gossip:
		s.onGossip(from, m)
	case *wire.NewView:
		s.onView(m.View)
	case *wire.Pong:
		s.onPong(from, m)
	}
}

// Flush sends what the calls before it have made ready.
func (s *Server) Flush() {
	for b := s.dirty.pop(); b != nil; b = s.dirty.pop() {
		b.flush()
	}
	s.tellIfFull()
	if s.manager.urgent {
		s.beat()
	}
}

// Busy reports whether Work has something to do.
func (s *Server) Busy() bool { return s.busy.len() > 0 }

// Work does a slice, of a millisecond or so, of what one bucket has put off.
func (s *Server) Work() {
	if b := s.busy.pop(); b != nil {
		b.replica.Work()
		s.dirty.add(b)
	}
}

// Pulse runs expiry and leases. It is called at least every arbiter.MaxPulse.
func (s *Server) Pulse() {
	for _, b := range s.buckets {
		if b.awake && b.replica.Pulse() {
			s.dirty.add(b)
		}
	}
	s.trim()
}

// Tick advances the protocol by one of the view's Settings.Tick.
func (s *Server) Tick() {
	s.routeEarly()
	s.journal.tick()
	s.tickPeers()
	s.tickManager()
	for _, b := range s.buckets {
		switch r := b.replica; {
		case !b.awake:
		case r.Tick() || r.Parked() || b.standing != (replica.Standing{}):
			s.dirty.add(b)
		case r.Busy():
			s.busy.add(b)
		default:
			b.awake = !r.Asleep()
		}
	}
	s.updateNotice()
}

// Close releases what transfers in progress hold. The server is of no more use.
func (s *Server) Close() {
	for _, b := range s.buckets {
		b.replica.Close()
	}
}

// View returns the latest view that the node knows.
func (s *Server) View() *view.View { return s.view }

// Replica returns the node's replica of a bucket, to be looked at only.
func (s *Server) Replica(bucket int) *replica.Replica { return s.buckets[bucket].replica }
