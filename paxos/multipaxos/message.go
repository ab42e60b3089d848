package multipaxos

import "cmp"

// Ballot is one attempt to lead. The zero Ballot is below every attempt.
type Ballot struct {
	Round uint64
	Node  uint64
}

func (b Ballot) less(c Ballot) bool {
	return cmp.Or(cmp.Compare(b.Round, c.Round), cmp.Compare(b.Node, c.Node)) < 0
}

// ValueKind says what a Value does.
type ValueKind uint8

// The kinds of value. Their numbers are part of the encoding.
const (
	NoOp    ValueKind = iota // fills a gap, or is a leader's barrier
	Command                  // goes to the state machine
	Voters                   // names the voters of all later slots
)

// Value is what a slot is decided on.
type Value struct {
	Kind ValueKind
	// Origin is the ballot that first proposed the value, or zero in a gap.
	Origin  Ballot
	Command []byte
	Voters  []uint64
}

// Entry is a value that an acceptor accepted for a slot. Slots count from 1.
type Entry struct {
	Slot   uint64
	Ballot Ballot
	Value
}

// Snapshot stands for all slots up to Slot.
type Snapshot struct {
	Slot uint64
	// Fence is the highest Origin in those slots.
	Fence  Ballot
	Voters []uint64
	Data   []byte
}

// Kind says what a Message asks or tells.
type Kind uint8

// The kinds of message. Their numbers are part of the encoding.
const (
	// PreVote asks whether the receiver has lost its leader too. It binds
	// nobody, so a node that was cut off cannot depose a working leader.
	PreVote Kind = iota + 1
	// PreVoteResponse says yes to a PreVote.
	PreVoteResponse
	// Prepare asks for a promise, and for what was accepted from Slot on.
	Prepare
	// Promise answers the Prepare for Slot with Entries. If they did not all
	// fit, Mark is the slot to ask from next.
	Promise
	// Accept proposes Entries. Without any it is the heartbeat numbered Heartbeat,
	// and Mark is the last slot that the leader has sent.
	Accept
	// Accepted says that every slot up to Slot is chosen, or accepted in this
	// ballot. It echoes Heartbeat and Mark.
	Accepted
	// Refuse tells of a higher ballot.
	Refuse
	// Learn carries chosen Entries, or a Snapshot.
	Learn
	// TakeOver asks the receiver to succeed the leader now.
	TakeOver
)

// Message goes from one node to another. Each carries the ballot that its
// sender has promised, and the last slot that it knows to be chosen.
type Message struct {
	Kind     Kind
	From, To uint64
	Ballot   Ballot
	Commit   uint64

	Slot, Mark, Heartbeat uint64
	Entries               []Entry
	Snapshot              *Snapshot
}
