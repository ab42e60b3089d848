package lincheck

import (
	"bytes"
	"math"
	"slices"

	"tuplespace.example/tsd/internal/protocol/wire"
)

// rules has what each operation does to a world. A rule reports whether the
// step's result is the one that it would have had there. If the outcome is
// unknown, the rule reports whether the step would have taken effect.
var rules = [math.MaxUint8 + 1]func(*world, *step) bool{
	wire.OpOut:    (*world).out,
	wire.OpIn:     (*world).in,
	wire.OpRd:     (*world).rd,
	wire.OpCount:  (*world).count,
	wire.OpCancel: (*world).cancel,
	wire.OpBegin:  (*world).start,
	wire.OpCommit: (*world).commit,
	wire.OpAbort:  (*world).abort,
	wire.OpExtend: (*world).extend,
}

func (s *step) failed(code wire.Code) bool { return s.Result.Code == code }

func (s *step) succeeded() bool { return s.Result.Code == wire.OK || s.unknown() }

// items returns the tuples that s puts.
func (s *step) items(tx uint64) []item {
	items := make([]item, len(s.puts))
	for i, t := range s.puts {
		items[i] = item{tuple: t, tx: tx, attempts: s.Request.Tuples[i].Attempts, backingOff: s.Request.Tuples[i].BackingOff}
	}
	return items
}

func (w *world) out(s *step) bool {
	tx, rivals := s.Request.Tx, wire.Ready
	if s.Request.Unique {
		rivals = wire.AnyState
	}
	switch {
	case s.template != nil && len(w.matches(nil, s.template, rivals, 1)) > 0:
		return s.failed(wire.NoMatch)
	case tx == 0:
		return w.put(s, s.items(0))
	case !w.isOpen(tx):
		return s.failed(wire.TxEnded)
	default:
		w.staged = slices.Concat(w.staged, s.items(tx))
		return s.succeeded()
	}
}

// put adds items, whose IDs are consecutive and above all earlier ones.
func (w *world) put(s *step, items []item) bool {
	first := s.Result.ID
	if s.unknown() {
		first = inferID(items)
	} else if !s.succeeded() || s.Result.Count != len(items) {
		return false
	}
	if len(items) == 0 {
		return true
	}
	for i := range items {
		if items[i].tuple.delay > 0 {
			items[i].due = s.Call + items[i].tuple.delay
		}
	}
	w.lastID = max(w.lastID, s.Request.Floor)
	if first != 0 || !s.unknown() {
		// An ID that is passed over now could never be given out.
		i, _ := slices.BinarySearch(s.ids, first)
		if first <= w.lastID || i > 0 && s.ids[i-1] > w.lastID {
			return false
		}
		w.lastID = first - 1
		for i := range items {
			items[i].id = first + uint64(i)
		}
	}
	w.lastID += uint64(len(items))
	w.items = slices.Concat(w.items, items)
	return true
}

// inferID returns the ID of the first of items, or zero if none was ever seen.
func inferID(items []item) uint64 {
	for i, it := range items {
		if it.tuple.id > uint64(i) {
			return it.tuple.id - uint64(i)
		}
	}
	return 0
}

func (w *world) in(s *step) bool {
	tx := s.Request.Tx
	opens := tx != 0 && !w.isOpen(tx)
	if opens && !s.Request.Begin {
		return s.failed(wire.TxEnded)
	}
	var room [4]int
	places, ok := w.find(room[:0], s)
	if ok && len(places) > 0 {
		if opens {
			w.begin(tx)
		}
		w.take(places, tx)
	}
	return ok
}

func (w *world) rd(s *step) bool {
	var room [4]int
	_, ok := w.find(room[:0], s)
	return ok
}

// find returns the places of what an in or an rd gets, and whether it got that.
func (w *world) find(places []int, s *step) ([]int, bool) {
	limit := max(s.Request.Max, 1)
	if s.Result.More {
		limit = min(limit, len(s.Result.Matches))
	}
	places = w.choose(places, s, limit)
	if len(places) == 0 {
		return nil, s.failed(wire.NoMatch) && len(s.Result.Matches) == 0
	}
	return places, s.unknown() || s.succeeded() && slices.EqualFunc(places, s.Result.Matches, func(i int, m wire.Match) bool {
		it := &w.items[i]
		if s.Request.State != 0 && m.State != it.state() {
			return false
		}
		return it.id == m.ID && it.attempts == m.Attempts && bytes.Equal(it.tuple.bytes, m.Tuple)
	})
}

func (w *world) count(s *step) bool {
	var room [32]int
	return s.succeeded() && len(w.matches(room[:0], s.template, s.Request.State, math.MaxInt)) == s.Result.Count
}

func (w *world) cancel(s *step) bool {
	i := slices.IndexFunc(w.items, func(it item) bool { return it.id != 0 && it.id == s.Request.TupleID })
	if i < 0 || w.items[i].tx != 0 && !s.Request.Force {
		return s.failed(wire.NotFound)
	}
	holder := w.items[i].tx
	w.take([]int{i}, 0)
	if holder != 0 {
		w.end(holder, nil)
	}
	return s.succeeded()
}

func (w *world) start(s *step) bool {
	if w.isOpen(s.Request.Tx) {
		return s.failed(wire.Invalid)
	}
	w.begin(s.Request.Tx)
	return s.succeeded()
}

func (w *world) commit(s *step) bool {
	tx := s.Request.Tx
	if !w.isOpen(tx) {
		return s.failed(wire.TxEnded)
	}
	var items []item
	for _, it := range w.staged {
		if it.tx == tx {
			items = append(items, item{tuple: it.tuple})
		}
	}
	w.items = without(w.items, func(it item) bool { return it.tx == tx })
	w.end(tx, nil)
	return w.put(s, append(items, s.items(0)...))
}

func (w *world) abort(s *step) bool {
	ok := w.extend(s)
	w.end(s.Request.Tx, s)
	return ok
}

func (w *world) extend(s *step) bool {
	if !w.isOpen(s.Request.Tx) {
		return s.failed(wire.TxEnded)
	}
	return s.succeeded()
}
