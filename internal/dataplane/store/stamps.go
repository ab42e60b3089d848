package store

import (
	"slices"
	"sort"
)

// StampEvery is the least time between two stamps.
const StampEvery Millis = 100

const maxStamps = 512

// Stamps tell roughly when each tuple was put, at no cost for each: IDs grow, so a
// few pairs of an ID and a time will do. The times are a primary's wall clock,
// which outlasts restarts. They are for people, and nothing is decided by them.
//
// The list is only appended to or replaced, so copies share it.
type Stamps []stamp

// A stamp says that the tuples from an ID on were put at a time, or later.
type stamp struct {
	id   uint64
	time Millis
}

// Stamps returns the present stamps.
func (s *State) Stamps() Stamps { return s.stamps }

// Latest returns the time of the last stamp, or zero.
func (ss Stamps) Latest() Millis {
	if len(ss) == 0 {
		return 0
	}
	return ss[len(ss)-1].time
}

// Age returns about how long before now the tuple with an ID was put. One from
// before the first stamp is taken to be as old as that.
func (ss Stamps) Age(id uint64, now Millis) Millis {
	if len(ss) == 0 {
		return 0
	}
	after := sort.Search(len(ss), func(i int) bool { return ss[i].id > id })
	return max(now-ss[max(after-1, 0)].time, 0)
}

func (s *State) stamp(e *Effect) {
	if s.tuples == 0 {
		s.stamps = nil
	}
	if len(s.stamps) == maxStamps {
		s.stamps = s.stamps.thin(e.Time)
	}
	s.stamps = append(s.stamps, stamp{e.ID, e.Time})
}

// thin drops the stamps without which no age is too great by more than an eighth.
func (ss Stamps) thin(now Millis) Stamps {
	kept := Stamps{ss[0]}
	for i := 1; i < len(ss); i++ {
		if i == len(ss)-1 || ss[i+1].time-kept.Latest() > (now-ss[i+1].time)/8 {
			kept = append(kept, ss[i])
		}
	}
	// Only a clock that jumps about leaves so many.
	return slices.Delete(kept, 1, max(len(kept)-maxStamps*7/8, 1))
}
