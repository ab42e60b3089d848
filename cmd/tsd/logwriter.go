package main

import (
	"bytes"
	"io"
	"log/slog"
	"sync/atomic"
	"time"
)

const (
	// logQueue is how many lines may wait for a reader that has stopped.
	logQueue = 4096
	// flushTimeout is how long the exit waits for such a reader.
	flushTimeout = time.Second
)

// logWriter writes lines from a goroutine of its own, and drops those for which it
// has no room. The node logs while it holds its lock, so a full pipe or a paused
// terminal would otherwise stop it.
type logWriter struct {
	queue   chan logItem
	dropped atomic.Int64
}

// logItem is a line, or a request to be told when those before it are written.
type logItem struct {
	line    []byte
	flushed chan struct{}
}

func newLogWriter(out io.Writer) *logWriter {
	w := &logWriter{queue: make(chan logItem, logQueue)}
	go w.run(out)
	return w
}

// Write takes one line. It never blocks, and never fails.
func (w *logWriter) Write(line []byte) (int, error) {
	select {
	case w.queue <- logItem{line: bytes.Clone(line)}:
	default:
		w.dropped.Add(1)
	}
	return len(line), nil
}

func (w *logWriter) run(out io.Writer) {
	direct := slog.New(slog.NewTextHandler(out, nil))
	for item := range w.queue {
		if item.line != nil {
			_, _ = out.Write(item.line) // there is nowhere to report a failure
		}
		if len(w.queue) == 0 && w.dropped.Load() > 0 {
			direct.Warn("dropped lines of this log, because its reader was too slow", "lines", w.dropped.Swap(0))
		}
		if item.flushed != nil {
			close(item.flushed)
		}
	}
}

// flush waits until what is queued is written, or for flushTimeout.
func (w *logWriter) flush() {
	timeout, flushed := time.After(flushTimeout), make(chan struct{})
	select {
	case w.queue <- logItem{flushed: flushed}:
	case <-timeout:
		return
	}
	select {
	case <-flushed:
	case <-timeout:
	}
}
