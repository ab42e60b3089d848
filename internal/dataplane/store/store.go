// Package store is the replicated state of one bucket: its spaces, open
// transactions, watch histories, and the answers owed to retries.
//
// The state changes only by effects, which say exactly what to do. The store
// matches nothing and decides nothing, so copies that apply the same effects
// cannot differ. It is pure, and knows nothing of logs, views or requests.
package store

import (
	"cmp"
	"iter"

	"tuplespace.example/tsd/internal/dataplane/store/bag"
)

// What a tuple and a space are taken to cost in memory, beyond the tuples' bytes.
const (
	TupleOverhead = 64
	spaceOverhead = 512
	// TimerOverhead comes on top for a tuple that has a TTL or a delay.
	TimerOverhead = 64
)

// Millis is log time, or a length of it. Log time advances only by effects.
type Millis int64

// State is the state of one bucket.
type State struct {
	core
	spaces map[string]*Space
	names  tree[name] // of spaces
	recent *Space     // saves a lookup, since effects come in runs on one space
	// swept is how many spaces were left when the idle ones were last let go.
	swept int
}

// core is the part of a State that is cheap to copy.
type core struct {
	clock  Millis
	lastID uint64
	// changes counts the effects on spaces. It numbers events and instants.
	changes uint64
	tuples  int
	bytes   int64

	expiries  tree[Expiry]
	delays    tree[Delay]
	txs       tree[Tx]
	dedup     dedupTable
	stamps    Stamps
	histories histories
}

// Space is a bag of tuples, which its readers must not change.
type Space struct {
	Name string
	Bag  *bag.Bag
	// Changed is the bucket's count of changes just after this space's last.
	Changed uint64
	// Transactions is how many are open.
	Transactions int
	History      History

	frozen *Space // a copy for snapshots, until the next change
}

// idle reports whether the space is the same as one that was never used.
func (sp *Space) idle() bool {
	return sp.Bag.Total() == 0 && sp.Transactions == 0 && !sp.History.Kept
}

// Expiry says when a ready tuple goes.
type Expiry struct {
	Deadline Millis
	ID       uint64
	Space    string
}

// Before orders expiries by deadline, and then by age.
func (e Expiry) Before(o Expiry) bool {
	return cmp.Or(cmp.Compare(e.Deadline, o.Deadline), cmp.Compare(e.ID, o.ID)) < 0
}

// New returns the state of a bucket that was never used.
func New() *State { return &State{spaces: map[string]*Space{}} }

// Clock returns the log time.
func (s *State) Clock() Millis { return s.clock }

// LastID returns the highest ID that a tuple has had.
func (s *State) LastID() uint64 { return s.lastID }

// Changes returns the position of the latest change to any space.
func (s *State) Changes() uint64 { return s.changes }

// Tuples returns the number of tuples, in any state.
func (s *State) Tuples() int { return s.tuples }

// Bytes estimates the memory that the tuples take, staged ones included.
func (s *State) Bytes() int64 { return s.bytes }

// Size estimates the bytes of a snapshot's chunks, and errs on the high side.
func (c *core) Size() int64 {
	const effectOverhead = 32
	timers := int64(c.expiries.len() + c.delays.len())
	return c.bytes - int64(c.tuples)*(TupleOverhead-effectOverhead) - timers*TimerOverhead + c.dedup.size() + c.histories.size
}

// HistorySize returns the part of Size that is histories.
func (s *State) HistorySize() int64 { return s.histories.size }

// Space returns a space, or nil if it has nothing in it. One that has just been
// emptied may still be returned, and is replaced by another when next used.
func (s *State) Space(name string) *Space {
	if s.recent == nil || s.recent.Name != name {
		sp := s.spaces[name]
		if sp == nil {
			return nil
		}
		s.recent = sp
	}
	return s.recent
}

// Spaces yields the spaces that have something in them, in no order.
func (s *State) Spaces() iter.Seq[*Space] {
	return func(yield func(*Space) bool) {
		for _, sp := range s.spaces {
			if !sp.idle() && !yield(sp) {
				return
			}
		}
	}
}

// name is a space's, in a tree.
type name string

func (n name) Before(o name) bool { return n < o }

// SpacesAfter is Spaces in the order of their names, after a given one.
func (s *State) SpacesAfter(after string) iter.Seq[*Space] {
	return func(yield func(*Space) bool) {
		s.names.from(name(after), func(n name) bool {
			sp := s.spaces[string(n)]
			return sp.Name == after || sp.idle() || yield(sp)
		})
	}
}

// NextExpiry returns the earliest deadline of a ready tuple.
func (s *State) NextExpiry() (Expiry, bool) { return s.expiries.first() }

// open returns a space that is about to be written to, making it if need be.
func (s *State) open(name string) *Space {
	sp := s.Space(name)
	if sp == nil {
		// The budget does not count idle spaces, and callers may use each name only once.
		if len(s.spaces) > s.swept+s.swept/8+minIdleSpaces {
			s.sweep()
		}
		sp = &Space{Name: name, Bag: bag.New()}
		s.insert(sp)
	}
	sp.frozen = nil
	return sp
}

// minIdleSpaces is how many idle spaces a bucket may keep, however few others it has.
const minIdleSpaces = 64

// sweep lets the idle spaces go.
func (s *State) sweep() {
	for _, sp := range s.spaces {
		if sp.idle() {
			delete(s.spaces, sp.Name)
			s.names.remove(name(sp.Name))
		}
	}
	s.recent, s.swept = nil, len(s.spaces)
}

func (s *State) insert(sp *Space) {
	s.spaces[sp.Name] = sp
	s.names.set(name(sp.Name))
}

// change is open for an effect that counts as a change.
func (s *State) change(name string) *Space {
	sp := s.open(name)
	s.changes++
	sp.Changed = s.changes
	return sp
}
