package client

import (
	"context"
	"math"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc"
	"tuplespace.example/tsd/tuplespace"
)

// A Position is a place in the events of one space. It may be stored, and is
// good with any client and any server of the cluster.
type Position uint64

const (
	// Now starts a watch with the next event.
	Now Position = math.MaxUint64
	// Existing starts a watch with an [EventOut] for each match that is there,
	// those that transactions hold included, and goes on from that instant.
	Existing Position = math.MaxUint64 - 1
)

// An EventKind says what happened to a tuple.
type EventKind string

// The kinds of event. A transaction's events come when it commits.
const (
	EventOut    EventKind = "out"    // added
	EventIn     EventKind = "in"     // taken or cancelled
	EventExpire EventKind = "expire" // its TTL ran out
)

// An Event is a committed change to a tuple.
type Event struct {
	Kind EventKind
	Match
}

// A Watcher reads a space's events in order, with no gap or repeat, also across
// failures. It is for one goroutine at a time. It fetches events only when asked,
// so it slows nobody and needs no closing.
type Watcher struct {
	space    *Space
	template tuplespace.Template
	packed   []byte

	position Position     // of the last event returned
	pending  []wire.Match // fetched and not yet returned
	fetched  Position     // where pending ends
	listing  *rpc.Scan    // while there are more pages of existing tuples
}

// Watch returns a watcher of the events that match template and come after
// from, which is [Now], [Existing] or a [Watcher.Position]. It sees every change
// that is made after Watch returns. ctx limits only this call.
//
// A space keeps its last 65,536 events or 32 MiB of them, for as long as some
// watcher has asked in the last three minutes. A watcher that needs older ones
// gets [ErrBehind], from Watch or from Next.
func (s *Space) Watch(ctx context.Context, from Position, template ...any) (*Watcher, error) {
	compiled, packed, err := compile(nil, template)
	if err != nil {
		return nil, err
	}
	w := &Watcher{space: s, template: compiled, packed: packed, position: from, fetched: from}
	if from == Existing {
		w.listing = rpc.NewScan(s.client.doNow, wire.Request{Space: s.name, Template: w.packed, Max: pageSize, Held: true, Keep: true})
	}
	if err := w.fetch(ctx, 0); err != nil {
		return nil, err
	}
	return w, nil
}

// Next waits for the next event, and sets the template's pointers from it. After
// an error other than [ErrBehind] it can be called again, and misses nothing.
func (w *Watcher) Next(ctx context.Context) (Event, error) {
	for len(w.pending) == 0 {
		if err := w.fetch(ctx, Forever); err != nil {
			return Event{}, err
		}
	}
	next := &w.pending[0]
	m, err := unpack(next, w.template)
	if err != nil {
		return Event{}, err
	}
	w.pending = w.pending[1:]
	if w.position == Existing {
		return Event{EventOut, m}, nil
	}
	w.position = Position(next.Position)
	return Event{EventKind(next.Event.String()), m}, nil
}

// Position returns the place from which a new watcher would go on where this one
// is. It is [Existing] until Next has returned the last of the existing tuples.
func (w *Watcher) Position() Position {
	if len(w.pending) == 0 {
		return w.fetched
	}
	return w.position
}

// fetch refills pending, which is empty. It may stay so.
func (w *Watcher) fetch(ctx context.Context, wait time.Duration) error {
	w.position = w.fetched
	if w.listing != nil {
		return w.list(ctx)
	}
	// A page is as large as the largest put, or a watcher could not keep up with one importer.
	r := wire.Request{Op: wire.OpWatch, Space: w.space.name, Template: w.packed, Max: wire.MaxTuples}
	r.Begin = w.fetched == Now
	if !r.Begin {
		r.Position = uint64(w.fetched)
	}
	page, err := w.space.client.do(ctx, &r, wait)
	if err == nil && page.Code == wire.OK {
		w.pending, w.fetched = page.Matches, Position(page.Position)
	}
	return err
}

func (w *Watcher) list(ctx context.Context) error {
	page, err := w.listing.Next(ctx)
	if err != nil {
		return err
	}
	w.pending = page.Matches
	if !w.listing.More() {
		w.listing, w.fetched = nil, Position(page.Position)
	}
	return nil
}
