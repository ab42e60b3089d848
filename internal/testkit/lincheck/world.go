package history

import (
	"encoding/binary"
	"slices"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
)

// world is one state that a space may be in. Worlds share their lists, so a
// list is replaced and never changed.
type world struct {
	// items are the tuples, oldest first, and staged those that await a commit.
	items, staged []item
	open          []uint64 // transactions, in order of ID
	lastID        uint64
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
}

// matches returns the places of the oldest visible matches, up to limit.
func (w *world) matches(places []int, template *packed.Template, limit int) []int {
	for i := 0; i < len(w.items) && len(places) < limit; i++ {
		if it := &w.items[i]; it.tx == 0 && template.Match(it.tuple.bytes) {
			places = append(places, i)
		}
	}
	return places
}

func (w *world) isOpen(tx uint64) bool { return slices.Contains(w.open, tx) }

func (w *world) holds(tx uint64) bool {
	return slices.ContainsFunc(w.items, func(it item) bool { return it.tx == tx })
}

func (w *world) begin(tx uint64) {
	i, _ := slices.BinarySearch(w.open, tx)
	w.open = slices.Insert(slices.Clip(w.open), i, tx)
}

// end closes tx, drops what it staged and returns what it still holds.
func (w *world) end(tx uint64) {
	w.open = without(w.open, func(id uint64) bool { return id == tx })
	w.staged = without(w.staged, func(it item) bool { return it.tx == tx })
	if !w.holds(tx) {
		return
	}
	w.items = slices.Clone(w.items)
	for i := range w.items {
		if it := &w.items[i]; it.tx == tx {
			it.tx = 0
			it.attempts++
		}
	}
}

// take gives the tuples at places to tx, or removes them if tx is zero.
func (w *world) take(places []int, tx uint64) {
	w.items = slices.Clone(w.items)
	for _, i := range slices.Backward(places) {
		if w.items[i].tx = tx; tx == 0 {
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
	return w.lastID == o.lastID && slices.Equal(w.items, o.items) && slices.Equal(w.staged, o.staged) &&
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
	add(w.lastID, uint64(len(w.items)), uint64(len(w.staged)), uint64(len(w.open)))
	add(w.open...)
	for _, list := range [][]item{w.items, w.staged} {
		for _, it := range list {
			add(uint64(it.tuple.number), it.id, it.tx, uint64(it.attempts))
		}
	}
	for _, g := range w.ghosts {
		add(uint64(g.number))
	}
	return string(b)
}
