package bag

import "tuplespace.example/tsd/internal/protocol/tuplecodec"

// A Query says what a search is for.
type Query struct {
	Template *tuplecodec.Template
	// Limit is the most matches to find. With zero they are counted.
	Limit int
	// States are those of the items to consider. None stands for Ready alone.
	States States

	// Order, if set, puts the match with the least value there first, or with
	// Descending the greatest, and the oldest among equals. A number is less than
	// a string. Items with anything else there, or nothing, come last either way.
	Order      tuplecodec.Path
	Descending bool
	// Group, if set, leaves of the matches with an equal value there only the oldest
	// that is ready, and none while one is held or backing off. An item that lacks
	// the value is a group of its own. It goes only with a Limit and with no States.
	Group tuplecodec.Path

	// IndexRoom is how many bytes a new index may take. Without enough, a search scans,
	// until scans have cost so much that it evicts other indexes of the bag. A query with
	// a Group cannot be answered by a scan, so it evicts at once, and gets its index even
	// if that does not make enough room.
	IndexRoom int64
}

// normalize gives each meaning one form.
func (q *Query) normalize() {
	if q.Limit == 0 || len(q.Order) == 0 {
		q.Order, q.Descending = nil, false
	}
	if q.Limit == 0 || len(q.Group) == 0 {
		q.Group = nil
	}
	q.States &= 1<<numStates - 1
	if q.States == 0 || q.Group != nil {
		q.States = 1 << Ready
	}
}

func (q *Query) ordering() ordering { return ordering{q.Order, q.Descending} }

// indexed returns the states that an index must cover.
func (q *Query) indexed() States {
	if q.Group != nil {
		return groupStates
	}
	return q.States
}

// States is a set of states.
type States uint8

// StatesOf returns the set of the given states.
func StatesOf(states ...State) (set States) {
	for _, s := range states {
		set |= 1 << s
	}
	return set
}

// Has reports whether a query with these States considers s.
func (set States) Has(s State) bool { return set.has(s) || set == 0 && s == Ready }

func (set States) has(s State) bool { return set&(1<<s) != 0 }
