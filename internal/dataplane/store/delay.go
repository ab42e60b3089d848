package store

import (
	"cmp"

	"tuplespace.example/tsd/internal/dataplane/store/bag"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// Delay says when a hidden tuple becomes ready. Until then the tuple's Deadline in
// its bag is Due, so that either leads to the other.
type Delay struct {
	Due   Millis
	ID    uint64
	Space string
	// Expiry is the TTL that starts when a tuple is first due, or the deadline of
	// one that is backing off. It is zero for none.
	Expiry Millis
}

// Before orders delays by when they are due, and then by age.
func (d Delay) Before(o Delay) bool {
	return cmp.Or(cmp.Compare(d.Due, o.Due), cmp.Compare(d.ID, o.ID)) < 0
}

// NextDelay returns the delay that ends first.
func (s *State) NextDelay() (Delay, bool) { return s.delays.first() }

// Delays is the delays at one instant.
type Delays struct{ tree tree[Delay] }

// Delays returns the present delays, which are good until the state changes.
func (s *State) Delays() Delays { return Delays{s.delays} }

// Clone returns a copy that is good for ever.
func (ds Delays) Clone() Delays { return Delays{ds.tree.clone()} }

// Of returns the delay of an item that is delayed or backing off.
func (ds Delays) Of(item bag.Item) Delay {
	d, _ := ds.tree.get(Delay{Due: Millis(item.Deadline), ID: item.ID})
	return d
}

func delayed(item bag.Item) bool { return item.State == bag.Delayed || item.State == bag.BackingOff }

func (s *State) release(e *Effect) bool {
	sp := s.change(e.Space)
	item, ok := sp.Bag.Get(e.ID)
	if !ok || !delayed(item) {
		return false
	}
	if item.State == bag.Delayed {
		s.record(sp, sp.Changed, wire.EventOut, item)
	}
	s.unschedule(item)
	item.State, item.Deadline = bag.Ready, int64(e.Time)
	sp.Bag.Update(item)
	s.schedule(sp, item, 0)
	return true
}
