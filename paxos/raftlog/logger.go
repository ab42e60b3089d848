package raftlog

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"
)

const (
	// repeatAfter is how long a message is not repeated for.
	repeatAfter = time.Minute
	// snapshotFailed is the one complaint of raft's that needs an operator and
	// is reported in no other way: the log grows until it is mended.
	snapshotFailed = "failed to take snapshot"
)

// logger passes raft's complaints on, at debug level and rarely. Most describe
// a dead peer, many times a second, and the manager reports that once.
type logger struct {
	hclog.Logger // discards
	out          *slog.Logger

	mu   sync.Mutex
	last map[string]time.Time // raft's messages are constants, so this is bounded
}

func newLogger(out *slog.Logger) *logger {
	return &logger{Logger: hclog.NewNullLogger(), out: out, last: map[string]time.Time{}}
}

func (l *logger) With(...any) hclog.Logger     { return l }
func (l *logger) Warn(msg string, args ...any) { l.Error(msg, args...) }

func (l *logger) Error(msg string, args ...any) {
	level := slog.LevelDebug
	if msg == snapshotFailed {
		level = slog.LevelWarn
	}
	ctx := context.Background()
	if l.out.Enabled(ctx, level) && l.due(msg) {
		l.out.Log(ctx, level, "raft: "+msg, args...)
	}
}

func (l *logger) due(msg string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if last, ok := l.last[msg]; ok && time.Since(last) < repeatAfter {
		return false
	}
	l.last[msg] = time.Now()
	return true
}
