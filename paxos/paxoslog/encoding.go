package paxoslog

import (
	"fmt"

	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/paxos"
	"tuplespace.example/tsd/paxos/multipaxos"
)

const (
	// encodingVersion is the first byte of every encoded message, entry, snapshot
	// and state. The rest is their fields in order.
	encodingVersion = 1
	// maxMessage is the size in bytes of the largest encoded message.
	maxMessage = paxos.MaxSnapshot + 1<<20
	// maxCount bounds slots, rounds and heartbeats, so that sums cannot overflow.
	maxCount = 1 << 62
	// maxList is far above the entries of any message. It is far above
	// paxos.MaxVoters too, since a change adds its newcomers before it removes anyone.
	maxList = 1024
)

// A layout lists the fields of a T.
type layout[T any] func(*T, *codec.Coder)

// laidOut is a T as a codec.Value.
type laidOut[T any] struct {
	value  *T
	layout layout[T]
}

func (l laidOut[T]) Fields(c *codec.Coder) { l.layout(l.value, c) }

func encode[T any](b []byte, v T, fields layout[T]) []byte {
	return codec.Append(append(b, encodingVersion), laidOut[T]{&v, fields})
}

// decode returns a value that refers into b.
func decode[T any](b []byte, fields layout[T]) (T, error) {
	var v T
	if len(b) == 0 {
		return v, codec.ErrMalformed
	}
	if b[0] != encodingVersion {
		return v, fmt.Errorf("the encoding has version %d, and this release reads version %d", b[0], encodingVersion)
	}
	err := codec.Decode(b[1:], laidOut[T]{&v, fields})
	return v, err
}

func messageFields(m *multipaxos.Message, c *codec.Coder) {
	codec.Num(c, &m.Kind)
	codec.Num(c, &m.From)
	codec.Num(c, &m.To)
	c.Require(multipaxos.PreVote <= m.Kind && m.Kind <= multipaxos.TakeOver && m.From != 0 && m.To != 0)
	ballotFields(&m.Ballot, c)
	count(&m.Commit, c)
	count(&m.Slot, c)
	count(&m.Mark, c)
	count(&m.Heartbeat, c)
	codec.List(c, &m.Entries, maxList, entryFields)
	hasSnapshot := m.Snapshot != nil
	c.Flags(&hasSnapshot)
	if !hasSnapshot {
		return
	}
	if c.Decoding() {
		m.Snapshot = new(multipaxos.Snapshot)
	}
	snapshotFields(m.Snapshot, c)
}

func entryFields(e *multipaxos.Entry, c *codec.Coder) {
	count(&e.Slot, c)
	ballotFields(&e.Ballot, c)
	codec.Num(c, &e.Kind)
	ballotFields(&e.Origin, c)
	switch e.Kind {
	case multipaxos.Command:
		c.Bytes(&e.Command)
	case multipaxos.Voters:
		voterFields(&e.Voters, c)
	}
	c.Require(e.Slot != 0 && e.Kind <= multipaxos.Voters && len(e.Command) <= paxos.MaxCommand)
}

func snapshotFields(s *multipaxos.Snapshot, c *codec.Coder) {
	count(&s.Slot, c)
	ballotFields(&s.Fence, c)
	voterFields(&s.Voters, c)
	c.Bytes(&s.Data)
	c.Require(s.Slot != 0 && len(s.Data) <= paxos.MaxSnapshot)
}

func stateFields(s *multipaxos.State, c *codec.Coder) {
	ballotFields(&s.Promised, c)
	count(&s.Commit, c)
}

func ballotFields(b *multipaxos.Ballot, c *codec.Coder) {
	count(&b.Round, c)
	codec.Num(c, &b.Node)
}

// voterFields takes at least one ID, in ascending order and none of them zero.
func voterFields(ids *[]uint64, c *codec.Coder) {
	codec.Nums(c, ids, maxList)
	var last uint64
	for _, id := range *ids {
		c.Require(id > last)
		last = id
	}
	c.Require(last != 0)
}

func count(n *uint64, c *codec.Coder) {
	codec.Num(c, n)
	c.Require(*n <= maxCount)
}
