package replica

import (
	"slices"
	"time"

	"tuplespace.example/tsd/internal/dataplane/executor"
	"tuplespace.example/tsd/internal/dataplane/store"
	"tuplespace.example/tsd/internal/protocol/tuplecodec"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// Host is the node, as a replica needs it. No method calls back into the replica,
// or keeps its arguments, except for the bytes of a result.
type Host interface {
	Send(to view.NodeID, m wire.Replication)
	Reply(to arbiter.Origin, committed uint64, result []byte)

	// Persist queues a record, which counts as on disk once Durable has reached
	// the ticket. Without sync, the node's settings may count it so sooner.
	Persist(r *Record, sync bool) Ticket
	Durable() Ticket

	// Now returns the time on a clock that never goes back.
	Now() time.Duration
	// Leased reports whether the node has a read lease at this instant.
	Leased() bool
	// Managed reports whether the manager has answered lately.
	Managed() bool
	// Knows reports whether a node has acknowledged the view of this number.
	Knows(node view.NodeID, number uint64) bool
	// Addr returns a node's address, for people.
	Addr(view.NodeID) string
	// Room reports whether the bucket's members have room for more bytes.
	Room(bytes int64) bool
	// ClaimTransfer asks for the node's one turn at sending a snapshot to a
	// learner. If it fails, Flush is called when the turn is released.
	ClaimTransfer() bool
	ReleaseTransfer()

	// Mark notes that a rare branch was reached, for tests to count.
	Mark(branch string)
}

// Ticket numbers the records that a node has queued.
type Ticket uint64

// Config is shared by a node's replicas.
type Config struct {
	Self view.NodeID
	// KeepAnswers is the least time for which an answer to a retry is kept.
	KeepAnswers time.Duration
	// SaveEvery is how many bytes of entries may pass between savepoints.
	SaveEvery int64
	// ChunkSize is about how large the chunks of a snapshot are.
	ChunkSize int
	// HintFrom is the number of tuples from which all copies of a space are indexed.
	HintFrom int
}

// Replica is one node's copy of one bucket.
type Replica struct {
	cfg    *Config
	bucket int
	host   Host

	log     log
	disk    durability
	arbiter *arbiter.Arbiter
	answers answers

	// term is nil while the node has no part in the bucket.
	term *term
	// early holds reports for a view that this node has not heard of yet.
	early []report
	// transfers counts the snapshots sent, so that each has its own number.
	transfers uint64

	// Messages on the hot path are reused.
	append wire.Append
	ack    wire.Ack
	record Record
}

// New returns an empty replica that has no part in any view.
func New(cfg *Config, bucket int, host Host) *Replica {
	r := &Replica{cfg: cfg, bucket: bucket, host: host}
	r.log.reset(wire.Position{}, store.New())
	r.arbiter = arbiter.New((*arbiterLog)(r), cfg.KeepAnswers)
	return r
}

// Request takes a client's request, which has passed Compile, with its template.
func (r *Replica) Request(from arbiter.Origin, req *wire.Request, t *packed.Template) {
	switch reason := r.cannotServe(req); {
	case reason != "":
		if !r.arbiter.Amend(from, req) {
			r.refuse(from, reason)
		}
	case req.Mode == wire.Withdraw || !req.Op.OnBucket() || req.Op == wire.OpSpaces:
		r.arbiter.Submit(from, req, t)
	case req.Op == wire.OpPosition:
		r.host.Reply(from, r.log.committed, emptyResult)
	default:
		r.verify(from)
	}
}

var emptyResult = new(wire.Result).Encode()

// cannotServe returns the reason to send a request elsewhere, if there is one.
func (r *Replica) cannotServe(req *wire.Request) string {
	t := r.term
	switch {
	case t == nil || t.role == learner:
		return r.host.Addr(r.cfg.Self) + " does not serve this space now"
	case t.role == primary:
		return t.trouble
	case t.active && req.Mode == wire.Now && (req.Op == wire.OpRd || req.Op == wire.OpCount):
		return ""
	}
	return "the primary of this space is " + r.host.Addr(t.Primary)
}

func (r *Replica) refuse(to arbiter.Origin, reason string) {
	to.Op = 0 // it is not the request's answer
	r.host.Reply(to, 0, (&wire.Result{Code: wire.Retry, Message: reason}).Encode())
}

// Disconnect forgets the requests of a connection that has closed.
func (r *Replica) Disconnect(conn uint64) { r.arbiter.Disconnect(conn) }

// Receive takes a message from another replica of the bucket, and may keep it.
func (r *Replica) Receive(from view.NodeID, m wire.Replication) {
	if t := r.term; t == nil || m.Head().View != t.Since {
		// A node that has started a view takes nothing more from the old one.
		r.keepIfEarly(from, m)
		return
	}
	switch m := m.(type) {
	case *wire.Append:
		r.onAppend(from, m)
	case *wire.Ack:
		r.onAck(from, m)
	case *wire.Report:
		r.onReport(from, m)
	case *wire.Chunk:
		r.onChunk(from, m)
	case *wire.ChunkAck:
		r.onChunkAck(from, m)
	case *wire.Digest:
		r.onDigest(from, m)
	case *wire.Hint:
		r.onHint(from, m)
	}
}

// Flush sends what the calls before it have made ready. Saving that up is what
// lets a run of requests share one entry.
func (r *Replica) Flush() {
	r.disk.settle(r.host.Durable())
	t := r.term
	if t == nil {
		return
	}
	r.confirmReads()
	if t.role == primary {
		r.tryStart()
		r.order()
	}
	for _, f := range t.feeders {
		r.feed(f)
	}
	r.release()
	r.acknowledge()
}

// Syncing reports whether the replica waits for Durable to advance.
func (r *Replica) Syncing() bool {
	return len(r.disk.waiting) > 0 || r.term != nil && r.term.inbox.incoming.syncing()
}

// Busy reports whether Work has something to do.
func (r *Replica) Busy() bool {
	return r.term != nil && (r.arbiter.Busy() || r.term.hashing != nil || len(r.term.hints) > 0)
}

// Work does a slice of what was put off, short enough to hold nobody up.
func (r *Replica) Work() {
	if r.term != nil {
		r.arbiter.Work()
		r.hashSlice()
		r.warmSlice()
	}
}

// Pulse runs expiry and transactions' leases, and reports whether Flush is
// needed. It is called at least every arbiter.MaxPulse.
func (r *Replica) Pulse() bool {
	t := r.term
	if t == nil || t.role != primary || !t.active || r.arbiter.Idle() {
		return false
	}
	r.arbiter.Pulse(!r.parked() && t.trouble == "")
	return true
}

// Tick advances the protocol's timers, and reports whether Flush is needed.
func (r *Replica) Tick() bool {
	r.log.tick()
	t := r.term
	if t == nil {
		return false
	}
	t.ticks++
	due := r.tickInbox()
	for _, f := range t.feeders {
		due = r.tickFeeder(f) || due
		if t.ticks%hintTicks == 0 {
			r.sendHints(f)
		}
	}
	r.tickTrouble()
	r.tickVerify()
	return due || !t.active
}

// Asleep reports, after a Tick, whether Tick and Pulse would do nothing until
// some other call. That is what makes an idle bucket free.
func (r *Replica) Asleep() bool {
	l, t := &r.log, r.term
	switch {
	case t == nil:
		return l.saved.at.Index == l.last() || l.candidate != nil
	case !t.active || l.saved.at.Index != l.last() || l.open.Len() > 0 || len(r.answers.held) > 0:
		return false
	case t.role != primary:
		return true
	}
	return t.verifying == nil && t.trouble == "" && r.arbiter.Idle() && l.state.Tuples() < r.cfg.HintFrom &&
		!slices.ContainsFunc(t.feeders, func(f *feeder) bool { return !f.member || f.due || f.idle > 0 })
}

// Close releases what a transfer or a hash in progress holds.
func (r *Replica) Close() { r.endTerm() }

// End returns the position of the last entry.
func (r *Replica) End() wire.Position { return r.log.end() }

// Committed returns the index up to which the log is known to be committed.
func (r *Replica) Committed() uint64 { return r.log.committed }

// State returns the state at the end of the log, which must not be changed.
func (r *Replica) State() *store.State { return r.log.state }

// Active reports whether the node is a member of an activated view.
func (r *Replica) Active() bool { return r.term != nil && r.term.active }

// Waiting returns the number of callers that wait for a match, and for events.
func (r *Replica) Waiting() (waiters, watches int) { return r.arbiter.Waiting() }

// ViewAt returns the view of the entry at an index, if the log still knows it.
func (r *Replica) ViewAt(index uint64) (v uint64, ok bool) {
	if index < r.log.base.Index || index > r.log.last() {
		return 0, false
	}
	return r.log.position(index).View, true
}
