package bag

import (
	"cmp"
	"iter"
	"slices"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
)

// Waiters holds blocked callers, indexed by the values and prefixes that their
// templates fix. Finding those of a tuple costs one lookup for each shape in use,
// and one match for each waiter that agrees with it on all of those.
//
// The zero value is empty and ready to use.
type Waiters[T any] struct {
	all    queue[T]
	len    int
	added  uint64
	groups []*group
	shapes map[string]*group
	queues map[queueKey]queue[T]
	peak   int // the most queues since the maps were made
	plan   plan
}

// Waiter is one blocked caller.
type Waiter[T any] struct {
	// Value is what was passed to Add.
	Value T

	template *packed.Template
	group    *group
	// links is its place among all waiters, then one in the queue of each hash.
	// It is nil once the waiter is removed.
	links []link[T]
}

// A group is the waiters whose templates have one shape.
type group struct {
	shape    shape
	waiters  int
	position int // in Waiters.groups
}

type queueKey struct {
	group *group
	hash  uint64
}

// Len returns the number of waiters.
func (ws *Waiters[T]) Len() int { return ws.len }

// Add adds a waiter for t, as the newest.
func (ws *Waiters[T]) Add(t *packed.Template, v T) *Waiter[T] {
	ws.plan.reset(t, false)
	w := &Waiter[T]{Value: v, template: t, group: ws.join(ws.plan.shape)}
	w.links = make([]link[T], 1+len(ws.plan.hashes))
	ws.len++
	ws.added++
	w.links[0] = link[T]{waiter: w, serial: ws.added}
	ws.all.push(&w.links[0])
	for i, hash := range ws.plan.hashes {
		l, at := &w.links[1+i], queueKey{w.group, hash}
		*l = link[T]{waiter: w, serial: ws.added, hash: hash}
		q := ws.queues[at]
		q.push(l)
		ws.queues[at] = q
	}
	ws.peak = max(ws.peak, len(ws.queues))
	return w
}

// Remove removes w, unless it is removed already.
func (ws *Waiters[T]) Remove(w *Waiter[T]) {
	if w.links == nil {
		return
	}
	ws.all.remove(&w.links[0])
	for i := range w.links[1:] {
		l := &w.links[1+i]
		at := queueKey{w.group, l.hash}
		q := ws.queues[at]
		if q.remove(l); q.head == nil {
			delete(ws.queues, at)
		} else {
			ws.queues[at] = q
		}
	}
	ws.leave(w.group)
	w.links, w.group = nil, nil
	if ws.len--; ws.len == 0 && ws.peak > maxPooled {
		*ws = Waiters[T]{added: ws.added} // maps do not shrink
	}
}

func (ws *Waiters[T]) join(s shape) *group {
	if ws.shapes == nil {
		ws.shapes, ws.queues = make(map[string]*group), make(map[queueKey]queue[T])
	}
	g := ws.shapes[string(s)]
	if g == nil {
		g = &group{shape: slices.Clone(s), position: len(ws.groups)}
		ws.shapes[string(s)], ws.groups = g, append(ws.groups, g)
	}
	g.waiters++
	return g
}

func (ws *Waiters[T]) leave(g *group) {
	if g.waiters--; g.waiters > 0 {
		return
	}
	delete(ws.shapes, string(g.shape))
	end := len(ws.groups) - 1
	last := ws.groups[end]
	ws.groups[g.position], last.position = last, g.position
	ws.groups = slices.Delete(ws.groups, end, end+1)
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
	return func(yield func(*Waiter[T]) bool) { ws.match(tuple, yield) }
}

// match merges the queues that tuple hashes to, at most one in each group.
func (ws *Waiters[T]) match(tuple []byte, yield func(*Waiter[T]) bool) {
	heads := make([]*link[T], 0, 8)
	for _, g := range ws.groups {
		var k [2]uint64
		if g.shape.key(k[:], 0, tuple) {
			if l := ws.queues[queueKey{g, k[0]}].head; l != nil {
				heads = append(heads, l)
			}
		}
	}
	slices.SortFunc(heads, newestFirst)
	for newest := ws.added; len(heads) > 0; {
		l := heads[len(heads)-1]
		heads = heads[:len(heads)-1]
		if w := l.waiter; w != nil && w.template.Match(tuple) && !yield(w) {
			return
		}
		if l = l.next; l != nil && l.serial <= newest {
			i, _ := slices.BinarySearchFunc(heads, l, newestFirst)
			heads = slices.Insert(heads, i, l)
		}
	}
}

func newestFirst[T any](a, b *link[T]) int { return cmp.Compare(b.serial, a.serial) }

// A queue is a list of waiters, oldest first.
type queue[T any] struct{ head, tail *link[T] }

type link[T any] struct {
	waiter     *Waiter[T] // nil once removed
	serial     uint64
	hash       uint64
	prev, next *link[T]
}

func (q *queue[T]) push(l *link[T]) {
	if l.prev = q.tail; l.prev == nil {
		q.head = l
	} else {
		l.prev.next = l
	}
	q.tail = l
}

// remove leaves l.next, so that an iteration that stands on l can go on.
func (q *queue[T]) remove(l *link[T]) {
	if l.prev == nil {
		q.head = l.next
	} else {
		l.prev.next = l.next
	}
	if l.next == nil {
		q.tail = l.prev
	} else {
		l.next.prev = l.prev
	}
	l.waiter, l.prev = nil, nil
}
