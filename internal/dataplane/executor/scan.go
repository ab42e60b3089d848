package arbiter

import (
	"cmp"
	"slices"
	"time"

	"tuplespace.example/tsd/internal/dataplane/store"
	"tuplespace.example/tsd/internal/dataplane/store/bag"
	"tuplespace.example/tsd/internal/protocol/wire"
)

const (
	// maxScans is how many instants a bucket keeps. A further one displaces the
	// one that was read least lately.
	maxScans = 64
	// scanPatience is how long an instant is kept between pages.
	scanPatience = time.Minute
)

// instant is a space as it was when a scan began.
type instant struct {
	name, owner uint64
	space       string
	position    uint64
	clock       store.Millis
	bag         *bag.Bag
	read        time.Duration
}

type scans struct {
	open []*instant // least lately read first
}

func (ss *scans) take(j *job) *instant {
	i := slices.IndexFunc(ss.open, func(in *instant) bool {
		return in.name == j.Tx && in.owner == j.Session.Owner && in.space == j.Space && in.position == j.Position
	})
	if i < 0 {
		return nil
	}
	in := ss.open[i]
	ss.open = slices.Delete(ss.open, i, i+1)
	return in
}

func (ss *scans) put(in *instant) {
	if len(ss.open) == maxScans {
		ss.open = slices.Delete(ss.open, 0, 1)
	}
	ss.open = append(ss.open, in)
}

func (ss *scans) pulse(now time.Duration) {
	ss.open = slices.DeleteFunc(ss.open, func(in *instant) bool { return now-in.read > scanPatience })
}

func (a *Arbiter) scan(j *job, budget *int) {
	in, err := a.instant(j)
	if err != nil {
		a.fail(j, err)
		return
	}
	page := &wire.Result{Position: in.position, ID: j.Target}
	bytes := 0
	spent := *budget - sliceBudget // a page may overdraw, to be worth its round trip
	for item := range in.bag.After(j.Target) {
		if page.More = *budget <= spent || len(page.Matches) == pageTuples || bytes >= pageBytes; page.More {
			in.read = a.log.Now()
			a.scans.put(in)
			break
		}
		*budget -= j.template.Cost(len(item.Tuple))
		if page.ID = item.ID; (j.Held || !item.Held) && j.template.Match(item.Tuple) {
			page.Matches = append(page.Matches, in.match(item))
			bytes += len(item.Tuple)
		}
	}
	a.answer(j, page)
}

func (in *instant) match(item bag.Item) wire.Match {
	m := wire.Match{ID: item.ID, Tuple: item.Tuple, Attempts: item.Attempts}
	if item.Deadline != 0 {
		m.TTL = min(duration(max(store.Millis(item.Deadline)-in.clock, 1)), wire.MaxTTL)
	}
	return m
}

// instant returns the instant that j reads. One that was lost, as in a failover,
// is made again if the space has not changed since.
func (a *Arbiter) instant(j *job) (*instant, *wire.Error) {
	if j.Keep {
		if err := a.keep(j); err != nil {
			return nil, err
		}
	}
	s := a.log.State()
	sp := s.Space(j.Space)
	if j.Begin {
		j.Position = s.Changes()
	} else if in := a.scans.take(j); in != nil {
		return in, nil
	} else if sp == nil || sp.Changed > j.Position {
		return nil, wire.Errorf(wire.Interrupted, "the read was interrupted, and the space has changed since it began; start again")
	}
	in := &instant{name: j.Tx, owner: j.Session.Owner, space: j.Space, position: j.Position, clock: s.Clock(), bag: bag.New()}
	if sp != nil {
		in.bag = sp.Bag.Clone()
	}
	return in, nil
}

// describe lists one space, or a page of those that have tuples or waiters.
func (a *Arbiter) describe(j *job) {
	names := []string{j.Space}
	if j.Op == wire.OpSpaces {
		names = a.spacesAfter(j)
	}
	result := &wire.Result{More: len(names) > wire.MaxTuples}
	for _, name := range names[:min(len(names), wire.MaxTuples)] {
		d := wire.Space{Name: name}
		if sp := a.log.State().Space(name); sp != nil {
			d.Tuples, d.Held, d.Bytes, d.Transactions = sp.Bag.Len(), sp.Bag.Held(), sp.Bag.Bytes(), sp.Transactions
		}
		if r := a.rooms.bySpace[name]; r != nil {
			d.Waiters = r.takers.Len() + r.readers.Len()
		}
		result.Spaces = append(result.Spaces, d)
	}
	a.answer(j, result)
}

func (a *Arbiter) spacesAfter(j *job) []string {
	var names []string
	for sp := range a.log.State().Spaces() {
		if sp.Bag.Len()+sp.Bag.Held()+sp.Transactions > 0 {
			names = append(names, sp.Name)
		}
	}
	for name, r := range a.rooms.bySpace {
		if r.takers.Len()+r.readers.Len() > 0 {
			names = append(names, name)
		}
	}
	names = slices.DeleteFunc(names, func(name string) bool {
		return cmp.Compare(name, j.Space) <= 0 || j.Visible != nil && !j.Visible(name)
	})
	slices.Sort(names)
	return slices.Compact(names)
}
