package host

import (
	"log/slog"
	"slices"
	"strings"
	"time"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// story tells the log what changes in the cluster, and nothing when nothing does.
type story struct {
	log  *slog.Logger
	view *view.View
	// heard has the time at which each view of the history arrived.
	heard  map[uint64]time.Time
	parked bool
}

func newStory(log *slog.Logger, v *view.View) story {
	return story{log: log, view: v, heard: map[uint64]time.Time{}}
}

// tell logs what is new in v, and reports whether it has a new number.
func (s *story) tell(v *view.View) bool {
	old := s.view
	s.view = v
	var reasons []string
	for _, c := range v.History {
		if c.Number > old.Number {
			reasons = append(reasons, c.String())
			s.heard[c.Number] = time.Now()
		}
	}
	for number := range s.heard {
		if len(v.History) > 0 && number < v.History[0].Number {
			delete(s.heard, number)
		}
	}
	if len(reasons) > 0 {
		s.log.Info("new view", "view", v.Number, "why", strings.Join(reasons, "; "), "servers", strings.Join(v.Addrs(v.Servers), ","))
	}
	if !view.SameSet(v.Voters, old.Voters) {
		s.log.Info("new voters", "voters", strings.Join(v.Addrs(v.Voters), ","))
	}
	if parked := slices.ContainsFunc(v.Buckets, func(p view.Placement) bool { return p.Parked }); parked != s.parked {
		if s.parked = parked; parked {
			s.log.Info("parked for a join")
		} else {
			s.log.Info("unparked", "view", v.Number)
		}
	}
	return v.Number != old.Number
}

func (s *story) notice(n wire.Notice) {
	if n.CutOff {
		s.log.Warn("cannot serve", "why", n.Reason)
	} else {
		s.log.Info("no longer cut off")
	}
}
