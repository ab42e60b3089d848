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
	// Answer records that the write Sequence of Session got the result Data.
	Answer
	// Rotate forgets the older generation of answers, and the histories that
	// nobody kept. ID is the index of the entry that it is in.
	Rotate
	// Keep starts or prolongs the history of Space.
	Keep

	// These three are only in snapshots, and set what the others derive.
	restoreSpace
	restoreEvent
	restoreCounters

	// AddDelayed is Add for a tuple that is hidden until Due. Time is the TTL that
	// starts then or, if it is BackingOff, its deadline.
	AddDelayed
	// Release makes the delayed tuple ID of Space ready, with the deadline Time.
	Release
	// StageDelayed is Stage for a tuple whose delay will be Due.
	StageDelayed
	// Return is End for an abort. The tuples back off until Due, if that is set, and
	// with GiveBack they get no further attempt.
	Return
	// Spend records that Time of the lease of Tx has passed since it was renewed.
	Spend
	// Stamp says that the tuples from ID on were put at the wall clock's Time.
	Stamp
	// Trim drops the events of Space up to the position ID.
	Trim
	// restoreStamp is a Stamp in a snapshot.
	restoreStamp
)

// Effect is one change to a State.
type Effect struct {
	Kind                 Kind
	Event                wire.Event
	GiveBack, BackingOff bool
	Attempts             uint32
	Space                string
	ID                   uint64
	Tx                   uint64
	Time, Due            Millis
	Data                 []byte
	Session              wire.Session
	Sequence             uint64

	position uint64
	numbers  []uint64
	// sameSpace leaves Space out of the encoding: it is the last one named.
	sameSpace bool
}

// Fields lists the fields for the codec.
func (e *Effect) Fields(c *codec.Coder) {
	codec.Num(c, &e.Kind)
	if e.Kind.namesSpace() {
		c.Flags(&e.sameSpace)
		if !e.sameSpace {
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
	case Renew, Release, Stamp, restoreStamp:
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
		codec.Num(c, &e.Sequence)
		c.Bytes(&e.Data)
	case Rotate, Trim:
		codec.Num(c, &e.ID)
	case Keep:
	case AddDelayed:
		codec.Num(c, &e.ID)
		codec.Num(c, &e.Time)
		codec.Num(c, &e.Due)
		codec.Num(c, &e.Attempts)
		c.Flags(&e.BackingOff)
		c.Bytes(&e.Data)
	case StageDelayed:
		codec.Num(c, &e.Tx)
		codec.Num(c, &e.Time)
		codec.Num(c, &e.Due)
		c.Bytes(&e.Data)
	case Return:
		codec.Num(c, &e.Tx)
		codec.Num(c, &e.Due)
		c.Flags(&e.GiveBack)
	case Spend:
		codec.Num(c, &e.Tx)
		codec.Num(c, &e.Time)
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
	const set = 1<<Add | 1<<Remove | 1<<Renew | 1<<Begin | 1<<Keep | 1<<restoreSpace | 1<<restoreEvent |
		1<<AddDelayed | 1<<Release | 1<<Trim
	return uint64(set)>>k&1 == 1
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
	b.buf, b.space = nil, ""
	if cap(out) <= keep {
		out, b.buf = append([]byte(nil), out...), out[:0]
	}
	return out
}
