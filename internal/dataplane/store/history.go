package store

import (
	"bytes"
	"slices"
	"sort"

	"tuplespace.example/tsd/internal/dataplane/store/bag"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// Limits on the history of one space.
const (
	MaxHistoryEvents = 1 << 16
	MaxHistoryBytes  = 32 << 20
)

const (
	// eventOverhead is what an event is taken to cost in memory, beyond its tuple.
	eventOverhead = 64
	// shareFrom is the size from which a tuple's two events share its bytes.
	shareFrom = 512
)

// Event is something that happened to a tuple.
type Event struct {
	Position uint64
	ID       uint64
	Tuple    []byte
	Attempts uint32
	Kind     wire.Event
}

// History is the latest events of a space that is being watched. It is part of
// the replicated state, so a watcher can go on at any later primary.
type History struct {
	// Kept is whether there is a history. Fresh is whether a Keep has come since
	// the last Rotate; if none comes before the next, the history is dropped.
	Kept, Fresh bool
	// From is the position after which it has every event.
	From uint64

	events []Event // only appended to, so copies share them
	// bytes counts each event's tuple, and memory counts a shared one once.
	bytes, memory int64
	// dropped is the bytes of the events that the array still has before its start.
	dropped int64
	// unpaired has the large tuples whose out is here, and whose removal is not yet.
	unpaired map[uint64][]byte
}

// After returns the events after a position. They must not be changed.
func (h *History) After(position uint64) []Event {
	return h.events[sort.Search(len(h.events), func(i int) bool { return h.events[i].Position > position }):]
}

// Size returns the bytes that the history takes in a snapshot, which are at least
// those that it takes in memory.
func (h *History) Size() int64 { return h.bytes + int64(len(h.events))*eventOverhead }

// Within returns the position up to which events must go, to leave a given Size.
func (h *History) Within(size int64) uint64 {
	position, excess := h.From, h.Size()-size
	for i := 0; excess > 0 && i < len(h.events); i++ {
		position = h.events[i].Position
		excess -= int64(len(h.events[i].Tuple)) + eventOverhead
	}
	return position
}

// push adds an event, and keeps its tuple.
func (h *History) push(ev Event) {
	size := int64(len(ev.Tuple))
	h.events = append(h.events, ev)
	h.bytes += size
	h.memory += size + eventOverhead
	switch {
	case size < shareFrom:
	case ev.Kind == wire.EventOut:
		if h.unpaired == nil {
			h.unpaired = map[uint64][]byte{}
		}
		h.unpaired[ev.ID] = ev.Tuple
	case h.unpaired[ev.ID] != nil:
		delete(h.unpaired, ev.ID)
		h.memory -= size
	}
}

// pop drops the oldest event.
func (h *History) pop() {
	ev := h.events[0]
	size := int64(len(ev.Tuple))
	h.events, h.From = h.events[1:], ev.Position
	h.bytes -= size
	h.memory -= eventOverhead
	if size < shareFrom || ev.Kind != wire.EventOut || h.unpaired[ev.ID] != nil {
		h.memory -= size
		delete(h.unpaired, ev.ID)
	}
	// Copies may be reading the array, so it is replaced rather than cleared.
	h.dropped += size + eventOverhead
	if h.dropped > h.memory/8 {
		h.events, h.dropped = slices.Clone(h.events), 0
	}
}

// frozen returns a copy that can only be read.
func (h History) frozen() History {
	h.events, h.unpaired = slices.Clip(h.events), nil
	return h
}

// thawed returns a copy of a frozen history that can go on by itself.
func (h History) thawed() History {
	c := History{Kept: h.Kept, Fresh: h.Fresh, From: h.From}
	for _, ev := range h.events {
		c.push(ev)
	}
	return c
}

// histories sums up those of a bucket.
type histories struct {
	count        int
	size, memory int64
}

func (hs *histories) account(h *History, sign int64) {
	hs.size += sign * h.Size()
	hs.memory += sign * h.memory
}

// Watched returns the number of spaces that keep a history.
func (s *State) Watched() int { return s.histories.count }

// HistoryBytes estimates the memory that the histories take.
func (s *State) HistoryBytes() int64 { return s.histories.memory }

func (s *State) record(sp *Space, position uint64, kind wire.Event, item bag.Item) {
	h := &sp.History
	if !h.Kept {
		return
	}
	s.histories.account(h, -1)
	tuple := h.unpaired[item.ID]
	if tuple == nil {
		tuple = bytes.Clone(item.Tuple)
	}
	h.push(Event{Position: position, ID: item.ID, Tuple: tuple, Attempts: item.Attempts, Kind: kind})
	for len(h.events) > MaxHistoryEvents || h.bytes > MaxHistoryBytes {
		h.pop()
	}
	s.histories.account(h, +1)
}

func (s *State) trim(e *Effect) {
	h := &s.open(e.Space).History
	s.histories.account(h, -1)
	for len(h.events) > 0 && h.events[0].Position <= e.ID {
		h.pop()
	}
	s.histories.account(h, +1)
}

func (s *State) keep(name string) {
	sp := s.open(name)
	if sp.idle() {
		sp.Changed = s.changes // copies may or may not remember an idle space
	}
	if !sp.History.Kept {
		sp.History = History{Kept: true, From: sp.Changed}
		s.histories.count++
	}
	sp.History.Fresh = true
}

func (s *State) dropUnkeptHistories() {
	if s.histories.count == 0 {
		return
	}
	for _, sp := range s.spaces {
		if sp.History.Fresh {
			sp.History.Fresh, sp.frozen = false, nil
		} else if sp.History.Kept {
			s.histories.account(&sp.History, -1)
			s.histories.count--
			sp.History, sp.frozen = History{}, nil
		}
	}
}
