package executor

import (
	"cmp"

	"tuplespace.example/tsd/internal/dataplane/store"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// A watcher pulls pages from its space's history, so a slow one costs the server
// nothing, and any later primary can take over.

// pageTuples is the size of a page of events or of a scan, unless the request names
// one. Whatever the number, a page ends once it has pageBytes.
const (
	pageTuples = 1_000
	pageBytes  = 4 << 20
)

// page gathers the matches for a watch or a scan.
type page struct {
	wire.Result
	bytes int
}

// full reports whether the page must end before the next candidate, and marks it
// so. A page may overdraw its work by two slices, to be worth its round trip.
func (p *page) full(q *request, work int) bool {
	p.More = work <= -2*sliceWork || len(p.Matches) == cmp.Or(q.Max, pageTuples) || p.bytes >= pageBytes
	return p.More
}

func (p *page) add(m wire.Match) {
	p.Matches = append(p.Matches, m)
	p.bytes += len(m.Tuple)
}

// keep makes sure that q's space has a history until the Rotate after next.
func (x *Executor) keep(q *request) *wire.Error {
	s := x.log.State()
	sp := s.Space(q.Space)
	if sp != nil && sp.History.Fresh {
		return nil
	}
	if (sp == nil || !sp.History.Kept) && s.Watched() >= MaxWatchedSpaces {
		return wire.Errorf(wire.Limit, "too many spaces are being watched: a bucket takes %d", MaxWatchedSpaces)
	}
	x.log.do(store.Effect{Kind: store.Keep, Space: q.Space})
	return nil
}

func (x *Executor) watch(q *request, work *int) {
	if err := x.keep(q); err != nil {
		x.fail(q, err)
		return
	}
	s := x.log.State()
	history := &s.Space(q.Space).History
	switch {
	case q.Begin:
		x.answer(q, &wire.Result{Position: s.Changes()})
	case q.Position < history.From || q.Position > s.Changes():
		x.fail(q, wire.Errorf(wire.Behind, "the events after position %d are not kept; start the watch again", q.Position))
	default:
		page := events(q, history, s.Changes(), work)
		if len(page.Matches) > 0 || page.More || q.Mode != wire.Wait {
			x.answer(q, page)
			return
		}
		q.Position = page.Position
		x.wait(q)
	}
}

// events returns the next page of q's events, in a state with so many changes.
func events(q *request, history *store.History, changes uint64, work *int) *wire.Result {
	p := &page{Result: wire.Result{Position: q.Position}}
	for _, ev := range history.After(q.Position) {
		if p.full(q, *work) {
			return &p.Result
		}
		*work -= q.template.Cost(len(ev.Tuple))
		p.Position = ev.Position
		if q.template.Match(ev.Tuple) {
			p.add(wire.Match{ID: ev.ID, Tuple: ev.Tuple, Attempts: ev.Attempts, Event: ev.Kind, Position: ev.Position})
		}
	}
	p.Position = changes
	return &p.Result
}

// alert wakes the watchers of the event that was just logged.
func (x *Executor) alert(space string, tuple []byte) {
	r := x.rooms.bySpace[space]
	if r == nil || r.watchers.Len() == 0 {
		return
	}
	before := x.log.State().Changes() - 1
	work := firstWork
	for w := range r.watchers.Within(tuple, &work) {
		x.recall(w.Value, before)
	}
	// If they are too costly to match here, they do it themselves, in their turn. And
	// those that match nothing must hear how far they have come, well before the
	// position that they would resume from leaves the history.
	r.sinceProgress += max(len(tuple), store.MaxHistoryBytes/store.MaxHistoryEvents)
	if work < 0 || r.sinceProgress >= store.MaxHistoryBytes/4 {
		r.sinceProgress = 0
		for w := range r.watchers.All() {
			x.recall(w.Value, before)
		}
	}
}

// recall makes a waiting watcher answer, from a position up to which no event
// matched it. It runs after the present request, so it sees that whole.
func (x *Executor) recall(q *request, position uint64) {
	x.dequeue(q)
	q.Position, q.Mode = position, wire.Now
	x.queues.reads.push(q)
}

// recallWatchers makes every watcher ask again, which keeps its history.
func (x *Executor) recallWatchers() {
	x.pending.each(func(q *request) {
		if q.Op == wire.OpWatch && q.waiter != nil {
			x.recall(q, x.log.State().Changes())
		}
	})
}

// trimHistory drops the older half of the largest history.
func (x *Executor) trimHistory() {
	if !x.writable() {
		return
	}
	var largest *store.Space
	for sp := range x.log.State().SpacesAfter("") {
		if largest == nil || sp.History.Size() > largest.History.Size() {
			largest = sp
		}
	}
	if largest == nil || largest.History.Size() == 0 {
		return
	}
	x.log.do(store.Effect{Kind: store.Trim, Space: largest.Name, ID: largest.History.Within(largest.History.Size() / 2)})
	x.log.Break()
	x.recallWatchers()
}
