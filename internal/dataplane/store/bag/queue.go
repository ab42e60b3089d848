package bag

// A queue is a list of waiters, oldest first.
type queue[T any] struct {
	head, tail *link[T]

	// These are set in the queues of a class.
	name string
	box  box
	tree *boxTree[T]
	leaf *boxNode[T]
	// number is that of the waiter that started the queue.
	number uint64
}

type link[T any] struct {
	waiter     *Waiter[T] // nil once removed
	serial     uint64
	queue      *queue[T]
	prev, next *link[T]
}

func (q *queue[T]) push(l *link[T]) {
	l.queue, l.prev = q, q.tail
	if l.prev == nil {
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
	l.waiter, l.queue, l.prev = nil, nil, nil
}

// A lead is where more waiters for a tuple may be: the rest of a queue, or below a node.
type lead[T any] struct {
	serial uint64 // at most that of any of them
	link   *link[T]
	node   *boxNode[T]
	points int // where the tuple's points for node start in the workspace
}

func (l *link[T]) lead() lead[T] { return lead[T]{serial: l.serial, link: l} }

// leads is a heap by serial. Unlike one of package heap, it can stay on the stack.
type leads[T any] []lead[T]

func (h leads[T]) push(l lead[T]) leads[T] {
	h = append(h, l)
	for i := len(h) - 1; i > 0 && h[i].serial < h[(i-1)/2].serial; i = (i - 1) / 2 {
		h[i], h[(i-1)/2] = h[(i-1)/2], h[i]
	}
	return h
}

func (h leads[T]) pop() (lead[T], leads[T]) {
	first, last := h[0], len(h)-1
	h[0] = h[last]
	h = h[:last]
	for i, child := 0, 1; child < last; i, child = child, 2*child+1 {
		if child+1 < last && h[child+1].serial < h[child].serial {
			child++
		}
		if h[i].serial <= h[child].serial {
			break
		}
		h[i], h[child] = h[child], h[i]
	}
	return first, h
}
