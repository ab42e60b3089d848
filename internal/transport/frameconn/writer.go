// Package frameconn sends frames on a connection without ever blocking the sender.
// It knows nothing of what they say.
//
// A sender queues frames while it holds its own lock, and flushes them once it has
// let go, so that no system call is made under that lock.
package frameconn

import (
	"net"
	"runtime"
	"sync"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
)

const (
	// MaxBacklog is the Limit of a new Writer.
	MaxBacklog = 256 << 20
	// stallTimeout is how long the other end may take over each step of bytes.
	stallTimeout = 30 * time.Second
	step         = 1 << 20
	// keepBuffer is the largest buffer that is kept for reuse.
	keepBuffer = 1 << 20
)

// Outlet is where a connection's messages go: a Writer or a Pipe.
type Outlet interface {
	// Send queues a message. It goes out with the next flush.
	Send(wire.Message)
	// Claim reports whether the caller must flush. If not, another has promised to.
	Claim() bool
	// Flush sends what is queued, and never waits for the other end.
	Flush()
	// FlushSoon sends what is queued once other goroutines have had the chance to
	// add to it, so that their messages travel together.
	FlushSoon()
	// Drain returns once all that has been flushed is gone, or the connection has failed.
	Drain()
}

// Writer queues frames for a connection, and closes it if a write fails. It is
// safe for concurrent use. It has a goroutine only while it has a backlog.
type Writer struct {
	// Limit is the most bytes that it may have copied and not yet written. Past it
	// the connection is closed. It may be changed before the first Send.
	Limit int

	conn   net.Conn
	direct *direct // nil if conn cannot be written without blocking

	mu      sync.Mutex
	idle    sync.Cond
	encoder wire.Encoder
	queue   batch
	spare   []byte
	// lent is the size of the loans that are queued or being written.
	lent    int
	claimed bool // someone has promised to flush
	writing bool // someone has the turn to write, and will take the queue
	failed  bool
}

// A batch is frames, some of which lack their ends. Its loans have those.
type batch struct {
	frames []byte
	loans  []loan
}

// NewWriter returns a Writer for conn, whose ends have agreed on a version.
func NewWriter(conn net.Conn, version int) *Writer {
	w := &Writer{Limit: MaxBacklog, conn: conn, direct: newDirectWriter(conn)}
	w.encoder.SetVersion(version)
	w.idle.L = &w.mu
	return w
}

// Send queues a message, and does not keep it. It goes out with the next flush.
func (w *Writer) Send(m wire.Message) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.enqueue(m)
}

func (w *Writer) enqueue(m wire.Message) {
	if w.failed {
		return
	}
	w.queue.frames = w.encoder.Append(w.queue.frames, m)
	if len(w.queue.frames) > w.Limit {
		w.fail()
	}
}

// Claim reports whether the caller must flush. If not, another has promised to.
func (w *Writer) Claim() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.claimed || w.writing {
		return false
	}
	w.claimed = true
	return true
}

// Flush sends what is queued. What the socket takes at once is written by the
// calling goroutine, which saves a wake-up on every message.
func (w *Writer) Flush() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.takeTurn() {
		return
	}
	if w.direct == nil || len(w.queue.loans) > 0 {
		go w.writeSoon()
		return
	}
	frames := w.take().frames
	w.mu.Unlock()
	n := w.direct.write(frames)
	w.mu.Lock()
	if n < len(frames) || len(w.queue.frames) > 0 {
		go w.writeAll(batch{frames: frames}, n)
		return
	}
	w.recycle(frames)
	w.rest()
}

// FlushSoon sends what is queued once other goroutines have had the chance to
// add to it, so that their messages share a system call.
func (w *Writer) FlushSoon() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.takeTurn() {
		go w.writeSoon()
	}
}

// takeTurn reports whether the caller is to write the queue.
func (w *Writer) takeTurn() bool {
	w.claimed = false
	if w.writing {
		return false
	}
	if len(w.queue.frames) == 0 {
		w.rest()
		return false
	}
	w.writing = true
	return true
}

// Backlog returns the bytes that wait to be written.
func (w *Writer) Backlog() int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.backlog()
}

func (w *Writer) backlog() int { return len(w.queue.frames) + w.lent }

// Wait returns once at most backlog bytes wait to be written, or the connection
// has failed. With zero it also waits for the write in progress.
func (w *Writer) Wait(backlog int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for (w.writing || w.claimed) && (backlog == 0 || w.backlog() > backlog) {
		w.idle.Wait()
	}
}

// Drain returns once all that has been flushed is written, or the connection has failed.
func (w *Writer) Drain() { w.Wait(0) }

func (w *Writer) writeSoon() {
	runtime.Gosched()
	w.writeAll(batch{}, 0)
}

// writeAll writes b from offset n, and then the queue until it is empty.
func (w *Writer) writeAll(b batch, n int) {
	for {
		var err error
		if len(b.loans) > 0 {
			err = w.writeWithLoans(b)
		} else {
			err = w.write(b.frames[n:])
		}
		w.mu.Lock()
		if err != nil {
			w.fail()
		}
		w.recycle(b.frames)
		if len(w.queue.frames) == 0 {
			w.rest()
			w.mu.Unlock()
			return
		}
		b, n = w.take(), 0
		w.idle.Broadcast()
		w.mu.Unlock()
	}
}

func (w *Writer) write(b []byte) error {
	if w.direct != nil && len(b) > 0 {
		b = b[w.direct.write(b):]
	}
	if len(b) == 0 {
		return nil
	}
	defer w.conn.SetWriteDeadline(time.Time{}) //nolint:errcheck // the next write reports a closed connection
	for len(b) > 0 {
		if err := w.conn.SetWriteDeadline(time.Now().Add(stallTimeout)); err != nil {
			return err
		}
		n, err := w.conn.Write(b[:min(len(b), step)])
		if err != nil {
			return err
		}
		b = b[n:]
	}
	return nil
}

func (w *Writer) take() batch {
	b := w.queue
	w.queue, w.spare = batch{frames: w.spare}, nil
	return b
}

func (w *Writer) recycle(b []byte) {
	if b != nil && cap(b) <= keepBuffer {
		w.spare = b[:0]
	}
}

func (w *Writer) rest() {
	w.writing = false
	w.idle.Broadcast()
}

func (w *Writer) fail() {
	for i := range w.queue.loans {
		w.repay(&w.queue.loans[i])
	}
	w.failed, w.queue = true, batch{}
	Abort(w.conn)
}

// Abort closes a connection without waiting to say goodbye, as TLS would.
func Abort(conn net.Conn) {
	if secure, ok := conn.(interface{ NetConn() net.Conn }); ok {
		conn = secure.NetConn()
	}
	conn.Close()
}
