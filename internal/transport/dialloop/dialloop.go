// Package dialloop keeps a connection to each peer for as long as there is
// something to send it. It owns the queues, the goroutines and the pace of dials,
// and knows neither how to connect nor what a message is. Messages are lost when a
// peer is unreachable or slow, so the sender must repeat what matters.
package dialloop

import (
	"context"
	"sync"
	"time"
)

// Config describes the loops for peers that are named by a K, and are sent Ms.
type Config[K comparable, M any] struct {
	// Queue is how many messages may wait for one peer.
	Queue int
	// MaxPeers is how many loops may run at once. Zero means no limit.
	MaxPeers int
	// Interval is the least time from one call of Connect for a peer to the next.
	Interval time.Duration
	// Connect dials a peer, and takes messages from queue for as long as the
	// connection lasts. The queue is not empty when it is called. It returns an
	// error only if the dial failed, and the waiting messages are then dropped.
	Connect func(to K, queue <-chan M) error
	// Unreachable, if set, is told of each failed dial. What it sends is kept
	// for the next.
	Unreachable func(to K, err error)
}

// Loops is safe for concurrent use.
type Loops[K comparable, M any] struct {
	cfg     Config[K, M]
	life    context.Context
	workers sync.WaitGroup

	mu     sync.Mutex
	queues map[K]chan M // each has a goroutine in run
}

// New returns loops that dial until life ends. Connect must return by then too.
func New[K comparable, M any](life context.Context, cfg Config[K, M]) *Loops[K, M] {
	return &Loops[K, M]{cfg: cfg, life: life, queues: map[K]chan M{}}
}

// Send queues a message, or drops it. It never blocks, and calls nothing of the
// caller's, so the caller may hold a lock that Connect takes.
func (l *Loops[K, M]) Send(to K, m M) {
	l.mu.Lock()
	defer l.mu.Unlock()
	queue := l.queues[to]
	if queue == nil {
		if l.life.Err() != nil || l.cfg.MaxPeers > 0 && len(l.queues) >= l.cfg.MaxPeers {
			return
		}
		queue = make(chan M, l.cfg.Queue)
		l.queues[to] = queue
		l.workers.Go(func() { l.run(to, queue) })
	}
	select {
	case queue <- m:
	default:
	}
}

// Wait returns once every loop has ended. It must follow the end of their life.
func (l *Loops[K, M]) Wait() {
	// A Send that has yet to see the end may be starting a loop.
	l.mu.Lock()
	clear(l.queues)
	l.mu.Unlock()
	l.workers.Wait()
}

func (l *Loops[K, M]) run(to K, queue chan M) {
	for l.life.Err() == nil && !l.retire(to) {
		next := time.After(l.cfg.Interval)
		if err := l.cfg.Connect(to, queue); err != nil {
			for range len(queue) {
				<-queue
			}
			if l.cfg.Unreachable != nil {
				l.cfg.Unreachable(to, err)
			}
		}
		select {
		case <-next:
		case <-l.life.Done():
		}
	}
}

// retire forgets a peer if nothing waits for it.
func (l *Loops[K, M]) retire(to K) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.queues[to]) > 0 {
		return false
	}
	delete(l.queues, to)
	return true
}
