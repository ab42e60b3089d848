//go:build unix

package integration

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/integration/internal/testcluster"
	"tuplespace.example/tsd/tuplespace"
)

// load keeps a cluster busy, and fails its test at any error or any tuple that is
// lost, doubled or out of order.
type load struct {
	t       *testing.T
	streams []*stream
	stop    chan struct{}
	workers sync.WaitGroup
	// mayBeFull makes it try again an out that a full cluster has refused.
	mayBeFull atomic.Bool
}

// stream is one space. A producer puts ("pass", i) with ("keep", i), and a
// consumer waits for each pass and takes it.
type stream struct {
	space      *client.Space
	put, taken atomic.Int64
}

const (
	// lastPass tells a consumer to stop.
	lastPass = -1
	// pace leaves the machine some time for the other tests.
	pace = 15 * time.Millisecond
)

// startLoad works on the given spaces and on six more, which fall in various buckets.
func startLoad(t *testing.T, cl *client.Client, spaces ...string) *load {
	t.Helper()
	l := &load{t: t, stop: make(chan struct{})}
	t.Cleanup(l.workers.Wait)
	for i := range 6 {
		spaces = append(spaces, fmt.Sprint("load-", i))
	}
	for _, name := range spaces {
		s := &stream{space: cl.Space(name)}
		l.streams = append(l.streams, s)
		l.run(name, func(ctx context.Context) error { return l.produce(ctx, s) })
		l.run(name, s.consume)
	}
	l.progress()
	return l
}

func (l *load) run(space string, f func(context.Context) error) {
	l.workers.Go(func() {
		if err := f(l.t.Context()); err != nil && l.t.Context().Err() == nil {
			l.t.Errorf("the load on %s: %v", space, err)
		}
	})
}

func (l *load) produce(ctx context.Context, s *stream) error {
	for {
		select {
		case <-l.stop:
			return s.space.Out(ctx, "pass", lastPass)
		case <-time.After(pace):
		}
		i := s.put.Load()
		_, err := s.space.PutAll(ctx, []tuplespace.Tuple{{"pass", i}, {"keep", i}})
		if errors.Is(err, client.ErrFull) && l.mayBeFull.Load() {
			continue
		} else if err != nil {
			return err
		}
		s.put.Add(1)
		_, ok, err := s.space.Rdp(ctx, "keep", i)
		if err != nil {
			return err
		} else if !ok {
			return fmt.Errorf("tuple %d was acknowledged, and a read misses it", i)
		}
	}
}

func (s *stream) consume(ctx context.Context) error {
	for {
		var i int64
		if _, err := s.space.In(ctx, "pass", &i); err != nil || i == lastPass {
			return err
		}
		want := s.taken.Add(1) - 1
		if i != want {
			return fmt.Errorf("took tuple %d, want %d", i, want)
		}
	}
}

// progress waits until tuples that are put from now on have been taken in every space.
func (l *load) progress() {
	l.t.Helper()
	var marks []int64
	for _, s := range l.streams {
		marks = append(marks, s.put.Load()+3)
	}
	for i, s := range l.streams {
		testcluster.Await(l.t, "progress in "+s.space.Name(), func() error {
			taken := s.taken.Load()
			if taken < marks[i] {
				return fmt.Errorf("%d tuples were put and %d taken, short of %d", s.put.Load(), taken, marks[i])
			}
			return nil
		})
	}
}

// finish stops the load once it has made more progress, and checks what is left.
func (l *load) finish() {
	l.t.Helper()
	l.progress()
	close(l.stop)
	ended := make(chan struct{})
	go func() {
		l.workers.Wait()
		close(ended)
	}()
	select {
	case <-ended:
	case <-time.After(testcluster.Timeout):
		l.t.Fatal("the load does not end")
	}
	for _, s := range l.streams {
		put, taken := s.put.Load(), s.taken.Load()
		if put != taken {
			l.t.Fatalf("in %s, %d tuples were put and %d taken", s.space.Name(), put, taken)
		}
	}
	l.audit(func(s *client.Space) *client.Space { return s })
}

// auditThrough checks a finished load again, through another client.
func (l *load) auditThrough(cl *client.Client) {
	l.t.Helper()
	l.audit(func(s *client.Space) *client.Space { return cl.Space(s.Name()) })
}

func (l *load) audit(through func(*client.Space) *client.Space) {
	l.t.Helper()
	for _, s := range l.streams {
		var kind string
		var i, want int64
		for _, err := range through(s.space).All(bounded(l.t), &kind, &i) {
			must(l.t, err)
			if kind != "keep" || i != want {
				l.t.Fatalf("%s holds (%s, %d) in place of (keep, %d)", s.space.Name(), kind, i, want)
			}
			want++
		}
		if want != s.put.Load() {
			l.t.Fatalf("%s holds %d tuples of %d", s.space.Name(), want, s.put.Load())
		}
	}
}
