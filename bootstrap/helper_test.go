package bootstrap

import (
	"bytes"
	"context"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"tuplespace.example/tsd/client"
)

// Whatever a test or an example closes must leave no goroutine.
func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var engines = []string{"raft", "multipaxos"}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// bounded returns a context that ends a test which would otherwise hang.
func bounded(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	return ctx
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for ctx := bounded(t); !holds(); {
		if !sleep(ctx, 10*time.Millisecond) {
			t.Fatalf("it never happened that %s", what)
		}
	}
}

// launch starts a node, by default on a free port and in a new directory.
func launch(t *testing.T, cfg Config) *Node {
	t.Helper()
	if cfg.Listen == "" {
		cfg.Listen = "127.0.0.1:0"
	}
	if cfg.DataDir == "" {
		cfg.DataDir = t.TempDir()
	}
	n, err := Start(cfg)
	check(t, err)
	t.Cleanup(func() {
		n.abrupt.Store(true)
		check(t, n.Close())
	})
	return n
}

func start(t *testing.T, cfg Config) *Node {
	t.Helper()
	n := launch(t, cfg)
	check(t, n.Ready(bounded(t)))
	return n
}

func dial(t *testing.T, addr string, options ...client.Option) *client.Client {
	t.Helper()
	c, err := client.Dial(bounded(t), []string{addr}, options...)
	check(t, err)
	t.Cleanup(func() { c.Close() })
	return c
}

func wantError(t *testing.T, err error, words string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		t.Errorf("got %v, want an error with %q", err, words)
	}
}

// logbook keeps what nodes log.
type logbook struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (l *logbook) Write(b []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(b)
}

func (l *logbook) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

func (l *logbook) logger(level slog.Level) *slog.Logger {
	return slog.New(slog.NewTextHandler(l, &slog.HandlerOptions{Level: level}))
}

func (l *logbook) await(t *testing.T, words string) {
	t.Helper()
	eventually(t, "the log said "+words, func() bool { return strings.Contains(l.String(), words) })
}
