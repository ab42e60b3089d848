package store

import (
	"cmp"
	"iter"
	"slices"

	"tuplespace.example/tsd/internal/dataplane/store/bag"
)

// Snapshot is a State at one instant. It shares memory with the state until that
// changes, and any goroutine may read its Chunks.
type Snapshot struct {
	core
	spaces []*Space
}

func (c *core) clone() core {
	d := *c
	d.expiries, d.txs = c.expiries.clone(), c.txs.clone()
	d.answers.young, d.answers.old = c.answers.young.clone(), c.answers.old.clone()
	return d
}

func (sp *Space) clone() *Space {
	c := *sp
	c.Bag, c.frozen = sp.Bag.Clone(), nil
	c.History.events = slices.Clip(c.History.events)
	return &c
}

// Snapshot returns the present state, in a time that grows with the number of
// spaces alone. It is also when emptied spaces are let go: a busy queue is empty
// too often to be made anew each time.
func (s *State) Snapshot() *Snapshot {
	s.answers.settle()
	snap := &Snapshot{core: s.clone()}
	s.recent = nil
	for name, sp := range s.spaces {
		if sp.idle() {
			delete(s.spaces, name)
			continue
		}
		if sp.frozen == nil {
			sp.frozen = sp.clone()
		}
		snap.spaces = append(snap.spaces, sp.frozen)
	}
	return snap
}

// State returns a state that goes on from the snapshot.
func (snap *Snapshot) State() *State {
	s := &State{core: snap.clone(), spaces: make(map[string]*Space, len(snap.spaces))}
	for _, sp := range snap.spaces {
		s.spaces[sp.Name] = sp.clone()
	}
	for tx := range snap.txs.all {
		tx.Held, tx.Staged = slices.Clip(tx.Held), slices.Clip(tx.Staged)
		s.txs.set(tx)
	}
	return s
}

// Size estimates the bytes of the snapshot's chunks.
func (snap *Snapshot) Size() int64 {
	const effectOverhead = 9
	return snap.bytes - int64(snap.tuples)*(TupleOverhead-effectOverhead)
}

// Chunks yields the snapshot as effects that make it from a new State, in
// batches of about size bytes. There is at least one, and the last is marked.
// Equal states give equal chunks.
func (snap *Snapshot) Chunks(size int) iter.Seq2[[]byte, bool] {
	return func(yield func(chunk []byte, last bool) bool) {
		var batch Batch
		for e := range snap.effects {
			if batch.Len() >= size && !yield(batch.Take(), false) {
				return
			}
			batch.Add(e)
		}
		yield(batch.Take(), true)
	}
}

// emitter yields effects through one variable, and remembers being stopped.
type emitter struct {
	yield   func(*Effect) bool
	effect  Effect
	stopped bool
}

func (em *emitter) emit(e Effect) bool {
	em.effect = e
	em.stopped = em.stopped || !em.yield(&em.effect)
	return !em.stopped
}

func (snap *Snapshot) effects(yield func(*Effect) bool) {
	em := &emitter{yield: yield}
	spaces := slices.SortedFunc(slices.Values(snap.spaces), func(a, b *Space) int { return cmp.Compare(a.Name, b.Name) })
	for _, sp := range spaces {
		for item := range sp.Bag.After(0) {
			if !em.emit(Effect{Kind: Add, Space: sp.Name, ID: item.ID, Data: item.Tuple, Attempts: item.Attempts, Time: Millis(item.Deadline)}) {
				return
			}
		}
	}
	snap.txs.all(em.tx)
	snap.answers.old.all(em.answer)
	em.emit(Effect{Kind: Rotate})
	snap.answers.young.all(em.answer)
	// These come last, since the effects above disturb what they set.
	for _, sp := range spaces {
		em.space(sp)
	}
	a := &snap.answers
	em.emit(Effect{Kind: restoreCounters, numbers: []uint64{
		uint64(snap.clock), snap.lastID, snap.changes, a.rotated, uint64(a.rotatedAt), a.forgotten,
	}})
}

func (em *emitter) tx(tx Tx) bool {
	em.emit(Effect{Kind: Begin, Space: tx.Space, Tx: tx.ID, ID: tx.Owner, Time: tx.Lease})
	for _, id := range tx.Held {
		em.emit(Effect{Kind: Hold, Tx: tx.ID, ID: id})
	}
	for _, st := range tx.Staged {
		em.emit(Effect{Kind: Stage, Tx: tx.ID, Data: st.Tuple, Time: st.TTL})
	}
	return !em.stopped
}

func (em *emitter) answer(r Recorded) bool {
	return em.emit(Effect{Kind: Answer, Session: r.Session, Series: r.Series, Data: r.Result})
}

// How a restoreSpace describes the history.
const (
	historyNone = iota
	historyStale
	historyFresh
)

func (em *emitter) space(sp *Space) {
	history := uint64(historyNone)
	if sp.History.Fresh {
		history = historyFresh
	} else if sp.History.Kept {
		history = historyStale
	}
	em.emit(Effect{Kind: restoreSpace, Space: sp.Name, numbers: []uint64{sp.Changed, history, sp.History.From}})
	for _, ev := range sp.History.events {
		em.emit(Effect{Kind: restoreEvent, Space: sp.Name, position: ev.Position, Event: ev.Event, ID: ev.ID, Attempts: ev.Attempts, Data: ev.Tuple})
	}
}

// maxNumbers is the most numbers in a restoring effect.
const maxNumbers = 6

func (s *State) restore(e *Effect) bool {
	switch n := e.numbers; {
	case e.Kind == restoreSpace && len(n) == 3:
		if n[1] != historyNone {
			s.keep(e.Space)
		}
		sp := s.open(e.Space)
		sp.Changed, sp.History.Fresh, sp.History.From = n[0], n[1] == historyFresh, n[2]
	case e.Kind == restoreEvent:
		s.open(e.Space).History.record(e.position, e.Event, bag.Item{ID: e.ID, Tuple: e.Data, Attempts: e.Attempts})
	case e.Kind == restoreCounters && len(n) == maxNumbers:
		a := &s.answers
		s.clock, s.lastID, s.changes, a.rotated, a.rotatedAt, a.forgotten = Millis(n[0]), n[1], n[2], n[3], Millis(n[4]), n[5]
	default:
		return false
	}
	return true
}
