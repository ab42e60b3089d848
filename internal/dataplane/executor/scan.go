package executor

import (
	"container/list"
	"math"
	"time"

	"tuplespace.example/tsd/internal/dataplane/store"
	"tuplespace.example/tsd/internal/dataplane/store/bag"
	"tuplespace.example/tsd/internal/protocol/wire"
)

const (
	// maxScans is how many snapshots a bucket keeps. A further one displaces one that is
	// finished, or else the one that was read least lately, and so does a lack of memory.
	maxScans = 4096
	// scanTimeout is how long a snapshot is kept after a page.
	scanTimeout = time.Minute
)

// scanName is what the request for a scan's next page names.
type scanName struct {
	tx, owner, position uint64
	space               string
}

// scanSnapshot is a space as it was when a scan began.
type scanSnapshot struct {
	name scanName
	bag  *bag.Bag
	observer
	// lastID is the highest ID that it can have.
	lastID uint64
	// freed is the scans' count when it began, and read the time of its last page.
	freed int64
	read  time.Duration
	// finished is set if that page reached its end.
	finished bool
	// misses counts the tuples that its pages have passed over.
	misses int
}

// size is what the snapshot would take if its space shared nothing with it.
func (ss *scanSnapshot) size() int64 {
	return ss.bag.Bytes() + int64(ss.bag.Total())*store.TupleOverhead
}

// scans keeps the snapshots that may be read again.
type scans struct {
	open    list.List // of *scanSnapshot: the finished ones, then the least lately read
	byName  map[scanName]*list.Element
	bySpace map[string]scanned
	// freed adds up the removed tuples that a snapshot may have had.
	freed int64
	// size adds up theirs, and since is at most the freed of any of them.
	size, since int64
}

// scanned is how many snapshots a space has, and the highest ID that one of them can have.
type scanned struct {
	snapshots int
	lastID    uint64
}

// noteRemoved counts a tuple that has left its space, unless no snapshot can have it.
func (sc *scans) noteRemoved(space string, item bag.Item) {
	if item.ID <= sc.bySpace[space].lastID {
		sc.freed += int64(len(item.Tuple) + store.TupleOverhead)
	}
}

// bytes estimates the memory that only the snapshots hold. They share their pages
// with their spaces, so that is little more than what has been removed since.
func (sc *scans) bytes() int64 {
	if sc.open.Len() == 0 {
		return 0
	}
	const overhead = 8 << 10
	return min(sc.size, sc.freed-sc.since) + sc.size/256 + overhead*int64(sc.open.Len())
}

func (sc *scans) take(name scanName) *scanSnapshot {
	e := sc.byName[name]
	if e == nil {
		return nil
	}
	ss := sc.open.Remove(e).(*scanSnapshot)
	delete(sc.byName, name)
	sc.size -= ss.size()
	in := sc.bySpace[name.space]
	in.snapshots--
	sc.bySpace[name.space] = in
	if in.snapshots == 0 {
		delete(sc.bySpace, name.space)
	}
	return ss
}

func (sc *scans) put(ss *scanSnapshot) {
	if sc.open.Len() == 0 {
		sc.byName, sc.bySpace, sc.since = map[scanName]*list.Element{}, map[string]scanned{}, ss.freed
	}
	in := sc.bySpace[ss.name.space]
	sc.bySpace[ss.name.space] = scanned{in.snapshots + 1, max(in.lastID, ss.lastID)}
	if ss.finished {
		sc.byName[ss.name] = sc.open.PushFront(ss)
	} else {
		sc.byName[ss.name] = sc.open.PushBack(ss)
	}
	sc.size += ss.size()
	sc.since = min(sc.since, ss.freed)
	if sc.open.Len() > maxScans {
		sc.dropIdlest()
	}
}

func (sc *scans) dropIdlest() {
	e := sc.open.Front()
	if e != nil {
		sc.take(e.Value.(*scanSnapshot).name)
	}
}

// expire drops the snapshots that nobody reads any more.
func (sc *scans) expire(now time.Duration) {
	sc.since = math.MaxInt64
	for e := sc.open.Front(); e != nil; {
		ss := e.Value.(*scanSnapshot)
		e = e.Next()
		if now-ss.read > scanTimeout {
			sc.take(ss.name)
		} else {
			sc.since = min(sc.since, ss.freed)
		}
	}
}

func (x *Executor) scan(q *request, work *int) {
	ss, err := x.snapshot(q)
	if err != nil {
		x.fail(q, err)
		return
	}
	states := statesOf[q.State]
	if q.Held {
		// A watcher has heard of these, and will hear of them again when they go.
		states |= bag.StatesOf(bag.Ready, bag.Held, bag.BackingOff)
	}
	p := &page{Result: wire.Result{Position: ss.name.position, ID: q.TupleID, Detailed: q.State != 0 || q.Detail}}
	for item := range ss.bag.After(q.TupleID) {
		if p.full(q, *work) {
			break
		}
		*work -= q.template.Cost(len(item.Tuple))
		p.ID = item.ID
		if states.Has(item.State) && q.template.Match(item.Tuple) {
			p.add(ss.describe(item))
			continue
		}
		ss.misses++
		if ss.misses == bag.ScanMisses {
			x.indexes.scans++
		}
	}
	// The last page may be lost like any other, and a watch may resume from the middle of
	// it. Only a listing that is all in one reply can simply be begun again.
	if p.More || !q.Begin || q.Keep {
		ss.read, ss.finished = x.node.Now(), !p.More
		x.scans.put(ss)
	}
	x.answer(q, &p.Result)
}

// snapshot returns the snapshot that q reads. One that was lost, as in a failover,
// is made again if the space has not changed since.
func (x *Executor) snapshot(q *request) (*scanSnapshot, *wire.Error) {
	if q.Keep {
		if err := x.keep(q); err != nil {
			return nil, err
		}
	}
	s := x.log.State()
	sp := s.Space(q.Space)
	name := scanName{tx: q.Tx, owner: q.Session.Owner, space: q.Space, position: q.Position}
	if q.Begin {
		name.position = s.Changes()
	}
	kept := x.scans.take(name)
	switch {
	case kept != nil:
		return kept, nil
	case !q.Begin && (sp == nil || sp.Changed > q.Position):
		return nil, wire.Errorf(wire.Interrupted, "the read was interrupted, and the space has changed since it began; start again")
	}
	ss := &scanSnapshot{name: name, bag: bag.New(), observer: x.clock.observe(), lastID: s.LastID(), freed: x.scans.freed}
	ss.delays = ss.delays.Clone()
	if sp != nil {
		ss.bag = sp.Bag.Clone()
	}
	return ss, nil
}
