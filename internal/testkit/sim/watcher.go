package sim

import (
	"slices"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/testkit/lincheck"
)

// watcher keeps its own copy of a space from a scan and the events after it.
type watcher struct {
	*client
	// ids are the tuples that it believes in, unless it is lost.
	ids      []uint64
	lost     bool
	position uint64
	lastOut  uint64
}

func (w *watcher) begin() {
	w.lost = true
	r := wire.Request{Op: wire.OpScan, Space: watchedSpace, Template: everything, Begin: true, Held: true, Keep: true, Tx: 1}
	w.start(r, func(op lincheck.Op) {
		if op.Result.Code != wire.OK || op.Result.More {
			w.after(50*time.Millisecond, w.begin)
			return
		}
		w.ids, w.lost, w.position, w.lastOut = idsOf(op.Result), false, op.Result.Position, 0
		w.poll()
	})
}

func idsOf(result wire.Result) (ids []uint64) {
	for _, m := range result.Matches {
		ids = append(ids, m.ID)
	}
	return ids
}

func (w *watcher) poll() {
	r := wire.Request{Op: wire.OpWatch, Mode: wire.Wait, Space: watchedSpace, Template: everything, Position: w.position}
	w.start(r, func(op lincheck.Op) {
		switch {
		case op.Result.Code == wire.Behind && w.tuning.KeepAnswers > time.Minute && !w.oracle.excused && !w.oracle.crowded:
			w.failf("a watcher that kept up is told: %s", op.Result.Message)
		case op.Result.Code == wire.Behind:
			w.mark("watcher fell behind")
			w.begin()
			return
		case op.Result.Code == wire.OK:
			for _, event := range op.Result.Matches {
				w.apply(event)
			}
			w.position = op.Result.Position
		}
		w.after(w.between(0, 100*time.Millisecond), w.poll)
	})
}

func (w *watcher) apply(event wire.Match) {
	i, known := slices.BinarySearch(w.ids, event.ID)
	out := event.Event == wire.EventOut
	// A delayed tuple has its ID before its event.
	delay, delayed := w.oracle.delays[string(event.Tuple)]
	switch {
	case w.oracle.excused:
	case event.Position <= w.position || known == out || out && !delayed && event.ID <= w.lastOut:
		w.failf("a watcher has a gap or a repeat: %v of tuple %d at position %d, after %d", event.Event, event.ID, event.Position, w.position)
	case out:
		w.ids, w.lastOut = slices.Insert(w.ids, i, event.ID), max(w.lastOut, event.ID)
		if delayed {
			w.mark("delayed tuple watched")
			w.oracle.notEarly("a watched tuple's delay", delay.from, delay.length)
		}
	default:
		w.ids = slices.Delete(w.ids, i, i+1)
	}
	w.position = event.Position
}
