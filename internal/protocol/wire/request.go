package wire

import (
	"time"

	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/view"
)

// Mode says whether a request waits. A client changes it by sending the same
// request again, so servers keep no timers for those who wait.
type Mode uint8

// The modes.
const (
	// Now answers NoMatch rather than wait.
	Now Mode = iota
	// Wait waits for a match.
	Wait
	// Abandon answers Cancelled, unless the request already has its answer.
	Abandon
	// Withdraw stops this sender's wait, and gets no reply. A write stays
	// undecided, so it may be asked again.
	Withdraw
	// PutBack is Abandon for a take that also undoes it, if it already has its answer.
	// Only a node sends it, when it could not pass that answer on to its own caller.
	PutBack
)

// Session names a place for one write's answer. A client has a slot for each of
// its concurrent writes, and by using one again it confirms the answer there.
type Session struct {
	// Owner is set by the server from the client's token.
	Owner  uint64
	Client uint64
	Slot   uint32
}

// Fields lists the fields for the codec.
func (s *Session) Fields(c *codec.Coder) {
	codec.Num(c, &s.Owner)
	codec.Num(c, &s.Client)
	codec.Num(c, &s.Slot)
}

// Request is one call. The comment of each Op says which fields it uses.
type Request struct {
	// ID pairs a request with its replies, on one connection.
	ID uint64
	Op Op
	// View is the number of the view by which the request was routed.
	View uint64
	Mode Mode

	Session Session
	// Sequence grows from one write to the next in a session.
	Sequence uint64
	// After is a committed index of the bucket's log at which the write had not
	// yet taken effect.
	After uint64
	// Keyed marks a session made from a retry key. It serves one write, Sequence is
	// a digest of that write, and After is not used.
	Keyed bool

	// An operation's scope says which of these it concerns.
	Space  string
	Bucket int
	Node   view.NodeID

	Template []byte
	Tuples   []Put
	Max      int
	TupleID  uint64
	Position uint64
	// TTL is a tuple's new time to live, or a transaction's lease.
	TTL time.Duration
	Tx  uint64
	// Begin makes an OpIn open Tx, with a lease of TTL, if it takes anything.
	Begin bool
	Held  bool
	Keep  bool
	// Floor is for restoring a backup. OpPosition waits for a view that has it. A tsctl of
	// version 2 gives it to OpOut instead, whose IDs are then greater.
	Floor uint64
	Body  []byte

	Modifiers
	// Detail asks for a result that is Detailed.
	Detail bool
	// Whole has an OpSpaces denied, unless the token may read every space.
	Whole bool

	// Visible, if the server sets it, hides spaces from OpSpaces.
	Visible func(space string) bool
}

// Fields lists the fields for the codec.
func (r *Request) Fields(c *codec.Coder) {
	codec.Num(c, &r.ID)
	codec.Num(c, &r.Op)
	codec.Num(c, &r.View)
	codec.Num(c, &r.Mode)
	c.Flags(&r.Keyed, &r.Begin, &r.Held, &r.Keep)
	r.Session.Fields(c)
	codec.Num(c, &r.Sequence)
	codec.Num(c, &r.After)
	c.String(&r.Space)
	c.Bytes(&r.Template)
	codec.List(c, &r.Tuples, MaxTuples, (*Put).Fields)
	codec.Num(c, &r.Max)
	switch {
	case r.Op.OnBucket():
		codec.Num(c, &r.Bucket)
	case r.Op.OnNode():
		codec.Num(c, &r.Node)
	default:
		codec.Num(c, &r.TupleID)
	}
	codec.Num(c, &r.Position)
	codec.Num(c, &r.TTL)
	codec.Num(c, &r.Tx)
	codec.Num(c, &r.Floor)
	c.Bytes(&r.Body)
	c.Flags(&r.Detail)
	r.fields(c)
	if c.Has(3) {
		c.Flags(&r.Whole)
	}
}

// Right returns the right that the request needs, in its Space if it has one.
func (r *Request) Right() Right {
	if r.Floor != 0 {
		return AdminRight // IDs are shared with the other spaces of the bucket
	}
	return operations[r.Op].right
}

// BucketIn returns the bucket that a request on a space or a bucket goes to.
func (r *Request) BucketIn(v *view.View) int {
	if r.Op.OnSpace() {
		return v.BucketOf(r.Space)
	}
	return r.Bucket % len(v.Buckets)
}

// AnyMember reports whether a follower may answer the request.
func (r *Request) AnyMember() bool {
	// Only the primary knows to the millisecond how long a tuple has left.
	return operations[r.Op].follower && r.Mode == Now && r.State == 0
}

// Put is a tuple to add.
type Put struct {
	Tuple []byte
	// TTL is zero for a tuple that never expires.
	TTL      time.Duration
	Attempts uint32
	// Delay hides the tuple for so long. Its TTL starts only then.
	Delay time.Duration
	// BackingOff restores a tuple whose Delay came from an abort, and so blocks its
	// group. Its TTL is running already.
	BackingOff bool
}

// Fields lists the fields for the codec.
func (p *Put) Fields(c *codec.Coder) {
	c.Bytes(&p.Tuple)
	codec.Num(c, &p.TTL)
	codec.Num(c, &p.Attempts)
	codec.Num(c, &p.Delay)
	c.Flags(&p.BackingOff)
}
