// Package socket sends frames on a connection without ever blocking the sender.
// It knows nothing of what they say.
package socket

import (
	"net"
	"runtime"
	"sync"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
)

const (
	// MaxBacklog is the most bytes that may wait for a connection. Past it the
	// connection is closed.
	MaxBacklog = 256 << 20
	// stallTimeout is how long the other end may take over each step of bytes.
	stallTimeout = 30 * time.Second
	step         = 1 << 20
	// keepBuffer is the largest buffer that is kept for reuse.
	keepBuffer = 1 << 20
)

// Writer queues frames for a connection, and closes it if a write fails. It is
// safe for concurrent use. It has a goroutine only while it has a backlog.
type Writer struct {
	conn   net.Conn
	direct *direct // nil if conn cannot be written without blocking

	mu      sync.Mutex
	idle    sync.Cond
	encoder wire.Encoder
	queue   []byte
	spare   []byte
	writing bool // someone has the turn to write, and will take the queue
	failed  bool
}

// NewWriter returns a Writer for conn.
func NewWriter(conn net.Conn) *Writer {
	w := &Writer{conn: conn, direct: newDirectWriter(conn)}
	w.idle.L = &w.mu
	return w
}

// Send queues a message, and does not keep it. It goes out with the next flush.
func (w *Writer) Send(m wire.Message) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.failed {
		return
	}
	if w.queue = w.encoder.Append(w.queue, m); len(w.queue) > MaxBacklog {
		w.fail()
	}
}

// Flush sends what is queued. What the socket takes at once is written by the
// calling goroutine, which saves a wake-up on every message.
func (w *Writer) Flush() {
	if w.direct == nil {
		w.FlushSoon()
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.writing || len(w.queue) == 0 {
		return
	}
	w.writing = true
	b := w.take()
	w.mu.Unlock()
	n := w.direct.write(b)
	w.mu.Lock()
	if n < len(b) || len(w.queue) > 0 {
		go w.drain(b, n)
		return
	}
	w.recycle(b)
	w.rest()
}

// FlushSoon sends what is queued once other goroutines have had the chance to
// add to it, so that their messages share a system call.
func (w *Writer) FlushSoon() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.writing || len(w.queue) == 0 {
		return
	}
	w.writing = true
	go func() {
		runtime.Gosched()
		w.drain(nil, 0)
	}()
}

// Wait returns once at most backlog bytes are queued, or the connection has
// failed. With zero it also waits for the write in progress.
func (w *Writer) Wait(backlog int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for w.writing && (backlog == 0 || len(w.queue) > backlog) {
		w.idle.Wait()
	}
}

// drain writes b from offset n, and then the queue until it is empty.
func (w *Writer) drain(b []byte, n int) {
	for {
		err := w.write(b[n:])
		w.mu.Lock()
		if err != nil {
			w.fail()
		}
		w.recycle(b)
		if len(w.queue) == 0 {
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

func (w *Writer) take() []byte {
	b := w.queue
	w.queue, w.spare = w.spare, nil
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
	w.failed, w.queue = true, nil
	Abort(w.conn)
}

// Abort closes a connection without waiting to say goodbye, as TLS would.
func Abort(conn net.Conn) {
	if secure, ok := conn.(interface{ NetConn() net.Conn }); ok {
		conn = secure.NetConn()
	}
	conn.Close()
}
