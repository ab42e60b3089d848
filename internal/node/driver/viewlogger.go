package driver

import (
	"log/slog"
	"slices"
	"strings"
	"time"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// viewLogger tells the log what changes in the cluster, and nothing when nothing does.
type viewLogger struct {
	log  *slog.Logger
	view *view.View
	// heard has the time at which each view of the history arrived.
	heard  map[uint64]time.Time
	parked bool
}

func newViewLogger(log *slog.Logger, v *view.View) viewLogger {
	return viewLogger{log: log, view: v, heard: map[uint64]time.Time{}}
}

// tell logs what is new in v, and reports whether it has a new number.
func (s *viewLogger) tell(v *view.View) bool {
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
	if v.ClusterVersion != old.ClusterVersion {
		s.log.Info("the cluster's version is raised, so older binaries are refused from now on", "version", v.ClusterVersion)
	}
	for _, n := range v.Nodes {
		was := old.Node(n.ID)
		if was != nil && was.Slow != n.Slow && n.Slow != (view.Slowness{}) {
			s.log.Warn("a node is kept out for being slow", "addr", n.Addr, "why", n.Slow.String())
		}
	}
	parked := slices.ContainsFunc(v.Buckets, func(p view.Placement) bool { return p.Parked })
	if parked && !s.parked {
		s.log.Info("parked for a join")
	} else if s.parked && !parked {
		s.log.Info("unparked", "view", v.Number)
	}
	s.parked = parked
	return v.Number != old.Number
}

func (s *viewLogger) notice(n wire.Notice) {
	if n.CutOff {
		s.log.Warn("cannot serve", "why", n.Reason)
	} else {
		s.log.Info("no longer cut off")
	}
}
