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
	d.expiries, d.delays, d.txs = c.expiries.clone(), c.delays.clone(), c.txs.clone()
	d.stamps = slices.Clip(c.stamps)
	d.dedup.young, d.dedup.old = c.dedup.young.clone(), c.dedup.old.clone()
	return d
}

func (sp *Space) clone() *Space {
	c := *sp
	c.Bag, c.frozen = sp.Bag.Clone(), nil
	c.History = c.History.frozen()
	return &c
}

// Snapshot returns the present state, in a time that grows with the number of
// spaces alone. It is also when emptied spaces are let go: a busy queue is empty
// too often to be made anew each time.
func (s *State) Snapshot() *Snapshot {
	s.dedup.settle()
	snap := &Snapshot{core: s.clone()}
	s.sweep()
	for _, sp := range s.spaces {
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
	for _, frozen := range snap.spaces {
		sp := frozen.clone()
		sp.History = sp.History.thawed()
		s.insert(sp)
	}
	for tx := range snap.txs.all {
		tx.Held, tx.Staged = slices.Clip(tx.Held), slices.Clip(tx.Staged)
		s.txs.set(tx)
	}
	return s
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
			if !em.emit(snap.adding(sp, item)) {
				return
			}
		}
	}
	snap.txs.all(em.tx)
	snap.dedup.old.all(em.answer)
	em.emit(Effect{Kind: Rotate})
	snap.dedup.young.all(em.answer)
	// These come last, since the effects above disturb what they set.
	for _, sp := range spaces {
		em.space(sp)
	}
	for _, st := range snap.stamps {
		em.emit(Effect{Kind: restoreStamp, ID: st.id, Time: st.time})
	}
	a := &snap.dedup
	em.emit(Effect{Kind: restoreCounters, numbers: []uint64{
		uint64(snap.clock), snap.lastID, snap.changes, a.rotated, uint64(a.rotatedAt), a.forgotten,
	}})
}

// adding returns the effect that adds an item. A Hold comes later for one that is held.
func (snap *Snapshot) adding(sp *Space, item bag.Item) Effect {
	e := Effect{Kind: Add, Space: sp.Name, ID: item.ID, Data: item.Tuple, Attempts: item.Attempts, Time: Millis(item.Deadline)}
	if delayed(item) {
		d := Delays{snap.delays}.Of(item)
		e.Kind, e.Due, e.Time, e.BackingOff = AddDelayed, d.Due, d.Expiry, item.State == bag.BackingOff
	}
	return e
}

func (em *emitter) tx(tx Tx) bool {
	em.emit(Effect{Kind: Begin, Space: tx.Space, Tx: tx.ID, ID: tx.Owner, Time: tx.Lease})
	for _, id := range tx.Held {
		em.emit(Effect{Kind: Hold, Tx: tx.ID, ID: id})
	}
	for _, st := range tx.Staged {
		em.emit(st.Effect(tx.ID))
	}
	if tx.Spent != 0 {
		em.emit(Effect{Kind: Spend, Tx: tx.ID, Time: tx.Spent})
	}
	return !em.stopped
}

func (em *emitter) answer(r Recorded) bool {
	return em.emit(Effect{Kind: Answer, Session: r.Session, Sequence: r.Sequence, Data: r.Result})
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
		em.emit(Effect{Kind: restoreEvent, Space: sp.Name, position: ev.Position, Event: ev.Kind, ID: ev.ID, Attempts: ev.Attempts, Data: ev.Tuple})
	}
}

// maxNumbers is the most numbers in a restoring effect.
const maxNumbers = 6

func (s *State) restore(e *Effect) bool {
	n := e.numbers
	switch {
	case e.Kind == restoreSpace && len(n) == 3:
		if n[1] != historyNone {
			s.keep(e.Space)
		}
		sp := s.open(e.Space)
		sp.Changed, sp.History.Fresh, sp.History.From = n[0], n[1] == historyFresh, n[2]
	case e.Kind == restoreEvent:
		s.record(s.open(e.Space), e.position, e.Event, bag.Item{ID: e.ID, Tuple: e.Data, Attempts: e.Attempts})
	case e.Kind == restoreCounters && len(n) == maxNumbers:
		a := &s.dedup
		s.clock, s.lastID, s.changes, a.rotated, a.rotatedAt, a.forgotten = Millis(n[0]), n[1], n[2], n[3], Millis(n[4]), n[5]
	case e.Kind == restoreStamp && len(s.stamps) < maxStamps:
		s.stamps = append(s.stamps, stamp{e.ID, e.Time})
	default:
		return false
	}
	return true
}
