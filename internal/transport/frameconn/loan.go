package frameconn

import (
	"bufio"
	"encoding/binary"
	"sync"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/transport/inflight"
)

const (
	// A result is copied into the queue if it is shorter than smallResult, or if the
	// queue then stays within shortQueue. A copy lets Flush write it at once.
	smallResult = 512
	shortQueue  = 16 << 10
)

// A loan is a reply's result, which is written from where it lies. So one result for
// many callers is in memory once.
type loan struct {
	at      int // its place among the batch's frames
	result  []byte
	account *inflight.Account
}

// SendReply is Send for a reply whose Result never changes. A large result is not
// copied, and counts in account until it has been written.
func (w *Writer) SendReply(m *wire.Reply, account *inflight.Account) {
	w.mu.Lock()
	defer w.mu.Unlock()
	size, start := len(m.Result), len(w.queue.frames)
	if size < smallResult || start+size <= shortQueue {
		w.enqueue(m)
		return
	}
	w.enqueue(&wire.Reply{ID: m.ID, Committed: m.Committed})
	if w.failed {
		return
	}
	// In every version, a reply ends with its result's length and bytes. So the last
	// byte is a length of zero, and only that and the frame's own length must change.
	frames := w.queue.frames
	frames = binary.AppendUvarint(frames[:len(frames)-1], uint64(size))
	binary.BigEndian.PutUint32(frames[start:], uint32(len(frames)-start-4+size))

	account.Borrow(m.Result)
	w.lent += size
	w.queue = batch{frames, append(w.queue.loans, loan{len(frames), m.Result, account})}
}

func (w *Writer) repay(l *loan) {
	l.account.Return(l.result)
	w.lent -= len(l.result)
	l.result = nil
	w.idle.Broadcast()
}

// gatherers join the short pieces of a batch, so that they share system calls.
var gatherers = sync.Pool{New: func() any { return bufio.NewWriterSize(nil, 64<<10) }}

// writeWithLoans repays every loan of b, even if a write fails.
func (w *Writer) writeWithLoans(b batch) error {
	out := gatherers.Get().(*bufio.Writer)
	defer gatherers.Put(out)
	out.Reset((*socket)(w))
	defer out.Reset(nil)
	from := 0
	for i := range b.loans {
		l := &b.loans[i]
		// After an error these do nothing, and Flush returns it.
		_, _ = out.Write(b.frames[from:l.at])
		_, _ = out.Write(l.result)
		from = l.at
		w.mu.Lock()
		w.repay(l)
		w.mu.Unlock()
	}
	_, _ = out.Write(b.frames[from:])
	return out.Flush()
}

// socket is a Writer as an io.Writer, for the goroutine that has its turn.
type socket Writer

func (s *socket) Write(b []byte) (int, error) {
	if err := (*Writer)(s).write(b); err != nil {
		return 0, err
	}
	return len(b), nil
}
