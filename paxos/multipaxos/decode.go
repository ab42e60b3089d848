package multipaxos

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"tuplespace.example/tsd/paxos"
)

const (
	// maxCount bounds slots, rounds and beats, so that sums cannot overflow.
	maxCount = 1 << 62
	// maxListedVoters is far above paxos.MaxVoters, because a change adds all of
	// its newcomers before it removes anyone.
	maxListedVoters = 1024
)

// DecodeMessage undoes Message.Encode. Like the other decoders, it copies what
// it keeps of b.
func DecodeMessage(b []byte) (Message, error) { return decode(b, "message", (*decoder).message) }

// DecodeEntry undoes Entry.Encode.
func DecodeEntry(b []byte) (Entry, error) { return decode(b, "entry", (*decoder).entry) }

// DecodeSnapshot undoes Snapshot.Encode.
func DecodeSnapshot(b []byte) (Snapshot, error) { return decode(b, "snapshot", (*decoder).snapshot) }

// DecodeState undoes State.Encode.
func DecodeState(b []byte) (State, error) {
	return decode(b, "state", func(d *decoder) State { return State{d.ballot(), d.count()} })
}

func decode[T any](b []byte, what string, read func(*decoder) T) (T, error) {
	var zero T
	if len(b) == 0 {
		return zero, fmt.Errorf("malformed Paxos %s: it is empty", what)
	}
	if b[0] != Version {
		return zero, fmt.Errorf("a Paxos %s has version %d, and this release reads version %d; run the same release and engine on every manager", what, b[0], Version)
	}
	d := decoder{rest: b[1:]}
	v := read(&d)
	if len(d.rest) > 0 {
		d.fail(errors.New("bytes follow its end"))
	}
	if d.err != nil {
		return zero, fmt.Errorf("malformed Paxos %s: %w", what, d.err)
	}
	return v, nil
}

// decoder keeps its first error, and reads only zeros after it.
type decoder struct {
	rest []byte
	err  error
}

var errCutOff = errors.New("it is cut off")

func (d *decoder) fail(err error) {
	if d.err == nil {
		d.rest, d.err = nil, err
	}
}

func (d *decoder) number(lowest, highest uint64) uint64 {
	n, size := binary.Uvarint(d.rest)
	switch {
	case size == 0:
		d.fail(errCutOff)
	case size < 0 || n < lowest || n > highest:
		d.fail(fmt.Errorf("a number is not between %d and %d", lowest, highest))
	default:
		d.rest = d.rest[size:]
		return n
	}
	return 0
}

func (d *decoder) count() uint64  { return d.number(0, maxCount) }
func (d *decoder) id() uint64     { return d.number(1, math.MaxUint64) }
func (d *decoder) ballot() Ballot { return Ballot{d.count(), d.number(0, math.MaxUint64)} }

func (d *decoder) bytes(limit uint64) []byte {
	n := d.number(0, limit)
	if n > uint64(len(d.rest)) {
		d.fail(errCutOff)
		return nil
	}
	b := bytes.Clone(d.rest[:n])
	d.rest = d.rest[n:]
	return b
}

func (d *decoder) voters() (ids []uint64) {
	for i := range d.number(1, maxListedVoters) {
		if ids = append(ids, d.id()); i > 0 && ids[i] <= ids[i-1] {
			d.fail(errors.New("the voters are out of order"))
			return nil
		}
	}
	return ids
}

func (d *decoder) entry() Entry {
	e := Entry{Slot: d.number(1, maxCount), Ballot: d.ballot()}
	e.Kind, e.Origin = ValueKind(d.number(0, uint64(Voters))), d.ballot()
	switch e.Kind {
	case Command:
		e.Command = d.bytes(paxos.MaxCommand)
	case Voters:
		e.Voters = d.voters()
	}
	return e
}

func (d *decoder) snapshot() Snapshot {
	return Snapshot{Slot: d.number(1, maxCount), Fence: d.ballot(), Voters: d.voters(), Data: d.bytes(paxos.MaxSnapshot)}
}

func (d *decoder) message() Message {
	m := Message{
		Kind: Kind(d.number(uint64(Canvass), uint64(TakeOver))), From: d.id(), To: d.id(), Ballot: d.ballot(),
		Commit: d.count(), Slot: d.count(), Mark: d.count(), Beat: d.count(),
	}
	for range d.number(0, batchEntries) {
		m.Entries = append(m.Entries, d.entry())
	}
	if d.number(0, 1) == 1 {
		s := d.snapshot()
		m.Snapshot = &s
	}
	return m
}
