package client_test

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"os"
	"testing"
	"time"

	"go.uber.org/goleak"

	"tuplespace.example/tsd/bootstrap"
	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/tuplespace"
)

// patience bounds whatever a test waits for.
const patience = 3 * time.Minute

// servers is a cluster of three, for the tests that do it no harm. They rely on its
// primaries staying, so its failure timeout is long: under the race detector, one
// test's batch of megabytes can keep a node silent for seconds.
var servers []string

func TestMain(m *testing.M) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	cluster, err := bootstrap.StartCluster(ctx, 3, bootstrap.Config{
		Sync: "background", FailureTimeout: 10 * time.Second, Logger: slog.New(slog.DiscardHandler),
	})
	cancel()
	if err != nil {
		log.Fatal(err)
	}
	servers = cluster.Addrs()
	code := m.Run()
	if err := errors.Join(cluster.Close(), goleak.Find()); err != nil {
		log.Fatal(err)
	}
	os.Exit(code)
}

// startCluster starts a cluster for one test.
func startCluster(t testing.TB, n int, cfg bootstrap.Config) *bootstrap.Cluster {
	t.Helper()
	cfg.Sync = "background"
	if cfg.Logger == nil {
		cfg.Logger = slog.New(slog.DiscardHandler)
	}
	cluster, err := bootstrap.StartCluster(bounded(t), n, cfg)
	check(t, err)
	t.Cleanup(func() { check(t, cluster.Close()) })
	return cluster
}

func bounded(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

// fixture is a client, and a space that no other test uses.
type fixture struct {
	*client.Space
	t      testing.TB
	ctx    context.Context
	addrs  []string
	client *client.Client
}

// setup lets the test run beside others, on the shared cluster.
func setup(t *testing.T) *fixture {
	t.Parallel()
	return setupAt(t, servers)
}

func setupAt(t testing.TB, addrs []string, options ...client.Option) *fixture {
	t.Helper()
	f := &fixture{t: t, ctx: bounded(t), addrs: addrs}
	return f.dial(rand.Text(), options)
}

// another returns the same space through a second client.
func (f *fixture) another(options ...client.Option) *fixture {
	f.t.Helper()
	return f.dial(f.Name(), options)
}

func (f *fixture) dial(space string, options []client.Option) *fixture {
	f.t.Helper()
	c, err := client.Dial(f.ctx, f.addrs, options...)
	check(f.t, err)
	f.t.Cleanup(func() { c.Close() })
	return &fixture{Space: c.Space(space), t: f.t, ctx: f.ctx, addrs: f.addrs, client: c}
}

func (f *fixture) out(fields ...any) uint64 {
	f.t.Helper()
	id, err := f.Put(f.ctx, fields)
	check(f.t, err)
	return id
}

// fill adds ("n", 0) to ("n", n-1).
func (f *fixture) fill(n int) {
	f.t.Helper()
	tuples := make([]tuplespace.Tuple, n)
	for i := range tuples {
		tuples[i] = tuplespace.Tuple{"n", i}
	}
	_, err := f.PutAll(f.ctx, tuples)
	check(f.t, err)
}

func (f *fixture) matches() []client.Match {
	f.t.Helper()
	matches, err := f.Read(f.ctx, 100, 0, tuplespace.Any, tuplespace.Rest)
	check(f.t, err)
	return matches
}

// holds checks the visible tuples, oldest first, in their text form.
func (f *fixture) holds(want ...string) {
	f.t.Helper()
	equal(f.t, texts(f.matches()), want)
}

func (f *fixture) info() client.SpaceInfo {
	f.t.Helper()
	spaces, err := f.client.Spaces(f.ctx)
	check(f.t, err)
	for _, s := range spaces {
		if s.Name == f.Name() {
			return s
		}
	}
	return client.SpaceInfo{}
}

func (f *fixture) awaitWaiters(n int) {
	f.t.Helper()
	eventually(f.t, fmt.Sprint(n, " waiters"), func() bool { return f.info().Waiters == n })
}

// outcome is what a take returned.
type outcome struct {
	tuple tuplespace.Tuple
	err   error
}

// start runs a take in the background.
func start(ctx context.Context, in func(context.Context, ...any) (tuplespace.Tuple, error), template ...any) <-chan outcome {
	done := make(chan outcome, 1)
	go func() {
		tuple, err := in(ctx, template...)
		done <- outcome{tuple, err}
	}()
	return done
}

func texts(matches []client.Match) (all []string) {
	for _, m := range matches {
		all = append(all, m.Tuple.String())
	}
	return all
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func is(t testing.TB, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got error %v, want %q", err, want)
	}
}

// equal compares two values as they print.
func equal(t testing.TB, got, want any) {
	t.Helper()
	if fmt.Sprint(got) != fmt.Sprint(want) {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting for", what)
		}
	}
}

func receive[T any](t testing.TB, ch <-chan T) (v T) {
	t.Helper()
	select {
	case v = <-ch:
	case <-time.After(patience):
		t.Fatal("gave up waiting")
	}
	return v
}
