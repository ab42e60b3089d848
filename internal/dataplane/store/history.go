package store

import (
	"bytes"
	"sort"

	"tuplespace.example/tsd/internal/dataplane/store/bag"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// Limits on the history of one space.
const (
	MaxHistoryEvents = 1 << 16
	MaxHistoryBytes  = 32 << 20
)

// History is the latest events of a space that is being watched. It is part of
// the replicated state, so a watcher can go on at any later primary.
type History struct {
	// Kept is whether there is a history. Fresh is whether a Keep has come since
	// the last Rotate; if none comes before the next, the history is dropped.
	Kept, Fresh bool
	// From is the position after which it has every event.
	From uint64

	events []wire.Match // only appended to, so copies share them
	bytes  int
}

// After returns the events after a position. They must not be changed.
func (h *History) After(position uint64) []wire.Match {
	return h.events[sort.Search(len(h.events), func(i int) bool { return h.events[i].Position > position }):]
}

func (h *History) record(position uint64, event wire.Event, item bag.Item) {
	if !h.Kept {
		return
	}
	h.events = append(h.events, wire.Match{
		ID: item.ID, Tuple: bytes.Clone(item.Tuple), Attempts: item.Attempts, Event: event, Position: position,
	})
	h.bytes += len(item.Tuple)
	for len(h.events) > MaxHistoryEvents || h.bytes > MaxHistoryBytes {
		h.From = h.events[0].Position
		h.bytes -= len(h.events[0].Tuple)
		h.events = h.events[1:]
	}
}

func (s *State) keep(name string) {
	sp := s.open(name)
	if sp.idle() {
		sp.Changed = s.changes // copies may or may not remember an idle space
	}
	if !sp.History.Kept {
		sp.History = History{Kept: true, From: sp.Changed}
		s.watched++
	}
	sp.History.Fresh = true
}

func (s *State) dropUnkeptHistories() {
	if s.watched == 0 {
		return
	}
	for _, sp := range s.spaces {
		if sp.History.Fresh {
			sp.History.Fresh, sp.frozen = false, nil
		} else if sp.History.Kept {
			sp.History, sp.frozen = History{}, nil
			s.watched--
		}
	}
}
