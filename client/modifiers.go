package client

import "tuplespace.example/tsd/internal/protocol/wire"

// A State says whether a tuple can be taken.
type State string

// The states.
const (
	// Ready tuples are the only ones that match, unless a read asks otherwise.
	Ready State = "ready"
	// Held tuples have been taken by a transaction that is still open.
	Held State = "held"
	// Delayed tuples are not yet due, after a [Delay] or a [Backoff].
	Delayed State = "delayed"
	// AnyState stands for all three in [Space.WithState].
	AnyState State = "any"
)

// WithState returns the same space, in which Rdp, Read, Count and All see the
// tuples that are in state, and say more of each [Match]. A take, or a read that
// waits, fails there with [ErrInvalid]. The empty state undoes this.
func (s *Space) WithState(state State) *Space {
	modified := *s
	modified.state = state
	return &modified
}

// OrderBy returns the same space, in which takes, reads and workers get the match
// with the least value at path first, and the oldest among equals. Count, All
// and Watch are not affected.
//
// A path names a field: "1" is the second, and "2.user.id" goes on into maps and
// lists. "-1" puts the greatest value first, and "" the oldest tuple. Numbers sort
// before strings. Tuples with anything else there come last in both directions.
func (s *Space) OrderBy(path string) *Space {
	modified := *s
	modified.order = path
	return &modified
}

// GroupBy returns the same space, in which the matches with an equal value at
// path are a group. Only the oldest of a group can be taken, and none while one
// of them is held or backing off. That is order per key, with keys in parallel.
//
// It is for transactions and workers: any other take fails there with
// [ErrInvalid], and reads are not affected. See [Space.OrderBy] for paths.
func (s *Space) GroupBy(path string) *Space {
	modified := *s
	modified.group = path
	return &modified
}

// modifiers returns those of the space's that concern op.
func (s *Space) modifiers(op wire.Op) (wire.Modifiers, error) {
	var m wire.Modifiers
	if op == wire.OpIn || op == wire.OpRd {
		m.Order = s.order
	}
	if op == wire.OpIn {
		m.Group = s.group
	}
	if s.state == "" {
		return m, nil
	}
	state, err := wire.ParseState(string(s.state))
	if err != nil {
		return m, public(err)
	}
	m.State = state
	return m, nil
}
