package lincheck

import (
	"slices"
	"time"

	"github.com/anishathalye/porcupine"

	"tuplespace.example/tsd/internal/protocol/wire"
)

// effort says when a search considers the hidden events: a lease that lapses,
// and a ghost that takes effect. Each one that it considers doubles the worlds.
type effort int

const (
	// whenStuck considers them only for a step that has no other explanation.
	whenStuck effort = iota
	// observed considers them before every step, but for those that the step
	// could not notice and that can nearly always happen later just as well.
	observed
	// exhaustive considers them all, always.
	exhaustive
)

// search looks for an order of one space's steps.
type search struct {
	effort   effort
	deadline time.Time
	// A search gives up once it has wasted more than its budget: that many
	// worlds since it last got further than ever, to depth.
	budget, wasted, depth int
	furthest              impasse
}

// state is Porcupine's: the worlds to which some number of steps may have led.
type state struct {
	steps  int
	worlds []*world
}

// impasse is the deepest state from which a search had to turn back, and the
// step that could wait no longer there.
type impasse struct {
	state
	step *step
}

func (s *search) spent() bool { return s.wasted > s.budget || time.Now().After(s.deadline) }

func (s *search) run(steps []step) bool {
	ops := make([]porcupine.Operation, len(steps))
	for i := range steps {
		ops[i] = porcupine.Operation{Input: &steps[i], Call: int64(steps[i].Call), Return: int64(steps[i].end)}
	}
	return porcupine.CheckOperations(porcupine.Model{
		Init: func() any { return &state{worlds: []*world{{}}} },
		Step: func(from, input, _ any) (bool, any) {
			to := s.advance(from.(*state), input.(*step))
			return to != nil, to
		},
		Equal: func(a, b any) bool { return slices.EqualFunc(a.(*state).worlds, b.(*state).worlds, (*world).equal) },
	}, ops)
}

// advance returns the state after next, or nil if next cannot come now. Once the
// search is spent nothing can, which unwinds it.
func (s *search) advance(from *state, next *step) *state {
	s.wasted++
	if s.wasted > s.budget {
		return nil
	}
	var worlds []*world
	if s.effort == whenStuck || next.doubtful {
		worlds = apply(from.worlds, next)
	}
	if worlds == nil {
		worlds = apply(s.haunt(from.worlds, next), next)
	}
	if s.spent() {
		return nil // worlds may be incomplete
	}
	if worlds != nil {
		if from.steps == s.depth {
			s.depth, s.wasted = s.depth+1, 0
		}
		return &state{steps: from.steps + 1, worlds: worlds}
	}
	f := &s.furthest
	if f.step == nil || from.steps > f.steps || from.steps == f.steps && next.end < f.step.end {
		*f = impasse{state: *from, step: next}
	}
	return nil
}

// apply runs next in each world, and keeps those that agree with its result.
func apply(worlds []*world, next *step) (after []*world) {
	for _, before := range worlds {
		switch {
		case next.doubtful:
			w := *before
			w.ghosts = append(slices.Clip(w.ghosts), next)
			after = append(after, &w)
		case before.now <= next.end:
			after = before.run(after, next, next.end)
		}
	}
	for _, w := range after {
		if w.now <= next.Call {
			w.now = 0
		}
	}
	return distinct(after)
}

// distinct drops the repeats. Delays that end in any order lead to the same world, and
// each count would otherwise multiply the copies of it.
func distinct(worlds []*world) []*world {
	if len(worlds) <= 1 {
		return worlds
	}
	seen := map[string]bool{}
	return slices.DeleteFunc(worlds, func(w *world) bool {
		key := w.key()
		repeat := seen[key]
		seen[key] = true
		return repeat
	})
}

// haunt returns worlds, and all that hidden events make of them before next.
func (s *search) haunt(worlds []*world, next *step) []*world {
	var all []*world
	seen := map[string]bool{}
	add := func(w *world) {
		key := w.key()
		if !seen[key] {
			seen[key] = true
			s.wasted++
			all = append(all, w)
		}
	}
	for _, w := range worlds {
		add(w)
	}
	for i := 0; i < len(all) && !s.spent(); i++ {
		for _, tx := range all[i].open {
			if s.effort == exhaustive || tx == next.Request.Tx || all[i].holds(tx) {
				w := *all[i]
				w.end(tx, nil)
				add(&w)
			}
		}
		for _, ghost := range all[i].ghosts {
			if s.effort < exhaustive && !all[i].noticeable(ghost, next) {
				continue
			}
			for _, w := range all[i].run(nil, ghost, next.end) {
				if !w.lacksWhatIsSeen(all[i], ghost, next.end) {
					w.ghosts = without(w.ghosts, func(g *step) bool { return g == ghost })
					add(w)
				}
			}
		}
	}
	return all
}

// noticeable reports whether ghost is likely to bear on next. No result shows a
// ghost's tuples, so only a count, an unless or a group can tell that they are there.
func (w *world) noticeable(ghost, next *step) bool {
	r := &ghost.Request
	switch {
	case r.Op == wire.OpOut && r.Tx == 0:
		blind := next.Request.Op == wire.OpCount || next.Group != nil || next.Request.Op == wire.OpOut && next.failed(wire.NoMatch)
		return blind && slices.ContainsFunc(ghost.puts, func(t *tuple) bool { return next.template.Match(t.bytes) })
	case r.Op == wire.OpIn:
		return true
	default:
		return r.Tx == 0 || r.Tx == next.Request.Tx || w.isOpen(r.Tx)
	}
}

// lacksWhatIsSeen reports whether a ghost, in making w of before, took a tuple
// that some call after the given time finds untouched.
func (w *world) lacksWhatIsSeen(before *world, ghost *step, after time.Duration) bool {
	rest := w.items
	for _, it := range before.items {
		if len(rest) == 0 || rest[0].tuple != it.tuple {
			if it.tuple.lastSeen > after {
				return true
			}
			continue
		}
		if it.tx == 0 && rest[0].tx != 0 && !ghost.givenBack && it.tuple.lastSeen > after && it.tuple.lastAttempts <= it.attempts {
			return true
		}
		rest = rest[1:]
	}
	return false
}
