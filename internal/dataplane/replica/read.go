package replica

import (
	"slices"

	"tuplespace.example/tsd/internal/dataplane/executor"
)

// maxHeldBytes is the size of held answers past which requests wait.
const maxHeldBytes = 128 << 20

// answers are computed but may not leave yet, oldest first.
//
// Every answer waits for the state behind it to commit. A read also needs proof
// that no later view had moved on without this node. A lease is that proof.
// Without one the primary starts a round, which every member must acknowledge in
// this view: any later view would have needed one of them to leave it.
type answers struct {
	held  []held
	bytes int
	// unproven counts the reads, since the last Flush, that await their proof.
	unproven int
	// round is the latest that was started, and confirmed the latest completed.
	round, confirmed uint64
}

type held struct {
	to     arbiter.Origin
	result []byte
	index  uint64
	round  uint64
}

// wanted returns the index that the newest answer waits for, or zero.
func (a *answers) wanted() uint64 {
	if len(a.held) == 0 {
		return 0
	}
	return a.held[len(a.held)-1].index
}

// cost is what a held answer is taken to cost in memory.
func (h *held) cost() int { return len(h.result) + 96 }

func (r *Replica) hold(to arbiter.Origin, result []byte, read bool) {
	a := &r.answers
	h := held{to: to, result: result, index: r.log.last()}
	if r.log.open.Len() > 0 {
		h.index++
	}
	if read {
		h.round = a.round + 1
		a.unproven++
	}
	a.held = append(a.held, h)
	a.bytes += h.cost()
}

// confirmReads finds the proof for the reads since the last Flush. The lease is
// checked now, after they were computed, so a pause in between cannot fool it.
func (r *Replica) confirmReads() {
	a := &r.answers
	switch {
	case a.unproven == 0:
	case r.term.active && r.host.Leased():
		for i := len(a.held) - 1; a.unproven > 0; i-- {
			if a.held[i].round > a.round {
				a.held[i].round = 0
				a.unproven--
			}
		}
	case r.term.role == primary:
		r.host.Mark("ordered read")
		a.round++
		a.unproven = 0
	default:
		r.host.Mark("follower read without a lease")
		r.refuseHeld(r.host.Addr(r.cfg.Self) + " has no read lease")
	}
}

// release sends the answers that may leave.
func (r *Replica) release() {
	a := &r.answers
	n := 0
	for ; n < len(a.held) && a.held[n].index <= r.log.committed && a.held[n].round <= a.confirmed; n++ {
		h := &a.held[n]
		a.bytes -= h.cost()
		r.host.Reply(h.to, h.index, h.result)
	}
	if a.held = slices.Delete(a.held, 0, n); len(a.held) == 0 && cap(a.held) > 4096 {
		a.held = nil
	}
}

// refuseHeld takes back every held answer. Whether a write among them commits is
// for a later primary to say, when its client asks again.
func (r *Replica) refuseHeld(reason string) {
	a := &r.answers
	for _, h := range a.held {
		r.refuse(h.to, reason)
	}
	a.held, a.bytes, a.unproven = nil, 0, 0
}

// startOver is called when the state changes other than by the ordinary flow of
// entries, which voids what was computed from it.
func (r *Replica) startOver() {
	r.refuseHeld("the view has changed")
	r.arbiter.Reset()
}
