package multipaxos

import (
	"encoding/binary"

	"tuplespace.example/tsd/paxos"
)

// Version is the first byte of every encoded Message, Entry, Snapshot and State.
// The rest is their fields in order: a number as an unsigned varint, and a list
// or byte string as its length and then its items.
const Version = 1

// MaxMessage is the size in bytes of the largest encoded message.
const MaxMessage = paxos.MaxSnapshot + 1<<20

// Encode appends the encoding of m to b.
func (m Message) Encode(b []byte) []byte {
	b = appendNumbers(append(b, Version), uint64(m.Kind), m.From, m.To, m.Ballot.Round, m.Ballot.Node,
		m.Commit, m.Slot, m.Mark, m.Beat, uint64(len(m.Entries)))
	for _, e := range m.Entries {
		b = appendEntry(b, e)
	}
	if m.Snapshot == nil {
		return append(b, 0)
	}
	return appendSnapshot(append(b, 1), *m.Snapshot)
}

// Encode appends the encoding of e to b.
func (e Entry) Encode(b []byte) []byte { return appendEntry(append(b, Version), e) }

// Encode appends the encoding of s to b.
func (s Snapshot) Encode(b []byte) []byte { return appendSnapshot(append(b, Version), s) }

// Encode appends the encoding of s to b.
func (s State) Encode(b []byte) []byte {
	return appendNumbers(append(b, Version), s.Promised.Round, s.Promised.Node, s.Commit)
}

func appendEntry(b []byte, e Entry) []byte {
	b = appendNumbers(b, e.Slot, e.Ballot.Round, e.Ballot.Node, uint64(e.Kind), e.Origin.Round, e.Origin.Node)
	switch e.Kind {
	case Command:
		return appendBytes(b, e.Command)
	case Voters:
		return appendVoters(b, e.Voters)
	}
	return b
}

func appendSnapshot(b []byte, s Snapshot) []byte {
	return appendBytes(appendVoters(appendNumbers(b, s.Slot, s.Fence.Round, s.Fence.Node), s.Voters), s.Data)
}

func appendVoters(b []byte, ids []uint64) []byte {
	return appendNumbers(appendNumbers(b, uint64(len(ids))), ids...)
}

func appendBytes(b, data []byte) []byte { return append(appendNumbers(b, uint64(len(data))), data...) }

func appendNumbers(b []byte, numbers ...uint64) []byte {
	for _, n := range numbers {
		b = binary.AppendUvarint(b, n)
	}
	return b
}
