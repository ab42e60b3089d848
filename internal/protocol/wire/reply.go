package wire

import (
	"time"

	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/view"
)

// Reply answers the request of the same ID.
type Reply struct {
	ID uint64
	// Committed is a committed index of the bucket's log, for a later After.
	Committed uint64
	// Result is an encoded Result. A write's is encoded once, and the same bytes
	// go to the log and to the client.
	Result []byte
}

// Fields lists the fields for the codec.
func (r *Reply) Fields(c *codec.Coder) {
	codec.Num(c, &r.ID)
	codec.Num(c, &r.Committed)
	c.Bytes(&r.Result)
}

// Result is the answer to a request. The comment of each Op says which fields
// it sets.
type Result struct {
	Code     Code
	Message  string
	Matches  []Match
	ID       uint64
	Count    int
	Position uint64
	More     bool
	Spaces   []Space
	Digests  []Copy
	Body     []byte
	// Detailed is set if Matches and Spaces have states, ages and counters.
	// A result says so itself, because an answer is stored, and may be sent again on
	// another connection. It is set only for a request that asked.
	Detailed bool
}

// Fields lists the fields for the codec.
func (r *Result) Fields(c *codec.Coder) {
	codec.Num(c, &r.Code)
	c.String(&r.Message)
	codec.List(c, &r.Matches, MaxTuples, (*Match).fields)
	codec.Num(c, &r.ID)
	codec.Num(c, &r.Count)
	codec.Num(c, &r.Position)
	c.Flags(&r.More, &r.Detailed)
	codec.List(c, &r.Spaces, MaxTuples, (*Space).fields)
	codec.List(c, &r.Digests, view.MaxNodes, (*Copy).fields)
	c.Bytes(&r.Body)
	if !r.Detailed {
		return
	}
	for i := range r.Matches {
		r.Matches[i].details(c)
	}
	for i := range r.Spaces {
		r.Spaces[i].details(c)
	}
}

// NotRun returns a Retry which also says that the request it answers was not run,
// and never will be. That rides in Count.
func NotRun(reason string) *Result { return &Result{Code: Retry, Message: reason, Count: 1} }

// WasNotRun reports whether r is from NotRun.
func (r *Result) WasNotRun() bool { return r.Code == Retry && r.Count == 1 }

// Encode returns the bytes for a Reply.
func (r *Result) Encode() []byte { return codec.Append(nil, r) }

// Err returns the result as an *Error, or nil if its code is OK or NoMatch.
func (r *Result) Err() error {
	if r.Code == OK || r.Code == NoMatch {
		return nil
	}
	return &Error{Code: r.Code, Message: r.Message}
}

// Event is what happened to a tuple.
type Event uint8

// The events. A cancelled tuple counts as taken.
const (
	EventOut Event = iota + 1
	EventIn
	EventExpire
)

func (e Event) String() string { return [...]string{"", "out", "in", "expire"}[e] }

// Match is a tuple in a result.
type Match struct {
	ID       uint64
	Tuple    []byte
	Attempts uint32
	// TTL is what remains of it, or zero for none. Only OpScan, an OpIn without a
	// transaction, and a Detailed result set it.
	TTL time.Duration
	// Only OpWatch sets Event and Position.
	Event    Event
	Position uint64

	// A Detailed result has the rest. Age is roughly the time since the tuple was
	// put, and Due what remains of its delay. BackingOff says that an abort set that.
	State      State
	BackingOff bool
	Age, Due   time.Duration
}

func (m *Match) details(c *codec.Coder) {
	codec.Num(c, &m.State)
	c.Flags(&m.BackingOff)
	codec.Num(c, &m.Age)
	codec.Num(c, &m.Due)
	c.Require(m.State < AnyState)
}

func (m *Match) fields(c *codec.Coder) {
	codec.Num(c, &m.ID)
	c.Bytes(&m.Tuple)
	codec.Num(c, &m.Attempts)
	codec.Num(c, &m.TTL)
	codec.Num(c, &m.Event)
	codec.Num(c, &m.Position)
	c.Require(m.Event <= EventExpire)
}

// Space describes a space.
type Space struct {
	Name string
	// Tuples counts those that are ready, and Held those that transactions took.
	Tuples, Held int
	Bytes        int64
	Waiters      int
	Transactions int

	// A Detailed result has the rest. Oldest is the age of the oldest ready tuple.
	Delayed int
	Oldest  time.Duration
	// Added and Removed count the tuples that have come and gone. They only grow,
	// but start again from zero when the primary changes or the space falls idle.
	Added, Removed uint64
}

func (s *Space) details(c *codec.Coder) {
	codec.Num(c, &s.Delayed)
	codec.Num(c, &s.Oldest)
	codec.Num(c, &s.Added)
	codec.Num(c, &s.Removed)
}

func (s *Space) fields(c *codec.Coder) {
	c.String(&s.Name)
	codec.Num(c, &s.Tuples)
	codec.Num(c, &s.Held)
	codec.Num(c, &s.Bytes)
	codec.Num(c, &s.Waiters)
	codec.Num(c, &s.Transactions)
}

// Copy is the digest of one member's copy of a bucket.
type Copy struct {
	Node view.NodeID
	Sum  uint64
}

func (d *Copy) fields(c *codec.Coder) {
	codec.Num(c, &d.Node)
	codec.Num(c, &d.Sum)
}
