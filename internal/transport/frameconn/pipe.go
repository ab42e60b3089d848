package frameconn

import (
	"runtime"
	"sync"

	"tuplespace.example/tsd/internal/protocol/wire"
)

// Pipe is the Outlet of a connection whose other end is in this process. It hands
// messages over as they are, in order, and one batch at a time. It is safe for
// concurrent use.
type Pipe struct {
	deliver func([]wire.Message)

	mu           sync.Mutex
	idle         sync.Cond
	queue, spare []wire.Message
	claimed      bool // someone has promised to flush
	delivering   bool // someone has the turn to deliver, and will take the queue
}

// NewPipe returns a Pipe that calls deliver with each batch. deliver may keep the
// messages but not the slice, and may itself send and flush.
func NewPipe(deliver func([]wire.Message)) *Pipe {
	p := &Pipe{deliver: deliver}
	p.idle.L = &p.mu
	return p
}

// Send queues a message, which the sender must not use again.
func (p *Pipe) Send(m wire.Message) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.queue = append(p.queue, m)
}

// Claim reports whether the caller must flush. If not, another has promised to.
func (p *Pipe) Claim() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.claimed || p.delivering {
		return false
	}
	p.claimed = true
	return true
}

// Flush delivers what is queued, on the calling goroutine. What is queued meanwhile
// is left to another, so that a stream of messages cannot keep the caller for ever.
func (p *Pipe) Flush() {
	if p.takeTurn() && p.deliverOnce() {
		go p.deliverAll()
	}
}

// FlushSoon delivers what is queued once other goroutines have had the chance to
// add to it.
func (p *Pipe) FlushSoon() {
	if p.takeTurn() {
		go p.deliverAll()
	}
}

func (p *Pipe) takeTurn() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	taken := !p.delivering
	p.claimed, p.delivering = false, true
	return taken
}

func (p *Pipe) deliverAll() {
	runtime.Gosched()
	for p.deliverOnce() {
	}
}

// deliverOnce reports whether more has been queued. If not, it ends the turn.
func (p *Pipe) deliverOnce() (more bool) {
	p.mu.Lock()
	messages := p.queue
	p.queue, p.spare = p.spare, nil
	p.mu.Unlock()
	if len(messages) > 0 {
		p.deliver(messages)
	}
	clear(messages)

	p.mu.Lock()
	defer p.mu.Unlock()
	p.spare = messages[:0]
	p.delivering = len(p.queue) > 0
	p.idle.Broadcast()
	return p.delivering
}

// Drain returns once all that has been flushed is delivered.
func (p *Pipe) Drain() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for p.delivering || p.claimed {
		p.idle.Wait()
	}
}
