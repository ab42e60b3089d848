package sim

import (
	"bytes"
	"fmt"
	"slices"
	"time"

	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/testkit/lincheck"
)

// oracle sees everything, and checks as the run goes.
type oracle struct {
	*world
	founder view.NodeID
	// decisions has each committed view by its version, and pending the proposals
	// that are later than the latest.
	decisions map[uint64][]byte
	latest    *view.View
	pending   []*view.View
	// onProposal, if set, is told of each view that a leader proposes.
	onProposal func(*view.View)

	buckets []bucketRecord
	// excused is set once writes were lost in the one way that the promises allow:
	// every holder lost its unsynced tail.
	excused bool
	ops     []history.Op
	open    int
}

// bucketRecord is what has been committed in a bucket, by anyone's account.
type bucketRecord struct {
	// views has the view of each committed index.
	views map[uint64]uint64
	// issued has each view's holders, and the time, as it was decided.
	issued map[uint64]issue
}

type issue struct {
	holders []view.NodeID
	at      time.Duration
}

func (o *oracle) founded(id view.NodeID) {
	if o.founder != 0 && o.founder != id {
		o.failf("a second cluster is founded")
	}
	o.founder = id
}

func (o *oracle) proposed(command []byte) {
	v := new(view.View)
	if err := codec.Decode(command, v); err != nil {
		o.failf("a proposed view does not decode: %v", err)
	}
	o.pending = append(o.pending, v)
	if o.onProposal != nil {
		o.onProposal(v)
	}
}

// everyView reports whether f holds of the latest view, and of any that may follow it.
func (o *oracle) everyView(f func(*view.View) bool) bool {
	return o.latest != nil && f(o.latest) && !slices.ContainsFunc(o.pending, func(v *view.View) bool { return !f(v) })
}

// decided checks that all voters come to the same views.
func (o *oracle) decided(v *view.View, encoded []byte) {
	if v == nil {
		return
	}
	if known, ok := o.decisions[v.Version]; ok {
		if !bytes.Equal(known, encoded) {
			o.failf("voters disagree on version %d of the view", v.Version)
		}
		return
	}
	if o.latest == nil {
		o.decisions, o.buckets = map[uint64][]byte{}, make([]bucketRecord, len(v.Buckets))
		for i := range o.buckets {
			o.buckets[i] = bucketRecord{views: map[uint64]uint64{}, issued: map[uint64]issue{}}
		}
	}
	o.decisions[v.Version], o.latest = encoded, v
	o.pending = slices.DeleteFunc(o.pending, func(p *view.View) bool { return p.Version <= v.Version })
	o.logView(v)
	for i, p := range v.Buckets {
		if _, ok := o.buckets[i].issued[p.Since]; !ok {
			o.buckets[i].issued[p.Since] = issue{p.Holders, o.now}
		}
		if p.Since != 0 && (len(p.Holders) == 0 || !view.Covers(p.Members, p.Holders)) {
			o.failf("bucket %d has the holders %v of the members %v", i, v.Addrs(p.Holders), v.Addrs(p.Members))
		}
	}
}

func (o *oracle) logView(v *view.View) {
	if o.log == nil {
		return
	}
	sites := func(ids ...view.NodeID) (s []site) {
		for _, id := range ids {
			if m := o.byID[id]; m != nil {
				s = append(s, m.site+1)
			}
		}
		return s
	}
	text := fmt.Sprintf("view %d (version %d), voters %v:", v.Number, v.Version, sites(v.Voters...))
	for _, n := range v.Nodes {
		text += fmt.Sprintf(" %v%v", sites(n.ID), n.State)
	}
	for i, p := range v.Buckets {
		text += fmt.Sprintf("\n%14s bucket %d since %d activated %d primary %v members %v holders %v suspects %v fenced %v goal %v parked %v read-only %v",
			"", i, p.Since, p.Activated, sites(p.Primary), sites(p.Members...), sites(p.Holders...), sites(p.Suspects...),
			sites(p.Fenced...), sites(p.Goal...), p.Parked, p.ReadOnly)
	}
	o.logf("%s", text)
}

// inspect checks that what a process takes for committed is what all others do.
func (o *oracle) inspect(p *process) {
	for i := range p.checked {
		r := p.server.Replica(i)
		for p.checked[i] = min(p.checked[i], r.Committed()); p.checked[i] < r.Committed(); {
			p.checked[i]++
			if v, ok := r.ViewAt(p.checked[i]); ok {
				o.committed(i, wire.Position{View: v, Index: p.checked[i]})
			}
		}
	}
}

func (o *oracle) committed(bucket int, at wire.Position) {
	b := &o.buckets[bucket]
	known, ok := b.views[at.Index]
	if !ok {
		b.views[at.Index] = at.View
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

// quiescent checks a primary's claim that buckets are parked.
func (o *oracle) quiescent(p *process, buckets []int) {
	for _, i := range buckets {
		if r := p.server.Replica(i); r.Committed() != r.End().Index {
			o.failf("%v reports bucket %d parked with entries in flight", p.machine, i)
		}
		o.mark("parked")
	}
}

func (o *oracle) record(op history.Op) {
	r := &op.Request
	if o.log != nil {
		o.logf("client %d: %v in %q, called at %.4f: %v %v %s", op.Client, r.Op, r.Space, op.Call.Seconds(), op.Result.Code, idsOf(op.Result), op.Result.Message)
	}
	if op.Result.Code != wire.OK && op.Result.Code != wire.NoMatch {
		o.mark("outcome: " + op.Result.Code.String())
	}
	if r.Space != timedSpace && (r.Op.Writes() || r.Op == wire.OpRd || r.Op == wire.OpCount) {
		o.ops = append(o.ops, op)
	}
}

// notEarly checks that a length of time has passed, by the fastest clock.
func (o *oracle) notEarly(what string, since, length time.Duration) {
	// A write that was lost may not have been noticed yet.
	if passed := o.now - since; float64(passed)*(1+drift) < float64(length) && !o.risked(since) {
		o.failf("%s of %v ended after only %v", what, length, passed)
	}
}

func (o *oracle) risked(since time.Duration) bool {
	return o.excused || slices.ContainsFunc(o.machines, func(m *machine) bool { return m.disk.riskedAt >= since })
}
