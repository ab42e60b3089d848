package arbiter

import (
	"tuplespace.example/tsd/internal/dataplane/store"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// A watcher pulls pages from its space's history, so a slow one costs the server
// nothing, and any later primary can take over.

// Limits on a page of events or of a scan.
const (
	pageTuples = 1_000
	pageBytes  = 1 << 20
)

// keep makes sure that j's space has a history until the Rotate after next.
func (a *Arbiter) keep(j *job) *wire.Error {
	s := a.log.State()
	sp := s.Space(j.Space)
	if sp != nil && sp.History.Fresh {
		return nil
	}
	if (sp == nil || !sp.History.Kept) && s.Watched() >= MaxWatchedSpaces {
		return wire.Errorf(wire.Limit, "too many spaces are being watched: a bucket takes %d", MaxWatchedSpaces)
	}
	a.do(store.Effect{Kind: store.Keep, Space: j.Space})
	return nil
}

func (a *Arbiter) watch(j *job, budget *int) {
	if err := a.keep(j); err != nil {
		a.fail(j, err)
		return
	}
	s := a.log.State()
	history := &s.Space(j.Space).History
	switch {
	case j.Begin:
		a.answer(j, &wire.Result{Position: s.Changes()})
	case j.Position < history.From || j.Position > s.Changes():
		a.fail(j, wire.Errorf(wire.Behind, "the events after position %d are not kept; start the watch again", j.Position))
	default:
		page := a.events(j, history, budget)
		if len(page.Matches) > 0 || page.More || j.Mode != wire.Wait {
			a.answer(j, page)
			return
		}
		j.Position = page.Position
		a.wait(j)
	}
}

// events returns the next page of j's events.
func (a *Arbiter) events(j *job, history *store.History, budget *int) *wire.Result {
	page := &wire.Result{Position: j.Position}
	bytes := 0
	spent := *budget - sliceBudget // a page may overdraw, to be worth its round trip
	for _, ev := range history.After(j.Position) {
		if page.More = *budget <= spent || len(page.Matches) == pageTuples || bytes >= pageBytes; page.More {
			return page
		}
		*budget -= j.template.Cost(len(ev.Tuple))
		if page.Position = ev.Position; j.template.Match(ev.Tuple) {
			page.Matches = append(page.Matches, ev)
			bytes += len(ev.Tuple)
		}
	}
	page.Position = a.log.State().Changes()
	return page
}

// alert wakes the watchers of the event that was just logged.
func (a *Arbiter) alert(space string, tuple []byte) {
	r := a.rooms.bySpace[space]
	if r == nil || r.watchers.Len() == 0 {
		return
	}
	woken := r.watchers.Matching(tuple)
	// Those that match nothing must also hear how far they have come, well before
	// the position that they would resume from leaves the history.
	r.unreported += max(len(tuple), store.MaxHistoryBytes/store.MaxHistoryEvents)
	if r.unreported >= store.MaxHistoryBytes/4 {
		r.unreported, woken = 0, r.watchers.All()
	}
	for w := range woken {
		a.recall(w.Value, a.log.State().Changes()-1)
	}
}

// recall makes a waiting watcher answer, from a position up to which no event
// matched it. It runs after the present request, so it sees that whole.
func (a *Arbiter) recall(j *job, position uint64) {
	a.rouse(j)
	j.Position, j.Mode = position, wire.Now
	a.reads.push(j)
}

// recallWatchers makes every watcher ask again, which keeps its history.
func (a *Arbiter) recallWatchers() {
	a.pending.each(func(j *job) {
		if j.Op == wire.OpWatch && j.waiter != nil {
			a.recall(j, a.log.State().Changes())
		}
	})
}
