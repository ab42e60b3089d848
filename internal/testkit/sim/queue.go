package sim

import "time"

type event struct {
	at    time.Duration
	order uint64
	run   func()
}

func (e *event) before(o *event) bool { return e.at < o.at || e.at == o.at && e.order < o.order }

// events is a binary heap. container/heap would allocate for each event, which
// costs the simulator a tenth of its time.
type events []event

func (q *events) push(e event) {
	*q = append(*q, e)
	heap := *q
	i := len(heap) - 1
	for ; i > 0 && e.before(&heap[(i-1)/2]); i = (i - 1) / 2 {
		heap[i] = heap[(i-1)/2]
	}
	heap[i] = e
}

func (q *events) pop() event {
	heap := *q
	n := len(heap) - 1
	first, last := heap[0], heap[n]
	i := 0
	for child := 1; child < n; i, child = child, 2*child+1 {
		if child+1 < n && heap[child+1].before(&heap[child]) {
			child++
		}
		if last.before(&heap[child]) {
			break
		}
		heap[i] = heap[child]
	}
	heap[i], heap[n] = last, event{}
	*q = heap[:n]
	return first
}
