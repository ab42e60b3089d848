package sim

import (
	"slices"
	"time"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// bucketRecord is what the oracle knows of all the logs of one bucket.
type bucketRecord struct {
	// parents has, for each view that wrote anything, the end of the log that it
	// started from. One primary writes all of a view's entries, so with this the end
	// of any log tells the view of each of its entries.
	parents map[uint64]wire.Position
	// committed has the view of each committed index, by anyone's account.
	committed map[uint64]uint64
	// owed is the last commit that every holder must have.
	owed wire.Position
	// newest is the latest view that has committed anything.
	newest uint64
	// issued has each view's members and holders, and the time, as it was decided.
	issued map[uint64]issue
}

type issue struct {
	members, holders []view.NodeID
	at               time.Duration
}

func newBucketRecord() bucketRecord {
	return bucketRecord{parents: map[uint64]wire.Position{}, committed: map[uint64]uint64{}, issued: map[uint64]issue{}}
}

// position returns the position of an index in the log that has the given end.
func (b *bucketRecord) position(end wire.Position, index uint64) wire.Position {
	for end.View != 0 && index <= b.parents[end.View].Index {
		end = b.parents[end.View]
	}
	return wire.Position{View: end.View, Index: index}
}

// flush flushes a process's server, and checks that what it then takes for
// committed is what all others do.
func (o *oracle) flush(p *process) {
	for i := range p.logs {
		p.logs[i].end = p.server.Replica(i).End()
	}
	p.server.Flush()
	for i := range o.buckets {
		b, seen, r := &o.buckets[i], &p.logs[i], p.server.Replica(i)
		end := r.End()
		if end.View != seen.end.View {
			b.parents[end.View] = seen.end // Only a primary that starts its view does that in a Flush.
		}
		for seen.checked = min(seen.checked, r.Committed()); seen.checked < r.Committed(); {
			seen.checked++
			o.committed(i, b.position(end, seen.checked))
		}
		placement := &p.server.View().Buckets[i]
		if r.Active() && placement.Primary == p.id && placement.Since >= b.newest {
			o.commits(i, b.position(end, r.Committed()))
		}
	}
}

// seenLog is what the oracle last saw of one copy.
type seenLog struct {
	end     wire.Position
	checked uint64
}

// commits notes how far the newest view of a bucket has committed.
func (o *oracle) commits(bucket int, at wire.Position) {
	b := &o.buckets[bucket]
	if !allSuspect(&o.latest.Buckets[bucket]) {
		b.owed = at
	}
	if at.View > b.newest {
		b.newest = at.View
		o.probeLeases(bucket, at.View)
	}
}

// allSuspect reports whether a bucket may lose its tail within the promises.
func allSuspect(p *view.Placement) bool { return view.Covers(p.Suspects, p.Holders) }

func (o *oracle) committed(bucket int, at wire.Position) {
	b := &o.buckets[bucket]
	known, ok := b.committed[at.Index]
	if !ok {
		b.committed[at.Index] = at.View
	}
	if !ok || known == at.View || o.excused {
		return
	}
	// Some view after the earlier entry's must have had only holders that risked it.
	lost, winner := min(known, at.View), max(known, at.View)
	safe := func(id view.NodeID) bool { return o.byID[id].disk.riskedAt < b.issued[lost].at }
	for number, issue := range b.issued {
		o.excused = o.excused || lost < number && number <= winner && !slices.ContainsFunc(issue.holders, safe)
	}
	if !o.excused {
		o.failf("entry %d of bucket %d was committed in view %d, and again in view %d", at.Index, bucket, lost, winner)
	}
	o.logf("every holder of bucket %d lost its tail", bucket)
	o.mark("every holder lost its tail")
}

// checkHolders checks that the holders which a new view trusts have every commit.
func (o *oracle) checkHolders(v *view.View, bucket int) {
	b, placement := &o.buckets[bucket], &v.Buckets[bucket]
	if allSuspect(placement) {
		b.owed = wire.Position{}
	}
	for _, id := range view.Without(placement.Holders, placement.Suspects) {
		p := o.byID[id].process
		if p == nil || p.server == nil || p.id != id || p.server.Incarnation() != v.Node(id).Incarnation || b.owed.Index == 0 {
			continue
		}
		end := p.server.Replica(bucket).End()
		if end.Index < b.owed.Index || b.position(end, b.owed.Index) != b.owed {
			o.failf("%v is trusted to hold bucket %d, but its log ends at %v and lacks the commit %v", p.machine, bucket, end, b.owed)
		}
	}
}

// receive hands a process a message between replicas, and checks that one of an
// old view changes nothing. The process may already have reported its log's end.
func (o *oracle) receive(p *process, from view.NodeID, m wire.Replication) {
	head := *m.Head()
	r := p.server.Replica(head.Bucket)
	end, committed := r.End(), r.Committed()
	p.server.Receive(from, m)
	since := p.server.View().Buckets[head.Bucket].Since
	if head.View < since && (r.End() != end || r.Committed() != committed) {
		o.failf("%v is in view %d of bucket %d, and accepts a %T of view %d", p.machine, since, head.Bucket, m, head.View)
	}
}

// quiescent checks a primary's claim that buckets are parked.
func (o *oracle) quiescent(p *process, buckets []int) {
	for _, i := range buckets {
		r := p.server.Replica(i)
		if r.Committed() != r.End().Index {
			o.failf("%v reports bucket %d parked with entries in flight", p.machine, i)
		}
		o.mark("parked")
	}
}
