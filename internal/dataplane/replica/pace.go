package replica

import (
	"cmp"
	"slices"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
)

// pace times an entry now and then, from the primary to each member's disk and back.
// The members are compared on the very same entry, so a large one, a busy primary
// or a disk that all of them share makes none of them look slow.
type pace struct {
	host Host
	// index is the entry being timed, or zero.
	index uint64
	began time.Duration
	// timed has the members, the primary first. Took is negative until each has answered.
	timed []wire.Pace
}

func (p *pace) start(v *viewState, index uint64) {
	if p.index != 0 || len(v.Members) < 2 || !p.host.ClaimTiming() {
		return
	}
	p.index, p.began = index, p.host.Now()
	p.timed = append(p.timed[:0], wire.Pace{Node: v.Primary, Took: -1})
	for _, peer := range v.sender.peers {
		if peer.member {
			p.timed = append(p.timed, wire.Pace{Node: peer.to, Took: -1})
		}
	}
}

func (p *pace) tick() {
	if p.index == 0 {
		return
	}
	for _, t := range p.timed {
		p.host.Timing(t.Node)
	}
}

// note looks at who has the entry now, and reports the times once all have.
func (p *pace) note(durable uint64, peers []*progress) {
	if p.index == 0 {
		return
	}
	for i := range p.timed {
		t := &p.timed[i]
		has := func(peer *progress) bool { return peer.to == t.Node && peer.acked >= p.index }
		if t.Took < 0 && (i == 0 && durable >= p.index || slices.ContainsFunc(peers, has)) {
			t.Took = p.host.Now() - p.began
		}
	}
	if slices.ContainsFunc(p.timed, func(t wire.Pace) bool { return t.Took < 0 }) {
		return
	}
	p.index = 0
	slices.SortFunc(p.timed, func(a, b wire.Pace) int { return cmp.Compare(a.Took, b.Took) })
	others, ofTwo := p.timed[0].Took, len(p.timed) <= 2
	if !ofTwo {
		others = p.timed[1].Took
	}
	for _, t := range p.timed {
		t.Others, t.OfTwo = others, ofTwo
		p.host.Timed(t)
	}
}
