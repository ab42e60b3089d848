package wire

import (
	"math/bits"
	"slices"
	"strings"
	"time"

	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/tuplecodec"
)

// Modifiers change what an operation does. The table of operations says which
// go with which.
type Modifiers struct {
	// Backoff makes the takes of an OpAbort come back only after so long.
	Backoff time.Duration
	// GiveBack makes an OpAbort add nothing to its takes' attempts.
	GiveBack bool
	// Unique makes held and delayed tuples count for the Template of an OpOut.
	Unique bool
	// Force lets an OpCancel remove a held tuple, which aborts its transaction. It
	// lets an OpCommit that has taken something use the room that a full cluster
	// keeps in reserve.
	Force bool
	// State picks the tuples that a read sees, and makes its result Detailed.
	State State
	// Order is the path of the field by which matches are taken, least first, or
	// greatest first if a minus sign comes before it.
	Order string
	// Group is the path of a field. Matches with equal values there are taken one
	// at a time, oldest first.
	Group string
}

func (m *Modifiers) fields(c *codec.Coder) {
	c.Flags(&m.GiveBack, &m.Unique, &m.Force)
	codec.Num(c, &m.Backoff)
	codec.Num(c, &m.State)
	c.String(&m.Order)
	c.String(&m.Group)
}

// State says whether a tuple can be taken. The zero State is one that is not
// given: a read then sees the ready tuples, and is told nothing more of them.
type State uint8

// The states.
const (
	Ready State = iota + 1
	// Held tuples have been taken by a transaction that is still open.
	Held
	// Delayed tuples are not yet due, either at first or after backing off.
	Delayed
	// AnyState is only for asking.
	AnyState
)

var stateNames = []string{"", "ready", "held", "delayed", "any"}

func (s State) String() string { return stateNames[s] }

// ParseState reads what String writes, except for the zero State.
func ParseState(name string) (State, *Error) {
	i := slices.Index(stateNames, name)
	if i <= 0 {
		return 0, Errorf(Invalid, "%.40q is not a state; use ready, held, delayed or any", name)
	}
	return State(i), nil
}

// modifiers is a set of them, with a bit for each of modifierNames.
type modifiers uint8

const (
	delayedPuts modifiers = 1 << iota
	backOff
	giveBack
	unique
	force
	state
	order
	group
)

var modifierNames = [...]string{"delay", "back-off", "give-back", "unique", "force", "state", "order", "group"}

func (ms modifiers) first() string { return modifierNames[bits.TrailingZeros8(uint8(ms))] }

// used returns the modifiers that r has.
func (r *Request) used() (ms modifiers) {
	for i := range r.Tuples {
		if r.Tuples[i].Delay != 0 || r.Tuples[i].BackingOff {
			ms |= delayedPuts
		}
	}
	if r.Modifiers == (Modifiers{}) {
		return ms
	}
	for i, set := range [...]bool{r.Backoff != 0, r.GiveBack, r.Unique, r.Force, r.State != 0, r.Order != "", r.Group != ""} {
		if set {
			ms |= backOff << i
		}
	}
	return ms
}

func (r *Request) checkModifiers() *Error {
	used := r.used()
	if used == 0 {
		return nil
	}
	misplaced := used &^ operations[r.Op].accepts
	switch {
	case misplaced != 0:
		return Errorf(Invalid, "%s cannot be used with %v", misplaced.first(), r.Op)
	case r.State > AnyState:
		return Errorf(Invalid, "unknown state %d", r.State)
	case r.State != 0 && r.Mode == Wait:
		return Errorf(Invalid, "state can be used only with a read that does not wait")
	case r.Unique && r.Template == nil:
		return Errorf(Invalid, "unique needs a template")
	case r.Group != "" && r.Tx == 0:
		return Errorf(Invalid, "group needs a take with a lease or in a transaction, since only a held tuple blocks its group")
	}
	if err := checkDelay(r.Backoff); err != nil {
		return err
	}
	for i := range r.Tuples {
		p := &r.Tuples[i]
		if err := checkDelay(p.Delay); err != nil {
			return err
		}
		if p.BackingOff && (p.Delay == 0 || r.Tx != 0) {
			return Errorf(Invalid, "a tuple that is backing off needs a delay, and cannot be put in a transaction")
		}
	}
	_, err := r.Selection()
	return err
}

func checkDelay(d time.Duration) *Error {
	if d < 0 || d > MaxTTL {
		return Errorf(Invalid, "a delay of %v is out of range; it must be from 0 to 100 years", d)
	}
	return nil
}

// Selection is a request's Order and Group, parsed. A path that is not given is nil.
type Selection struct {
	Order, Group tuplecodec.Path
	Descending   bool
}

// Selection parses Order and Group.
func (m *Modifiers) Selection() (Selection, *Error) {
	var s Selection
	var err error
	if m.Order != "" {
		path, descending := strings.CutPrefix(m.Order, "-")
		s.Descending = descending
		s.Order, err = tuplecodec.ParsePath(path)
		if err != nil {
			return s, Errorf(Invalid, "order: %v", err)
		}
	}
	if m.Group != "" {
		s.Group, err = tuplecodec.ParsePath(m.Group)
		if err != nil {
			return s, Errorf(Invalid, "group: %v", err)
		}
	}
	return s, nil
}
