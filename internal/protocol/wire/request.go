package wire

import (
	"time"

	"tuplespace.example/tsd/internal/protocol/codec"
)

// Op is what a request asks for. A number never changes its meaning.
type Op uint8

// The operations on a space. The first seven are writes: each takes effect once
// however often it is sent, and its answer is part of the bucket's state.
const (
	// OpOut adds Tuples, unless Template is set and matches. With Tx it stages
	// them for the commit. The result has the first ID and the Count of tuples,
	// whose IDs are consecutive, or NoMatch if it was not done.
	OpOut Op = iota + 1
	// OpIn takes up to Max matches of Template, in Tx if that is set.
	OpIn
	// OpRenew gives the tuple Target a new TTL.
	OpRenew
	// OpCancel removes the tuple Target.
	OpCancel
	// OpBegin opens Tx with a lease of TTL.
	OpBegin
	// OpCommit commits Tx and adds Tuples.
	OpCommit
	// OpAbort aborts Tx.
	OpAbort

	// OpRd reads up to Max matches of Template. More is set if the size of a
	// reply cut them short.
	OpRd
	// OpCount counts the matches of Template.
	OpCount
	// OpExtend starts the lease of Tx afresh.
	OpExtend
	// OpScan reads a page of the matches of Template, as they were at one
	// instant. Tx is a random name for the scan. The first request has Begin
	// set; while the result has More, the next passes its Position, and its ID as
	// Target. With Held it includes the tuples that transactions have taken. With
	// Keep an OpWatch can go on from its Position.
	OpScan
	// OpWatch returns the events after Position that match Template, and the
	// Position to ask from next, or waits for some. With Begin it starts from
	// now, and returns at once. A result may hold no events.
	OpWatch
	// OpSpace describes one space, in Spaces.
	OpSpace
)

// The operations on the bucket numbered Target.
const (
	// OpPosition asks for nothing but the reply's Committed.
	OpPosition Op = iota + 32
	// OpSpaces describes a page of the spaces whose names sort after Space.
	OpSpaces
	// OpVerify returns each member's Digest at one position of the log.
	OpVerify
)

// The operations on the node that receives them. Body is JSON both ways.
const (
	// OpStatus returns the node's account of the cluster.
	OpStatus Op = iota + 64
	// OpKill asks the manager's leader to kill the node whose ID is Target.
	OpKill
	// OpEnlist tells a node on standby the addresses of a cluster to join.
	OpEnlist
	// OpInventory lists the node's copies.
	OpInventory
	// OpRecover gives the node the first view of a new epoch.
	OpRecover
)

var opNames = map[Op]string{
	OpOut: "out", OpIn: "in", OpRenew: "renew", OpCancel: "cancel", OpBegin: "begin", OpCommit: "commit",
	OpAbort: "abort", OpRd: "rd", OpCount: "count", OpExtend: "extend", OpScan: "scan", OpWatch: "watch",
	OpSpace: "space", OpPosition: "position", OpSpaces: "spaces", OpVerify: "verify", OpStatus: "status",
	OpKill: "kill", OpEnlist: "enlist", OpInventory: "inventory", OpRecover: "recover",
}

// String returns the operation's name, or "" if there is no such operation.
func (op Op) String() string { return opNames[op] }

// Writes reports whether the operation is a write.
func (op Op) Writes() bool { return OpOut <= op && op <= OpAbort }

// OnSpace reports whether the operation concerns one space.
func (op Op) OnSpace() bool { return OpOut <= op && op <= OpSpace }

// OnBucket reports whether the operation concerns a whole bucket.
func (op Op) OnBucket() bool { return OpPosition <= op && op <= OpVerify }

// OnNode reports whether the operation concerns the node that receives it.
func (op Op) OnNode() bool { return OpStatus <= op && op <= OpRecover }

// Mode says how patient a request is. A client changes it by sending the same
// request again, so servers keep no timers for those who wait.
type Mode uint8

// The modes.
const (
	// Now answers NoMatch rather than wait.
	Now Mode = iota
	// Wait waits for a match.
	Wait
	// Cancel answers Cancelled, unless the request already has its answer.
	Cancel
	// Withdraw stops this sender's wait, and gets no reply. A write stays
	// undecided, so it may be asked again.
	Withdraw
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
	// Series grows from one write to the next in a session.
	Series uint64
	// Since is a committed index of the bucket's log at which the write had not
	// yet taken effect.
	Since uint64
	// Keyed marks a session made from a retry key. It serves one write, Series is
	// a digest of that write, and Since is not used.
	Keyed bool

	Space    string
	Template []byte
	Tuples   []Put
	Max      int
	Target   uint64
	Position uint64
	// TTL is a tuple's new time to live, or a transaction's lease.
	TTL time.Duration
	Tx  uint64
	// Begin makes an OpIn open Tx, with a lease of TTL, if it takes anything.
	Begin bool
	Held  bool
	Keep  bool
	// Floor makes the IDs of an OpOut greater than itself, to restore a backup.
	Floor uint64
	Body  []byte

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
	codec.Num(c, &r.Series)
	codec.Num(c, &r.Since)
	c.String(&r.Space)
	c.Bytes(&r.Template)
	codec.List(c, &r.Tuples, MaxTuples, (*Put).Fields)
	codec.Num(c, &r.Max)
	codec.Num(c, &r.Target)
	codec.Num(c, &r.Position)
	codec.Num(c, &r.TTL)
	codec.Num(c, &r.Tx)
	codec.Num(c, &r.Floor)
	c.Bytes(&r.Body)
}

// Put is a tuple to add.
type Put struct {
	Tuple []byte
	// TTL is zero for a tuple that never expires.
	TTL      time.Duration
	Attempts uint32
}

// Fields lists the fields for the codec.
func (p *Put) Fields(c *codec.Coder) {
	c.Bytes(&p.Tuple)
	codec.Num(c, &p.TTL)
	codec.Num(c, &p.Attempts)
}
