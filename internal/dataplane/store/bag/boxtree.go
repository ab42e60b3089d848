package bag

import (
	"cmp"
	"math"
	"slices"
	"strings"
)

// An edge is an end of an interval, with its head to make most comparisons quick.
type edge struct {
	head uint64
	rank string
}

func (e *edge) compare(other *edge) int {
	if e.head != other.head {
		return cmp.Compare(e.head, other.head)
	}
	return strings.Compare(e.rank, other.rank)
}

// A point is the rank of a tuple's leaf, and its head.
type point struct {
	head uint64
	rank []byte
}

func (p *point) below(e *edge) bool {
	if p.head != e.head {
		return p.head < e.head
	}
	return string(p.rank) < e.rank
}

// A box is an interval on each axis: the first's from and to, then the second's, and so on.
type box []edge

// holds reports whether the box holds a tuple with these points, of which there may be
// more than it has axes.
func (b box) holds(points []point) bool {
	for i := 0; i < len(b); i += 2 {
		p := &points[i/2]
		if p.below(&b[i]) || !p.below(&b[i+1]) {
			return false
		}
	}
	return true
}

// widen makes b hold other.
func (b box) widen(other box) {
	for i := 0; i < len(b); i += 2 {
		if other[i].compare(&b[i]) < 0 {
			b[i] = other[i]
		}
		if other[i+1].compare(&b[i+1]) > 0 {
			b[i+1] = other[i+1]
		}
	}
}

const queuesPerLeaf = 8

// A boxTree finds the queues whose boxes hold a tuple, those with the oldest waiters
// first. It is a k-d tree in which each node knows the box around its queues, and their
// oldest waiter.
//
// It is kept in shape by rebuilding a subtree once as many queues have entered it as it
// was built with. Nodes that leave the tree stay as they are, so an iteration that holds
// one can go on.
type boxTree[T any] struct {
	root      *boxNode[T]
	partition string
}

type boxNode[T any] struct {
	box    box
	oldest uint64

	children [2]*boxNode[T] // nil in a leaf
	queues   []*queue[T]    // a leaf's
	parent   *boxNode[T]

	// New queues go to the second child unless they are before the divider.
	divider divider
	// room is how many more queues may enter before the node is rebuilt.
	room int
}

// A divider is a place in the order of queues by one edge of their boxes, and then by
// their numbers.
type divider struct {
	side   int // which edge
	edge   edge
	number uint64
}

func (q *queue[T]) dividerAt(side int) divider { return divider{side, q.box[side], q.number} }

func (q *queue[T]) compare(d *divider) int {
	return cmp.Or(q.box[d.side].compare(&d.edge), cmp.Compare(q.number, d.number))
}

func (n *boxNode[T]) isLeaf() bool { return n.children[0] == nil }

func (n *boxNode[T]) lead(points int) lead[T] {
	return lead[T]{serial: n.oldest, node: n, points: points}
}

// follow goes down from n towards the oldest waiter whose box may hold the tuple with the
// points from first on. It adds to h the leads that it passes and those that it ends at.
func (n *boxNode[T]) follow(points []point, first int, h leads[T], budget *int) leads[T] {
	points = points[first:]
	steps := 0
	for n != nil && !n.isLeaf() {
		older, newer := n.children[0], n.children[1]
		if newer.oldest < older.oldest {
			older, newer = newer, older
		}
		inOlder, inNewer := older.box.holds(points), newer.box.holds(points)
		switch {
		case inOlder && inNewer:
			n, h = older, h.push(newer.lead(first))
		case inOlder:
			n = older
		case inNewer:
			n = newer
		default:
			n = nil
		}
		steps++
	}
	*budget -= 1 + steps/4
	if n != nil {
		for _, q := range n.queues {
			if q.head != nil && q.box.holds(points) {
				h = h.push(q.head.lead())
			}
		}
	}
	return h
}

// insert adds q, whose one waiter is the newest of all.
func (t *boxTree[T]) insert(q *queue[T]) {
	if t.root == nil {
		t.root = buildBoxes([]*queue[T]{q}, 0)
		return
	}
	for n, depth := t.root, 0; ; depth++ {
		n.room--
		if n.room < 0 {
			t.replace(n, buildBoxes(n.appendQueues([]*queue[T]{q}), depth))
			return
		}
		n.box.widen(q.box)
		switch {
		case n.isLeaf():
			n.queues, q.leaf = append(n.queues, q), n
			return
		case q.compare(&n.divider) < 0:
			n = n.children[0]
		default:
			n = n.children[1]
		}
	}
}

// update takes note that q has lost its first waiter, and removes it if it is empty.
func (t *boxTree[T]) update(q *queue[T]) {
	n := q.leaf
	if q.head == nil {
		i := slices.Index(n.queues, q)
		n.queues = slices.Delete(n.queues, i, i+1)
	}
	if len(n.queues) == 0 {
		if n.parent == nil {
			t.root = nil
			return
		}
		sibling := n.parent.children[0]
		if sibling == n {
			sibling = n.parent.children[1]
		}
		t.replace(n.parent, sibling)
		n = sibling.parent
	}
	for ; n != nil; n = n.parent {
		n.fit()
	}
}

func (t *boxTree[T]) replace(old, n *boxNode[T]) {
	n.parent = old.parent
	switch {
	case n.parent == nil:
		t.root = n
	case n.parent.children[0] == old:
		n.parent.children[0] = n
	default:
		n.parent.children[1] = n
	}
}

// fit works out n's box and its oldest waiter.
func (n *boxNode[T]) fit() {
	if !n.isLeaf() {
		first, second := n.children[0], n.children[1]
		n.box, n.oldest = append(n.box[:0], first.box...), min(first.oldest, second.oldest)
		n.box.widen(second.box)
		return
	}
	n.box, n.oldest = append(n.box[:0], n.queues[0].box...), math.MaxUint64
	for _, q := range n.queues {
		n.box.widen(q.box)
		n.oldest = min(n.oldest, q.head.serial)
	}
}

func (n *boxNode[T]) appendQueues(queues []*queue[T]) []*queue[T] {
	if n.isLeaf() {
		return append(queues, n.queues...)
	}
	return n.children[1].appendQueues(n.children[0].appendQueues(queues))
}

// buildBoxes returns a tree of the queues, which it reorders.
func buildBoxes[T any](queues []*queue[T], depth int) *boxNode[T] {
	n := new(boxNode[T])
	if len(queues) <= queuesPerLeaf {
		n.queues, n.room = slices.Clone(queues), queuesPerLeaf
		for _, q := range queues {
			q.leaf = n
		}
		n.fit()
		return n
	}
	n.divider, n.room = chooseDivider(queues, depth), len(queues)
	lower := 0
	for i, q := range queues {
		if q.compare(&n.divider) < 0 {
			queues[i], queues[lower] = queues[lower], q
			lower++
		}
	}
	if lower == 0 {
		// Only the queues of one waiter can tie, and any division of them is right.
		lower = len(queues) / 2
	}
	for i, half := range [2][]*queue[T]{queues[:lower], queues[lower:]} {
		n.children[i] = buildBoxes(half, depth+1)
		n.children[i].parent = n
	}
	n.fit()
	return n
}

// chooseDivider returns the middle of a sample of the queues, along the axis on which the
// fewest of them overlap. If all overlap, it takes turns among the edges that differ.
func chooseDivider[T any](queues []*queue[T], depth int) divider {
	var all [9]*queue[T]
	sample := all[:]
	for i := range sample {
		sample[i] = queues[(2*i+1)*len(queues)/(2*len(sample))]
	}
	sides := len(sample[0].box)
	best, most := 0, 0
	for turn := range sides {
		side := (depth + turn) % sides
		score := 0
		for i, a := range sample {
			for _, b := range sample[:i] {
				if a.box[side].compare(&b.box[side]) == 0 {
					continue
				}
				score = max(score, 1)
				from, to := side&^1, side|1
				if a.box[to].compare(&b.box[from]) <= 0 || b.box[to].compare(&a.box[from]) <= 0 {
					score++
				}
			}
		}
		if score > most {
			best, most = side, score
		}
	}
	slices.SortFunc(sample, func(a, b *queue[T]) int {
		d := b.dividerAt(best)
		return a.compare(&d)
	})
	return sample[len(sample)/2].dividerAt(best)
}
