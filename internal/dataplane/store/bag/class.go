package bag

import (
	"encoding/binary"
	"slices"
	"unsafe"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
)

const (
	// maxAxes bounds the ranged leaves by which waiters are indexed.
	maxAxes = 4
	// maxEdge bounds the ends of their intervals, of which each box has a copy.
	maxEdge = 1024
)

// A class is the waiters whose templates differ only in their values and bounds. Those
// that have the same partition and the same box stand in one queue.
type class[T any] struct {
	// name is the outline, and then the roles.
	name string
	// roles has a kind for each leaf: roleEqual, roleAxis, or a type that it must have.
	roles string
	shape shape
	axes  []int // the leaves whose bounds make a box
	width int   // of the ranks that are compared with the boxes

	queues map[string]*queue[T]
	// trees has the queues of each partition, if there are axes.
	trees map[string]*boxTree[T]

	waiters  int
	position int // in Waiters.classes
}

const (
	roleEqual = tuplecodec.Null
	roleAxis  = tuplecodec.Range
)

func appendClassName(name []byte, p *plan) []byte {
	name = append(name, p.shape.outline...)
	start := len(name)
	for i := range p.leaves {
		l := &p.leaves[i]
		role := max(l.value.Kind(), tuplecodec.Any)
		if l.equal {
			role = roleEqual
		}
		name = append(name, byte(role))
	}
	// Ranges of ints mostly stand for types, so they get the axes that are left.
	roles, axes := name[start:], 0
	for _, ints := range []bool{false, true} {
		for i := 0; i < len(roles) && axes < maxAxes; i++ {
			if p.ranged(i) && ints == (p.leaves[i].value.Kind() == tuplecodec.IntRange) {
				roles[i] = byte(roleAxis)
				axes++
			}
		}
	}
	// Without their number, the roles could be taken for a part of the outline.
	return binary.BigEndian.AppendUint16(name, uint16(len(roles)))
}

func newClass[T any](name string, p *plan) *class[T] {
	c := &class[T]{name: name, shape: p.shape.clone(), queues: make(map[string]*queue[T])}
	c.roles = name[len(p.shape.outline):][:len(p.leaves)]
	for i := range len(c.roles) {
		if tuplecodec.Kind(c.roles[i]) == roleAxis {
			c.axes = append(c.axes, i)
		}
	}
	if c.axes != nil {
		c.trees = make(map[string]*boxTree[T])
	}
	return c
}

// What a map takes when it is small, and for each entry when it is large.
const (
	smallMap = 256
	mapEntry = 48
)

// bytes leaves out the class's queues and trees.
func (c *class[T]) bytes() int {
	return int(unsafe.Sizeof(*c)) + mapEntry + smallMap*(1+min(len(c.axes), 1)) + 2*len(c.name) + 8*len(c.shape.equal)
}

// bytes includes the queue's share of the nodes of its tree.
func (q *queue[T]) bytes() int {
	return int(unsafe.Sizeof(*q)) + mapEntry + len(q.name) + 2*len(q.box)*int(unsafe.Sizeof(edge{}))
}

func (t *boxTree[T]) bytes() int {
	return int(unsafe.Sizeof(*t)+unsafe.Sizeof(*t.root)) + mapEntry + len(t.partition)
}

// noAxes is the one box of a class without axes.
var noAxes = [][]interval{nil}

// boxesOf returns boxes that do not overlap, and that hold all that p's template may
// match. Each is an interval for each axis.
func (c *class[T]) boxesOf(p *plan) [][]interval {
	boxes := noAxes
	for _, i := range c.axes {
		b := p.bounds(i)
		c.width = max(c.width, min(b.longest+1, maxEdge))
		intervals := shorten(b.intervals)
		queues := len(p.partitions) * len(boxes) * len(intervals)
		if len(intervals) > 1 && (queues > p.fanOut || queues*len(c.axes) > p.most) {
			intervals = []interval{{intervals[0].from, intervals[len(intervals)-1].to}}
		}
		var longer [][]interval
		for _, box := range boxes {
			for _, in := range intervals {
				longer = append(longer, append(slices.Clip(box), in))
			}
		}
		boxes = longer
	}
	return boxes
}

// shorten widens the intervals, in place, until no end is longer than maxEdge.
func shorten(intervals []interval) []interval {
	for i := range intervals {
		in := &intervals[i]
		in.from = in.from[:min(len(in.from), maxEdge)]
		if len(in.to) > maxEdge {
			in.to = pastPrefix(in.to[:maxEdge])
		}
	}
	return joinOverlaps(intervals)
}

// push puts l at the end of the queue for a partition and a box, and returns the bytes
// that the class has grown by.
func (c *class[T]) push(l *link[T], partition []byte, intervals []interval, work *workspace) (bytes int) {
	name := append(work.name[:0], partition...)
	for _, in := range intervals {
		name = append(binary.BigEndian.AppendUint32(name, uint32(len(in.from))), in.from...)
		name = append(binary.BigEndian.AppendUint32(name, uint32(len(in.to))), in.to...)
	}
	work.name = name
	if q, ok := c.queues[string(name)]; ok {
		q.push(l)
		return 0
	}
	q := &queue[T]{name: string(name), number: l.serial}
	q.push(l)
	c.queues[q.name] = q
	if c.axes == nil {
		return q.bytes()
	}
	q.box = make(box, 0, 2*len(intervals))
	at := len(partition)
	for _, in := range intervals {
		for _, end := range [][]byte{in.from, in.to} {
			at += 4 + len(end)
			q.box = append(q.box, edge{head(end), q.name[at-len(end) : at]})
		}
	}
	tree := c.trees[string(partition)]
	if tree == nil {
		tree = &boxTree[T]{partition: string(partition)}
		c.trees[tree.partition] = tree
		bytes = tree.bytes()
	}
	q.tree = tree
	tree.insert(q)
	return bytes + q.bytes()
}

// remove undoes push, and returns the bytes that the class has shrunk by.
func (c *class[T]) remove(l *link[T]) (bytes int) {
	q := l.queue
	wasFirst := q.head == l
	q.remove(l)
	if q.head == nil {
		delete(c.queues, q.name)
		bytes = q.bytes()
	}
	if q.tree == nil || !wasFirst {
		return bytes
	}
	q.tree.update(q)
	if q.tree.root == nil {
		delete(c.trees, q.tree.partition)
		bytes += q.tree.bytes()
	}
	return bytes
}

// find returns where the waiters of the class are that may match tuple. It adds the
// tuple's points on the class's axes to work.
func (c *class[T]) find(tuple []byte, work *workspace) (lead[T], bool) {
	r := &work.reader
	if !r.read(&c.shape, tuple) {
		return lead[T]{}, false
	}
	for i, v := range r.leaves {
		role := tuplecodec.Kind(c.roles[i])
		if role > tuplecodec.Any && !role.Accepts(v) {
			return lead[T]{}, false
		}
	}
	r.key = c.shape.appendPartition(r.key[:0], r.leaves)
	if c.axes == nil {
		if q, ok := c.queues[string(r.key)]; ok {
			return q.head.lead(), true
		}
		return lead[T]{}, false
	}
	tree := c.trees[string(r.key)]
	if tree == nil {
		return lead[T]{}, false
	}
	first := len(work.points)
	for _, i := range c.axes {
		start := len(work.name)
		work.name = appendRank(work.name, r.leaves[i], c.width)
		work.points = append(work.points, point{head(work.name[start:]), work.name[start:]})
	}
	return tree.root.lead(first), tree.root.box.holds(work.points[first:])
}
