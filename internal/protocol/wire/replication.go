package wire

import (
	"math"

	"tuplespace.example/tsd/internal/protocol/codec"
)

// Position names an entry of a bucket's log. Two logs with an entry at the same
// position are equal up to it.
type Position struct{ View, Index uint64 }

// After reports whether a log that ends at p ranks above one that ends at q.
func (p Position) After(q Position) bool {
	return p.View > q.View || p.View == q.View && p.Index > q.Index
}

// Fields lists the fields for the codec.
func (p *Position) Fields(c *codec.Coder) {
	codec.Num(c, &p.View)
	codec.Num(c, &p.Index)
}

// Entry is a batch of effects, as the primary of a view encoded them.
type Entry struct {
	View    uint64
	Effects []byte
}

// Fields lists the fields for the codec.
func (e *Entry) Fields(c *codec.Coder) {
	codec.Num(c, &e.View)
	c.Bytes(&e.Effects)
}

// Header starts every message between the replicas of a bucket.
type Header struct {
	Bucket int
	// View is the Since of the placement in which the message was sent.
	View uint64
}

// Head returns h, so that the messages that embed it are Replications.
func (h *Header) Head() *Header { return h }

func (h *Header) fields(c *codec.Coder) {
	codec.Num(c, &h.Bucket)
	codec.Num(c, &h.View)
}

// Replication is a message between the replicas of a bucket.
type Replication interface {
	Message
	Head() *Header
}

// Payload returns the bytes of entries or of a snapshot that a message carries.
func Payload(m Replication) (bytes int) {
	switch m := m.(type) {
	case *Append:
		for i := range m.Entries {
			bytes += len(m.Entries[i].Effects)
		}
	case *Chunk:
		bytes = len(m.Data)
	}
	return bytes
}

// MaxEnds is the most views that a Report describes.
const MaxEnds = 16

// Report describes a log and asks for what it lacks. It starts a view, and also
// answers an Append that does not fit.
type Report struct {
	Header
	// Ends has the last position of each of the log's latest views, newest first.
	Ends []Position
	// Committed is the index below which the log cannot be cut.
	Committed uint64
	// Pass is that of the Append which did not fit, or zero if the Report answers none.
	Pass uint64
}

// Fields lists the fields for the codec.
func (r *Report) Fields(c *codec.Coder) {
	r.fields(c)
	codec.List(c, &r.Ends, MaxEnds, (*Position).Fields)
	codec.Num(c, &r.Committed)
	c.Require(len(r.Ends) > 0)
	if c.Has(3) {
		codec.Num(c, &r.Pass)
	} else if c.Decoding() {
		r.Pass = math.MaxUint64 // it may answer any
	}
}

// MaxEntries is the most entries in an Append.
const MaxEntries = 8192

// Append carries the entries that follow Prev, if any.
type Append struct {
	Header
	Prev      Position
	Entries   []Entry
	Committed uint64
	// Round numbers the primary's checks that its view still stands.
	Round uint64
	// Probe asks for an Ack even if there is nothing new to say.
	Probe bool
	// Verify asks for a Digest of the state at Prev.
	Verify bool
	// Pass counts the times that the sender has started from one of the receiver's Reports.
	Pass uint64
}

// Fields lists the fields for the codec.
func (a *Append) Fields(c *codec.Coder) {
	a.fields(c)
	a.Prev.Fields(c)
	codec.List(c, &a.Entries, MaxEntries, (*Entry).Fields)
	codec.Num(c, &a.Committed)
	codec.Num(c, &a.Round)
	c.Flags(&a.Probe, &a.Verify)
	if c.Has(3) {
		codec.Num(c, &a.Pass)
	}
}

// Ack says that the sender has the receiver's log up to Index, on disk.
type Ack struct {
	Header
	Index uint64
	Round uint64
	// Wanted is an index whose commit the sender is waiting to hear of.
	Wanted uint64
	// Warming is set while the sender builds indexes that it had Hints of.
	Warming bool
}

// Fields lists the fields for the codec.
func (a *Ack) Fields(c *codec.Coder) {
	a.fields(c)
	codec.Num(c, &a.Index)
	codec.Num(c, &a.Round)
	codec.Num(c, &a.Wanted)
	c.Flags(&a.Warming)
}

// Chunk is a part of a snapshot of the committed state at At.
type Chunk struct {
	Header
	// Transfer grows from one snapshot to the next, and Seq counts its chunks.
	Transfer, Seq uint64
	At            Position
	Data          []byte
	Sum           uint64
	Last          bool
}

// Fields lists the fields for the codec.
func (k *Chunk) Fields(c *codec.Coder) {
	k.fields(c)
	codec.Num(c, &k.Transfer)
	codec.Num(c, &k.Seq)
	k.At.Fields(c)
	c.Bytes(&k.Data)
	codec.Num(c, &k.Sum)
	c.Flags(&k.Last)
}

// ChunkAck says how many chunks of a transfer the sender has on disk.
type ChunkAck struct {
	Header
	Transfer, Have uint64
	// Lost says that the sender cannot go on with this transfer.
	Lost bool
}

// Fields lists the fields for the codec.
func (a *ChunkAck) Fields(c *codec.Coder) {
	a.fields(c)
	codec.Num(c, &a.Transfer)
	codec.Num(c, &a.Have)
	c.Flags(&a.Lost)
}

// Digest is the hash of the sender's state at Index.
type Digest struct {
	Header
	Index, Sum uint64
}

// Fields lists the fields for the codec.
func (d *Digest) Fields(c *codec.Coder) {
	d.fields(c)
	codec.Num(c, &d.Index)
	codec.Num(c, &d.Sum)
}

// Hint says that the primary has an index in Space for templates like Template.
type Hint struct {
	Header
	Space    string
	Template []byte
	// These describe the rest of the search. States is a set of the store's.
	Order, Group string
	Descending   bool
	States       uint8
}

// Fields lists the fields for the codec.
func (h *Hint) Fields(c *codec.Coder) {
	h.fields(c)
	c.String(&h.Space)
	c.Bytes(&h.Template)
	c.String(&h.Order)
	c.String(&h.Group)
	c.Flags(&h.Descending)
	codec.Num(c, &h.States)
}
