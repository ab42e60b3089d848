package replica

import (
	"time"

	"tuplespace.example/tsd/internal/dataplane/budget"
	"tuplespace.example/tsd/internal/dataplane/executor"
	"tuplespace.example/tsd/internal/dataplane/store"
	"tuplespace.example/tsd/internal/protocol/adminapi"
	"tuplespace.example/tsd/internal/protocol/tuplecodec"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// Host is the node, as a replica needs it. No method changes the replica, or keeps
// its arguments, except for the bytes of a result.
type Host interface {
	executor.Node

	Send(to view.NodeID, m wire.Replication)
	Reply(to executor.Origin, committed uint64, result []byte)

	// Persist queues a record, which counts as on disk once Durable has reached
	// the ticket. Without sync, the node's settings may count it so sooner.
	Persist(r *Record, sync bool) Ticket
	Durable() Ticket

	// ReadLeased reports whether the node has a read lease at this instant. Asking
	// shows that there is a use for one.
	ReadLeased() bool
	// Managed reports whether the manager has answered lately.
	Managed() bool
	// Knows reports whether a node has acknowledged the view of this number.
	Knows(node view.NodeID, number uint64) bool
	// Stalled returns the ticks since entries or chunks, of any bucket, last moved between
	// this node and another. While they do, an answer may merely be waiting behind them.
	Stalled(view.NodeID) int
	// Addr returns a node's address, for people.
	Addr(view.NodeID) string
	// ClaimTiming reports whether it is time to time an entry.
	ClaimTiming() bool
	// Timing says, at each tick, that a member is being timed.
	Timing(view.NodeID)
	// Timed says how long a member took to acknowledge an entry, and how long the
	// second quickest of them did.
	Timed(wire.Pace)
	// ClaimTransfer asks for the turn at sending a learner a snapshot, which one of the
	// node's buckets has at a time. If it fails, Flush is called when a turn is released.
	ClaimTransfer(learner view.NodeID) bool
	ReleaseTransfer(learner view.NodeID)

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
	cfg  *Config
	host Host

	log      durableLog
	executor *executor.Executor
	replies  replies

	// view is nil while the node has no part in the bucket.
	view *viewState
	// early holds reports for a view that this node has not heard of yet.
	early []report
}

// New returns an empty replica that has no part in any view.
func New(cfg *Config, bucket int, host Host) *Replica {
	r := &Replica{cfg: cfg, host: host}
	r.log = durableLog{cfg: cfg, host: host, bucket: bucket}
	r.log.reset(wire.Position{}, store.New())
	r.replies = replies{host: host, log: &r.log.log}
	r.executor = executor.New(host, (*executorLog)(r), cfg.KeepAnswers)
	return r
}

// Request takes a client's request, which has passed Compile, with its template.
func (r *Replica) Request(from executor.Origin, req *wire.Request, t *tuplecodec.Template) {
	reason := r.cannotServe(req)
	switch {
	case reason != "":
		if !r.executor.Amend(from, req) {
			r.replies.refuse(from, reason)
		}
	case req.Mode != wire.Withdraw && req.Op == wire.OpPosition:
		r.host.Reply(from, r.log.committed, emptyResult)
	case req.Mode != wire.Withdraw && req.Op == wire.OpVerify:
		r.verify(from)
	default:
		r.executor.Submit(from, req, t)
	}
}

var emptyResult = new(wire.Result).Encode()

// cannotServe returns the reason to send a request elsewhere, if there is one.
func (r *Replica) cannotServe(req *wire.Request) string {
	v := r.view
	switch {
	case v == nil || v.role == learner:
		return r.host.Addr(r.cfg.Self) + " does not serve this space now"
	case req.Op == wire.OpPosition && req.Floor > r.host.Floor():
		return r.host.Addr(r.cfg.Self) + " does not have the latest view yet"
	case v.role == primary:
		return v.trouble
	case v.active && req.AnyMember():
		return ""
	}
	return "the primary of this space is " + r.host.Addr(v.Primary)
}

// Disconnect forgets the requests of a connection that has closed.
func (r *Replica) Disconnect(conn uint64) { r.executor.Disconnect(conn) }

// Receive takes a message from another replica of the bucket, and may keep it.
func (r *Replica) Receive(from view.NodeID, m wire.Replication) {
	v := r.view
	if v == nil || m.Head().View != v.Since {
		// A node that has started a view takes nothing more from the old one. That is
		// what keeps a deposed primary from committing.
		r.keepIfEarly(from, m)
		return
	}
	switch m := m.(type) {
	case *wire.Append:
		r.onAppend(from, m)
	case *wire.Ack:
		v.sender.onAck(from, m)
	case *wire.Report:
		r.onReport(from, m)
	case *wire.Chunk:
		if r.accept(from) {
			v.receiver.onChunk(m)
		}
	case *wire.ChunkAck:
		v.sender.onChunkAck(from, m)
	case *wire.Digest:
		v.verifier.onDigest(from, m)
	case *wire.Hint:
		if from == v.Primary && v.warmer.onHint(m) {
			r.host.Mark("index built on a hint")
		}
	}
}

// Flush sends what the calls before it have made ready. Saving that up is what
// lets a run of requests share one entry.
func (r *Replica) Flush() {
	r.log.settle()
	v := r.view
	if v == nil {
		return
	}
	r.confirmReads()
	if v.role == primary {
		r.tryStart()
		r.order()
	}
	// Until a primary has started its view, its log may yet change.
	if v.role != primary || v.start != 0 {
		v.sender.flush(r.replies.round)
	}
	r.replies.release()
	v.receiver.acknowledge(r.replies.wanted(), v.warmer.busy())
}

// Syncing reports whether the replica waits for Durable to advance.
func (r *Replica) Syncing() bool {
	return len(r.log.disk.waiting) > 0 || r.view != nil && r.view.receiver.incoming.syncing()
}

// Busy reports whether Work has something to do.
func (r *Replica) Busy() bool {
	v := r.view
	return v != nil && (r.executor.Busy() || v.verifier.hashing != nil || v.warmer.busy())
}

// Work does a slice of what was put off, short enough to hold nobody up.
func (r *Replica) Work() {
	v := r.view
	if v != nil {
		r.executor.Work()
		v.verifier.work()
		v.warmer.work()
	}
}

// Pulse runs expiry, delays and transactions' leases, and reports whether Flush is
// needed. It is called at least every executor.MaxPulse.
func (r *Replica) Pulse() bool {
	if !r.leads() || r.executor.Idle() {
		return false
	}
	r.executor.Pulse(r.flow())
	return true
}

// leads reports whether this is the primary of an activated view.
func (r *Replica) leads() bool { return r.view != nil && r.view.role == primary && r.view.active }

// Tick advances the protocol's timers, and reports whether Flush is needed.
func (r *Replica) Tick() bool {
	r.log.tick()
	r.executor.Tick()
	v := r.view
	if v == nil {
		return false
	}
	v.ticks++
	v.pace.tick()
	due := v.receiver.tick()
	due = v.sender.tick() || due
	if v.ticks%hintTicks == 0 {
		for _, p := range v.sender.peers {
			v.sender.sendHints(p)
		}
	}
	r.tickTrouble()
	v.verifier.tick()
	return due || !v.active
}

// Asleep reports, after a Tick, whether Tick and Pulse would do nothing until
// some other call. That is what makes an idle bucket free.
func (r *Replica) Asleep() bool {
	l, v := &r.log, r.view
	switch {
	case v == nil:
		return l.saved.at.Index == l.last() || l.candidate != nil
	case !v.active || l.saved.at.Index != l.last() || l.open.Len() > 0 || len(r.replies.held) > 0:
		return false
	case v.role != primary:
		return true
	}
	return v.verifier.asked == nil && v.trouble == "" && r.executor.Idle() && l.state.Tuples() < r.cfg.HintFrom && v.sender.quiet()
}

// Close releases what a snapshot or a hash in progress holds.
func (r *Replica) Close() { r.endView() }

// End returns the position of the last entry.
func (r *Replica) End() wire.Position { return r.log.end() }

// Committed returns the index up to which the log is known to be committed.
func (r *Replica) Committed() uint64 { return r.log.committed }

// State returns the state at the end of the log, which must not be changed.
func (r *Replica) State() *store.State { return r.log.state }

// Active reports whether the node is a member of an activated view.
func (r *Replica) Active() bool { return r.view != nil && r.view.active }

// Count adds the replica's figures to a node's. lag has how many entries each node
// has yet to acknowledge.
func (r *Replica) Count(stats *adminapi.Stats, lag map[view.NodeID]uint64) {
	stats.Tuples += r.log.state.Tuples()
	stats.Scans += r.executor.Scans()
	if r.view == nil || r.view.role != primary {
		return
	}
	waiters, watches := r.Waiting()
	stats.Waiters += waiters
	stats.Watches += watches
	stats.Transactions += r.log.state.Transactions()
	for _, p := range r.view.sender.peers {
		lag[p.to] += r.log.last() - p.acked
	}
}

// Waiting returns the number of callers that wait for a match, and for events.
func (r *Replica) Waiting() (waiters, watches int) { return r.executor.Waiting() }

// Usage fills in what the replica uses of the node's budget.
func (r *Replica) Usage(u *budget.Usage) {
	r.executor.Usage(u)
	u[budget.Uncommitted], u[budget.Log] = r.replies.bytes, r.log.size(0, r.log.last())
}

// Shed gives up some of a part of the budget, as Executor.Shed does.
func (r *Replica) Shed(part budget.Part) {
	if part != budget.History || r.leads() {
		r.executor.Shed(part)
	}
}

// Trim forgets about so many bytes of old entries. Unless forced, it keeps those
// that a node which is catching up has yet to be sent.
func (r *Replica) Trim(bytes int64, force bool) {
	limit := r.log.last()
	if r.view != nil && !force {
		limit = r.view.sender.needs()
	}
	r.log.trim(bytes, limit)
}
