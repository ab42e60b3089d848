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
	probes  []probe
	// upgraded has the nodes that have ever run the newest binary.
	upgraded map[view.NodeID]bool
	// delays has the tuples that were put with one.
	delays map[string]delay
	// excused is set once writes were lost in the one way that the promises allow:
	// every holder lost its unsynced tail.
	excused bool
	// crowded is set once a disk has been filled, which may shorten watches' histories.
	crowded bool
	ops     []lincheck.Op
}

// delay is a tuple's first delay, from the call that put it.
type delay struct{ from, length time.Duration }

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
			o.buckets[i] = newBucketRecord()
		}
	}
	o.checkVersion(o.latest, v)
	o.checkStates(o.latest, v)
	o.decisions[v.Version], o.latest = encoded, v
	o.pending = slices.DeleteFunc(o.pending, func(p *view.View) bool { return p.Version <= v.Version })
	o.logView(v)
	for i, p := range v.Buckets {
		if _, ok := o.buckets[i].issued[p.Since]; !ok {
			o.buckets[i].issued[p.Since] = issue{p.Members, p.Holders, o.now}
		}
		if p.Since != 0 && (len(p.Holders) == 0 || !view.Covers(p.Members, p.Holders)) {
			o.failf("bucket %d has the holders %v of the members %v", i, v.Addrs(p.Holders), v.Addrs(p.Members))
		}
		o.checkHolders(v, i)
	}
}

func (o *oracle) logView(v *view.View) {
	if o.log == nil {
		return
	}
	sites := func(ids ...view.NodeID) (s []site) {
		for _, id := range ids {
			if m, ok := o.byID[id]; ok {
				s = append(s, m.site+1)
			}
		}
		return s
	}
	text := fmt.Sprintf("view %d (decision %d, version %d), voters %v:", v.Number, v.Version, v.ClusterVersion, sites(v.Voters...))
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

// begins is told of each call as it starts.
func (o *oracle) begins(r *wire.Request) {
	for _, p := range r.Tuples {
		if p.Delay > 0 {
			o.delays[string(p.Tuple)] = delay{o.now, p.Delay}
		}
	}
}

func (o *oracle) record(op lincheck.Op) {
	r := &op.Request
	if o.log != nil {
		o.logf("in %q, %v %s", r.Space, op, op.Result.Message)
	}
	if op.Result.Code != wire.OK && op.Result.Code != wire.NoMatch {
		o.mark("outcome: " + op.Result.Code.String())
	}
	if r.Space != timedSpace && (r.Op.Writes() || r.Op == wire.OpRd || r.Op == wire.OpCount) {
		// The checker has one clock, which must be the fastest for no delay to seem short.
		op.Call, op.Return = fastest(op.Call), fastest(op.Return)
		o.ops = append(o.ops, op)
	}
}

// fastest returns what the fastest clock makes of a length of time.
func fastest(d time.Duration) time.Duration { return time.Duration(float64(d)*(1+drift)) + 1 }

// notEarly checks that a length of time has passed, by the fastest clock.
func (o *oracle) notEarly(what string, since, length time.Duration) {
	// A write that was lost may not have been noticed yet.
	passed := o.now - since
	if fastest(passed) < length && !o.risked(since) {
		o.failf("%s of %v ended after only %v", what, length, passed)
	}
}

func (o *oracle) risked(since time.Duration) bool {
	return o.excused || slices.ContainsFunc(o.machines, func(m *machine) bool { return m.disk.riskedAt >= since })
}
