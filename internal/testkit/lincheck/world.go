package lincheck

import (
	"encoding/binary"
	"slices"
	"strconv"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
)

// world is one state that a space may be in. Worlds share their lists, so a
// list is replaced and never changed.
type world struct {
	// items are the tuples, oldest first, and staged those that await a commit.
	items, staged []item
	open          []uint64 // transactions, in order of ID
	lastID        uint64
	// now is a time that has surely come, since some delay has ended. It is zero
	// once no step that returned before it can be left.
	now time.Duration
	// ghosts are the doubtful steps that were called and have not taken effect.
	ghosts []*step
}

type item struct {
	tuple *tuple
	// id is zero if no client ever learns it.
	id uint64
	// tx is the transaction that holds the tuple or staged it, if any.
	tx       uint64
	attempts uint32
	// due is the earliest end of the tuple's delay, or zero if it has none.
	due        time.Duration
	backingOff bool
}

func (it *item) state() wire.State {
	switch {
	case it.tx != 0:
		return wire.Held
	case it.due != 0:
		return wire.Delayed
	}
	return wire.Ready
}

func (w *world) isOpen(tx uint64) bool { return slices.Contains(w.open, tx) }

func (w *world) holds(tx uint64) bool {
	return slices.ContainsFunc(w.items, func(it item) bool { return it.tx == tx })
}

func (w *world) begin(tx uint64) {
	i, _ := slices.BinarySearch(w.open, tx)
	w.open = slices.Insert(slices.Clip(w.open), i, tx)
}

// end closes tx, drops what it staged and returns what it still holds. abort is
// the step that asked for this, if one did.
func (w *world) end(tx uint64, abort *step) {
	w.open = without(w.open, func(id uint64) bool { return id == tx })
	w.staged = without(w.staged, func(it item) bool { return it.tx == tx })
	if !w.holds(tx) {
		return
	}
	w.items = slices.Clone(w.items)
	for i := range w.items {
		it := &w.items[i]
		if it.tx != tx {
			continue
		}
		it.tx = 0
		if abort == nil || !abort.Request.GiveBack {
			it.attempts++
		}
		if abort != nil && abort.Request.Backoff > 0 {
			it.due, it.backingOff = abort.Call+abort.Request.Backoff, true
		}
	}
}

// take gives the tuples at places to tx, or removes them if tx is zero.
func (w *world) take(places []int, tx uint64) {
	w.items = slices.Clone(w.items)
	slices.Sort(places)
	for _, i := range slices.Backward(places) {
		w.items[i].tx = tx
		if tx == 0 {
			w.items = slices.Delete(w.items, i, i+1)
		}
	}
}

func without[T any](list []T, drop func(T) bool) []T {
	if !slices.ContainsFunc(list, drop) {
		return list
	}
	return slices.DeleteFunc(slices.Clone(list), drop)
}

func (w *world) equal(o *world) bool {
	return w.lastID == o.lastID && w.now == o.now && slices.Equal(w.items, o.items) && slices.Equal(w.staged, o.staged) &&
		slices.Equal(w.open, o.open) && slices.Equal(w.ghosts, o.ghosts)
}

// key is the same for two worlds exactly if they are equal.
func (w *world) key() string {
	b := make([]byte, 0, 256)
	add := func(numbers ...uint64) {
		for _, n := range numbers {
			b = binary.AppendUvarint(b, n)
		}
	}
	add(w.lastID, uint64(w.now), uint64(len(w.items)), uint64(len(w.staged)), uint64(len(w.open)))
	add(w.open...)
	for _, list := range [][]item{w.items, w.staged} {
		for _, it := range list {
			add(uint64(it.tuple.number), it.id, it.tx, uint64(it.attempts), uint64(it.due))
			if it.due != 0 {
				b = strconv.AppendBool(b, it.backingOff)
			}
		}
	}
	for _, g := range w.ghosts {
		add(uint64(g.number))
	}
	return string(b)
}
