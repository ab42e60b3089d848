package bag

import (
	"bytes"
	"iter"
	"math"
	"slices"
	"sync"
	"unsafe"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
)

// Waiters holds blocked callers, indexed by the values, types, ranges and prefixes in
// their templates. Finding those of a tuple costs one lookup for each shape in use, and
// one match for each waiter that agrees with it on all of those.
//
// The zero value is empty and ready to use.
type Waiters[T any] struct {
	all     queue[T]
	len     int
	added   uint64
	bytes   int
	classes []*class[T]
	byName  map[string]*class[T]
}

// Waiter is one blocked caller.
type Waiter[T any] struct {
	// Value is what was passed to Add.
	Value T

	template *tuplecodec.Template
	class    *class[T]
	// links is its place among all waiters, then one in each of its class's queues that
	// it is in. It is nil once the waiter is removed.
	links []link[T]
}

func (w *Waiter[T]) bytes() int {
	return int(unsafe.Sizeof(*w)) + len(w.links)*int(unsafe.Sizeof(w.links[0]))
}

// A workspace is memory that Add and Within use again. It is not part of Waiters, which
// come and go with their callers.
type workspace struct {
	plan   plan
	reader reader
	name   []byte
	points []point
}

var workspacePool = sync.Pool{New: func() any { return new(workspace) }}

func (w *workspace) release() {
	w.plan.release()
	w.reader.release()
	if max(cap(w.name), cap(w.points)) <= maxKept {
		workspacePool.Put(w)
	}
}

// Len returns the number of waiters.
func (ws *Waiters[T]) Len() int { return ws.len }

// Bytes estimates the memory that the waiters take, without their templates. A oneof
// can make that a hundred times the size of its template.
func (ws *Waiters[T]) Bytes() int64 { return int64(ws.bytes) }

// Add adds a waiter for t, as the newest.
func (ws *Waiters[T]) Add(t *tuplecodec.Template, v T) *Waiter[T] {
	work := workspacePool.Get().(*workspace)
	defer work.release()
	// A waiter stands in a queue for each combination of its alternatives. This leaves
	// room for any one oneof, and for the product of a few short ones.
	work.plan.reset(t, max(len(t.Bytes())/2, 16))
	ws.len++
	ws.added++
	w := &Waiter[T]{Value: v, template: t, class: ws.join(work)}
	boxes := w.class.boxesOf(&work.plan)
	w.links = make([]link[T], 1+len(work.plan.partitions)*len(boxes))
	for i := range w.links {
		w.links[i] = link[T]{waiter: w, serial: ws.added}
	}
	ws.bytes += w.bytes()
	ws.all.push(&w.links[0])
	next := 1
	for _, partition := range work.plan.partitions {
		for _, box := range boxes {
			ws.bytes += w.class.push(&w.links[next], partition, box, work)
			next++
		}
	}
	return w
}

// Remove removes w, unless it is removed already.
func (ws *Waiters[T]) Remove(w *Waiter[T]) {
	if w.links == nil {
		return
	}
	ws.bytes -= w.bytes()
	ws.all.remove(&w.links[0])
	for i := 1; i < len(w.links); i++ {
		ws.bytes -= w.class.remove(&w.links[i])
	}
	ws.leave(w.class)
	w.links, w.class = nil, nil
	ws.len--
	if ws.len == 0 && cap(ws.classes) > maxPooled {
		ws.classes, ws.byName = nil, nil // Maps do not shrink.
	}
}

// join returns the class of the template that work has planned, and counts one more in it.
func (ws *Waiters[T]) join(work *workspace) *class[T] {
	work.name = appendClassName(work.name[:0], &work.plan)
	c := ws.byName[string(work.name)]
	if c == nil {
		if ws.byName == nil {
			ws.byName = make(map[string]*class[T])
		}
		c = newClass[T](string(work.name), &work.plan)
		c.position = len(ws.classes)
		ws.byName[c.name], ws.classes = c, append(ws.classes, c)
		ws.bytes += c.bytes()
	}
	c.waiters++
	return c
}

func (ws *Waiters[T]) leave(c *class[T]) {
	c.waiters--
	if c.waiters > 0 {
		return
	}
	ws.bytes -= c.bytes()
	delete(ws.byName, c.name)
	end := len(ws.classes) - 1
	last := ws.classes[end]
	ws.classes[c.position], last.position = last, c.position
	ws.classes = slices.Delete(ws.classes, end, end+1)
}

// All yields every waiter, oldest first. Any waiter may be removed meanwhile,
// and those added meanwhile are left out.
func (ws *Waiters[T]) All() iter.Seq[*Waiter[T]] {
	return func(yield func(*Waiter[T]) bool) {
		newest := ws.added
		for l := ws.all.head; l != nil && l.serial <= newest; l = l.next {
			if l.waiter != nil && !yield(l.waiter) {
				return
			}
		}
	}
}

// Matching is like All, for the waiters whose templates match tuple. It matches
// no further than the caller reads.
func (ws *Waiters[T]) Matching(tuple []byte) iter.Seq[*Waiter[T]] {
	return func(yield func(*Waiter[T]) bool) {
		budget := math.MaxInt
		ws.match(tuple, &budget, yield)
	}
}

// Within is like Matching, but charges the budget for each shape that it looks up
// and each template that it tries. It stops early if that leaves the budget
// negative.
func (ws *Waiters[T]) Within(tuple []byte, budget *int) iter.Seq[*Waiter[T]] {
	return func(yield func(*Waiter[T]) bool) { ws.match(tuple, budget, yield) }
}

// match merges the queues that tuple belongs to, by the age of their waiters.
func (ws *Waiters[T]) match(tuple []byte, budget *int, yield func(*Waiter[T]) bool) {
	if ws.len == 0 {
		return
	}
	work := workspacePool.Get().(*workspace)
	defer work.release()
	work.name, work.points = work.name[:0], work.points[:0]
	leads := make(leads[T], 0, 8)
	for _, c := range ws.classes {
		*budget -= 1 + len(c.name)/32 + len(tuple)/256
		if *budget < 0 {
			return
		}
		l, ok := c.find(tuple, work)
		if ok {
			leads = leads.push(l)
		}
	}
	var missed []byte // the last template that did not match, as many may be the same
	for newest := ws.added; len(leads) > 0 && leads[0].serial <= newest; {
		var l lead[T]
		l, leads = leads.pop()
		if l.node != nil {
			leads = l.node.follow(work.points, l.points, leads, budget)
			if *budget < 0 {
				return
			}
			continue
		}
		w := l.link.waiter
		switch {
		case w == nil:
		case bytes.Equal(w.template.Bytes(), missed):
			*budget -= 1 + len(missed)/1024
		default:
			*budget -= w.template.Cost(len(tuple))
			if *budget < 0 {
				return
			}
			if !w.template.Match(tuple) {
				missed = w.template.Bytes()
			} else if !yield(w) {
				return
			}
		}
		if *budget < 0 {
			return
		}
		if l.link.next != nil {
			leads = leads.push(l.link.next.lead())
		}
	}
}
