package store

import (
	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// Kind is what an Effect does. Effects rest in logs and snapshots, so a number
// never changes its meaning.
type Kind uint8

// The kinds of effect, each with the fields that it uses.
const (
	// Advance sets the clock to Time.
	Advance Kind = iota + 1
	// Add adds the tuple Data to Space, with ID, Attempts and the deadline Time,
	// which is zero for none.
	Add
	// Remove removes the tuple ID from Space, for the reason Event.
	Remove
	// Renew gives the tuple ID of Space the deadline Time.
	Renew
	// Begin opens Tx in Space, for the owner ID, with a lease of Time.
	Begin
	// Hold hides the tuple ID in Tx.
	Hold
	// Stage puts the tuple Data, with a TTL of Time, aside in Tx.
	Stage
	// End closes Tx. The tuples that it still holds return, with one more attempt.
	End
	// Answer records that the write Series of Session got the result Data.
	Answer
	// Rotate forgets the older generation of answers, and the histories that
	// nobody kept. ID is the index of the entry that it is in.
	Rotate
	// Keep starts or prolongs the history of Space.
	Keep

	// The kinds below are only in snapshots, and set what the others derive.
	restoreSpace
	restoreEvent
	restoreCounters
)

// Effect is one change to a State.
type Effect struct {
	Kind     Kind
	Event    wire.Event
	Attempts uint32
	Space    string
	ID       uint64
	Tx       uint64
	Time     Millis
	Data     []byte
	Session  wire.Session
	Series   uint64

	position uint64
	numbers  []uint64
	// sameSpace leaves Space out of the encoding: it is the last one named.
	sameSpace bool
}

// Fields lists the fields for the codec.
func (e *Effect) Fields(c *codec.Coder) {
	codec.Num(c, &e.Kind)
	if e.Kind.namesSpace() {
		if c.Flags(&e.sameSpace); !e.sameSpace {
			c.String(&e.Space)
		}
	}
	switch e.Kind {
	case Advance:
		codec.Num(c, &e.Time)
	case Add:
		codec.Num(c, &e.ID)
		codec.Num(c, &e.Time)
		codec.Num(c, &e.Attempts)
		c.Bytes(&e.Data)
	case Remove:
		codec.Num(c, &e.ID)
		codec.Num(c, &e.Event)
	case Renew:
		codec.Num(c, &e.ID)
		codec.Num(c, &e.Time)
	case Begin:
		codec.Num(c, &e.Tx)
		codec.Num(c, &e.ID)
		codec.Num(c, &e.Time)
	case Hold:
		codec.Num(c, &e.Tx)
		codec.Num(c, &e.ID)
	case Stage:
		codec.Num(c, &e.Tx)
		codec.Num(c, &e.Time)
		c.Bytes(&e.Data)
	case End:
		codec.Num(c, &e.Tx)
	case Answer:
		e.Session.Fields(c)
		codec.Num(c, &e.Series)
		c.Bytes(&e.Data)
	case Rotate:
		codec.Num(c, &e.ID)
	case Keep:
	case restoreEvent:
		codec.Num(c, &e.position)
		codec.Num(c, &e.Event)
		codec.Num(c, &e.ID)
		codec.Num(c, &e.Attempts)
		c.Bytes(&e.Data)
	case restoreSpace, restoreCounters:
		codec.Nums(c, &e.numbers, maxNumbers)
	default:
		c.Require(false)
	}
	c.Require(e.Event <= wire.EventExpire)
}

func (k Kind) namesSpace() bool {
	return Add <= k && k <= Begin || k == Keep || k == restoreSpace || k == restoreEvent
}

// Batch encodes a run of effects. The zero value is empty.
type Batch struct {
	buf   []byte
	space string
	coder codec.Coder
}

// Add appends e.
func (b *Batch) Add(e *Effect) {
	if e.Kind.namesSpace() {
		e.sameSpace, b.space = e.Space == b.space, e.Space
	}
	b.buf = b.coder.Append(b.buf, e)
}

// Len returns the size of the batch in bytes.
func (b *Batch) Len() int { return len(b.buf) }

// Take returns the encoded effects, which are the caller's, and empties the batch.
func (b *Batch) Take() []byte {
	const keep = 64 << 10
	out := b.buf
	if b.buf, b.space = nil, ""; cap(out) <= keep {
		out, b.buf = append([]byte(nil), out...), out[:0]
	}
	return out
}
