package replica

import (
	"slices"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// Indexes are not replicated: a bag builds those that its searches need, and only
// the primary searches. A new primary would then keep its callers waiting while it
// indexed a large space, so the others are given hints. Nothing but speed rests on
// them.

const (
	// hintTicks is how often hints are sent, which also keeps their indexes alive.
	hintTicks = view.TicksPerTimeout / 2
	// maxHints bounds those that wait for their index to be built.
	maxHints = 64
	// warmBudget is the work of one slice, in the units of package bag.
	warmBudget = 10_000
)

// hint is a template whose index is being built.
type hint struct {
	space    string
	template *packed.Template
}

// sendHints tells a node of the indexes of the large spaces.
func (r *Replica) sendHints(f *feeder) {
	s := r.log.state
	if r.term.role != primary || f.state != streaming || s.Tuples() < r.cfg.HintFrom {
		return
	}
	var large []string
	for sp := range s.Spaces() {
		if sp.Bag.Len() >= r.cfg.HintFrom {
			large = append(large, sp.Name)
		}
	}
	slices.Sort(large)
	for _, name := range large {
		for _, template := range s.Space(name).Bag.Examples() {
			r.host.Send(f.to, &wire.Hint{Header: r.header(), Space: name, Template: template})
		}
	}
}

func (r *Replica) onHint(from view.NodeID, m *wire.Hint) {
	t := r.term
	template, err := packed.Compile(m.Template)
	if h := (hint{m.Space, template}); err == nil && from == t.Primary && len(t.hints) < maxHints && !r.prepare(h, 1) {
		r.host.Mark("index built on a hint")
		t.hints = append(t.hints, h)
	}
}

func (r *Replica) prepare(h hint, budget int) (done bool) {
	sp := r.log.state.Space(h.space)
	return sp == nil || sp.Bag.Prepare(h.template, &budget)
}

func (r *Replica) warmSlice() {
	if t := r.term; len(t.hints) > 0 && r.prepare(t.hints[0], warmBudget) {
		t.hints = slices.Delete(t.hints, 0, 1)
	}
}
