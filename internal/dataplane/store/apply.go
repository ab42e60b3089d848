package store

import (
	"bytes"
	"errors"
	"fmt"

	"tuplespace.example/tsd/internal/dataplane/store/bag"
	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/tuplecodec"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// ErrMisfit means that an effect was not made for the state that it met.
var ErrMisfit = errors.New("an effect does not fit the state")

// Applier applies encoded effects. It saves allocations from call to call.
type Applier struct {
	coder  codec.Coder
	effect Effect
}

// Apply applies a batch, or a chunk of a snapshot, to s. It keeps none of the
// bytes. After an error s is partly changed, and must be thrown away.
func (a *Applier) Apply(s *State, batch []byte) (err error) {
	e := &a.effect
	named := false
	for len(batch) > 0 && err == nil {
		batch, err = a.coder.Next(batch, e)
		if err != nil {
			break
		}
		if e.Kind.namesSpace() {
			named = named || !e.sameSpace
			if !named || e.Space == "" {
				err = codec.ErrMalformed
				break
			}
		}
		switch e.Kind {
		case Add, AddDelayed, Stage, StageDelayed, restoreEvent:
			err = tuplecodec.CheckTuple(e.Data)
		case Answer:
			e.Data = bytes.Clone(e.Data)
		}
		if err == nil {
			err = s.Apply(e)
		}
	}
	*e = Effect{Space: e.Space}
	return err
}

// Apply applies one effect. It keeps the Data of an Answer, and copies any other.
func (s *State) Apply(e *Effect) error {
	ok := true
	switch e.Kind {
	case Advance:
		s.clock = e.Time
	case Add, AddDelayed:
		ok = s.add(e)
	case Remove:
		ok = s.remove(e)
	case Renew:
		ok = s.renew(e)
	case Begin:
		ok = s.begin(e)
	case Hold:
		ok = s.hold(e)
	case Stage, StageDelayed:
		ok = s.stage(e)
	case End, Return:
		ok = s.end(e)
	case Answer:
		s.dedup.record(e)
	case Rotate:
		s.dedup.rotate(e.ID, s.clock)
		s.dropUnkeptHistories()
	case Keep:
		s.keep(e.Space)
	case Release:
		ok = s.release(e)
	case Spend:
		ok = s.spend(e)
	case Stamp:
		s.stamp(e)
	case Trim:
		s.trim(e)
	default:
		ok = s.restore(e)
	}
	if !ok {
		return fmt.Errorf("%w: kind %d, tuple %d, transaction %d", ErrMisfit, e.Kind, e.ID, e.Tx)
	}
	return nil
}

func (s *State) add(e *Effect) bool {
	sp := s.change(e.Space)
	if e.ID <= s.lastID {
		_, used := sp.Bag.Get(e.ID)
		if used || e.ID == 0 {
			return false
		}
	}
	item := bag.Item{ID: e.ID, Tuple: e.Data, Attempts: e.Attempts, Deadline: int64(e.Time)}
	if e.Kind == AddDelayed {
		item.State, item.Deadline = bag.Delayed, int64(e.Due)
		if e.BackingOff {
			item.State = bag.BackingOff
		}
	}
	s.lastID = max(s.lastID, e.ID)
	sp.Bag.Add(item)
	s.account(sp, item, +1)
	s.schedule(sp, item, e.Time)
	if item.State != bag.Delayed {
		s.record(sp, sp.Changed, wire.EventOut, item)
	}
	return true
}

func (s *State) remove(e *Effect) bool {
	sp := s.change(e.Space)
	item, ok := sp.Bag.Remove(e.ID)
	if !ok {
		return false
	}
	s.account(sp, item, -1)
	s.unschedule(item)
	// Watchers have never heard of a tuple that is still in its first delay.
	if item.State != bag.Delayed {
		s.record(sp, sp.Changed, e.Event, item)
	}
	return true
}

func (s *State) renew(e *Effect) bool {
	sp := s.change(e.Space)
	item, ok := sp.Bag.Get(e.ID)
	if !ok || item.State != bag.Ready {
		return false
	}
	s.unschedule(item)
	item.Deadline = int64(e.Time)
	sp.Bag.Update(item)
	s.schedule(sp, item, 0)
	return true
}

// account counts a tuple that has just come (+1) or gone (-1).
func (s *State) account(sp *Space, item bag.Item, sign int) {
	cost := len(item.Tuple) + TupleOverhead
	if sp.Bag.Total() == max(sign, 0) {
		cost += spaceOverhead // it is the space's first or last
	}
	s.tuples += sign
	s.bytes += int64(sign * cost)
}

// schedule starts an item's timer, if it has one. A held item has none. expiry is
// as in a Delay.
func (s *State) schedule(sp *Space, item bag.Item, expiry Millis) {
	switch {
	case delayed(item):
		s.delays.set(Delay{Due: Millis(item.Deadline), ID: item.ID, Space: sp.Name, Expiry: expiry})
	case item.State == bag.Ready && item.Deadline != 0:
		s.expiries.set(Expiry{Deadline: Millis(item.Deadline), ID: item.ID, Space: sp.Name})
	default:
		return
	}
	s.bytes += TimerOverhead
}

func (s *State) unschedule(item bag.Item) {
	switch {
	case delayed(item):
		s.delays.remove(Delay{Due: Millis(item.Deadline), ID: item.ID})
	case item.State == bag.Ready && item.Deadline != 0:
		s.expiries.remove(Expiry{Deadline: Millis(item.Deadline), ID: item.ID})
	default:
		return
	}
	s.bytes -= TimerOverhead
}
