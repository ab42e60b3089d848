package replica

import (
	"slices"

	"tuplespace.example/tsd/internal/dataplane/executor"
	"tuplespace.example/tsd/internal/dataplane/store/bag"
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
	// warmWork is the work of one slice, in the units of package bag.
	warmWork = 10_000
)

// sendHints tells a node of the indexes of the large spaces.
func (s *sender) sendHints(p *progress) {
	state, from := s.log.state, s.log.cfg.HintFrom
	if !s.hints || p.state != stateReplicate || state.Tuples() < from {
		return
	}
	for sp := range state.SpacesAfter("") {
		if sp.Bag.Total() < from {
			continue
		}
		for _, q := range sp.Bag.Examples() {
			s.host.Send(p.to, &wire.Hint{
				Header: s.header, Space: sp.Name, Template: q.Template.Bytes(), States: uint8(q.States),
				Order: q.Order.String(), Descending: q.Descending, Group: q.Group.String(),
			})
		}
	}
}

// warmer builds the indexes that the primary has hinted at.
type warmer struct {
	executor *executor.Executor
	hints    []hint
}

type hint struct {
	space string
	query bag.Query
}

// onHint reports whether the hint needs work.
func (w *warmer) onHint(m *wire.Hint) bool {
	template, err := tuplecodec.Compile(m.Template)
	selection, bad := (&wire.Modifiers{Order: m.Order, Group: m.Group}).Selection()
	if err != nil || bad != nil || len(w.hints) == maxHints {
		return false
	}
	q := bag.Query{Template: template, Limit: 1, States: bag.States(m.States), Order: selection.Order, Descending: m.Descending, Group: selection.Group}
	if w.executor.Prepare(m.Space, q, 1) {
		return false
	}
	w.hints = append(w.hints, hint{m.Space, q})
	return true
}

func (w *warmer) busy() bool { return len(w.hints) > 0 }

func (w *warmer) work() {
	if w.busy() && w.executor.Prepare(w.hints[0].space, w.hints[0].query, warmWork) {
		w.hints = slices.Delete(w.hints, 0, 1)
	}
}
