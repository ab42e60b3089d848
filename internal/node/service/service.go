// Package service is where every request enters a node, whichever protocol brought
// it. [Caller.Admit] checks its rights and compiles it, once.
//
// A binary client routes its own requests, so the driver admits them and runs them
// here. An HTTP caller does not, so a [Service] admits its requests and takes each to
// its server: in process if that is this node, and otherwise over a connection to the
// node that is. The package knows nothing of HTTP, or of how a request is decided.
package service

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc"
)

// recheckInterval is how long a wait may outlast its token.
const recheckInterval = 500 * time.Millisecond

// ErrStopping ends the calls that a node will not finish. Nothing has come of them.
var ErrStopping = wire.Errorf(wire.Unavailable, "this node is stopping; try again on another")

// Service runs the requests of callers who may ask any node. It is safe for
// concurrent use.
type Service struct {
	link   *rpc.Link
	logger *slog.Logger

	mu       sync.RWMutex // orders the start of a call and the end of stopping
	stopping context.Context
	stop     context.CancelFunc
	calls    sync.WaitGroup
	// takes counts the takes without a key that have been neither sent nor put back.
	takes     sync.WaitGroup
	takesOnce sync.Once
}

// New returns a Service that reaches the servers through a link of the node's own.
func New(link *rpc.Link, logger *slog.Logger) *Service {
	s := &Service{link: link, logger: logger}
	s.stopping, s.stop = context.WithCancel(context.Background())
	return s
}

// Do runs a request that does not wait. Its results are those of [rpc.Link.Do].
func (s *Service) Do(ctx context.Context, who *Caller, r *wire.Request) (wire.Result, error) {
	return s.run(ctx, who, r, 0, nil)
}

// Wait runs a request that waits for a match, for at most timeout. The wait also
// ends when the node stops, or the caller loses its right. The error says so only if
// nothing was taken: a take that came first is returned, and one that may have come
// first has the code Unknown.
func (s *Service) Wait(ctx context.Context, who *Caller, r *wire.Request, timeout time.Duration) (wire.Result, error) {
	return s.wait(ctx, who, r, timeout, nil)
}

func (s *Service) wait(ctx context.Context, who *Caller, r *wire.Request, timeout time.Duration, loan *rpc.Loan) (wire.Result, error) {
	r.Mode = wire.Wait
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer s.OnStop(func() { cancel(ErrStopping) })()
	if who.tokens != nil {
		recheckLater(ctx, cancel, who, &wire.Request{Op: r.Op, Space: r.Space})
	}
	result, err := s.run(ctx, who, r, timeout, loan)
	if errors.Is(err, context.Canceled) && ctx.Err() != nil {
		return result, context.Cause(ctx)
	}
	if err == nil && !r.Op.Writes() {
		// Only a take, which has happened, outlives its token.
		if err := who.Authorize(r); err != nil {
			return wire.Result{}, err
		}
	}
	return result, err
}

// recheckLater cancels ctx if, before it ends, the caller loses its right to r.
func recheckLater(ctx context.Context, cancel context.CancelCauseFunc, who *Caller, r *wire.Request) {
	time.AfterFunc(recheckInterval, func() {
		if ctx.Err() != nil {
			return
		}
		if err := who.Authorize(r); err != nil {
			cancel(err)
			return
		}
		recheckLater(ctx, cancel, who, r)
	})
}

func (s *Service) run(ctx context.Context, who *Caller, r *wire.Request, timeout time.Duration, loan *rpc.Loan) (wire.Result, error) {
	template, refusal := who.Admit(r)
	if refusal != nil {
		return wire.Result{}, refusal
	}
	if !s.enter(&s.calls) {
		return wire.Result{}, ErrStopping
	}
	defer s.calls.Done()
	result, err := s.link.Forward(ctx, r, template, timeout, loan)
	if errors.Is(err, rpc.ErrClosed) {
		return result, ErrStopping
	}
	return result, err
}

// enter adds one to a group, unless the service is stopping.
func (s *Service) enter(group *sync.WaitGroup) bool {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.stopping.Err() != nil {
		return false
	}
	group.Add(1)
	return true
}

// Stopping is closed once Stop has been called.
func (s *Service) Stopping() <-chan struct{} { return s.stopping.Done() }

// OnStop calls f in a goroutine once Stop has been called, unless cancel is called first.
func (s *Service) OnStop(f func()) (cancel func() bool) { return context.AfterFunc(s.stopping, f) }

// Stop refuses new calls, ends the waits, and returns once every call has its answer
// or ctx ends. A node calls it while its server still runs, since only a server can
// tell a waiting caller for certain that nothing was taken. The first Stop also waits
// for the takes that must be put back, whether or not ctx ends.
func (s *Service) Stop(ctx context.Context) {
	s.mu.Lock()
	s.stop()
	s.mu.Unlock()
	s.takesOnce.Do(func() {
		grace, cancel := context.WithTimeout(context.Background(), putBackGrace)
		defer cancel()
		awaitGroup(grace, &s.takes)
	})
	awaitGroup(ctx, &s.calls)
}

func awaitGroup(ctx context.Context, group *sync.WaitGroup) {
	done := make(chan struct{})
	go func() {
		group.Wait() // closing the link ends those that are left
		close(done)
	}()
	select {
	case <-done:
	case <-ctx.Done():
	}
}

// View returns the latest view of the cluster, and waits for the first.
func (s *Service) View(ctx context.Context, who *Caller) (*view.View, error) {
	if s.link.View() == nil {
		if _, err := s.Do(ctx, who, &wire.Request{Op: wire.OpPosition}); err != nil {
			return nil, err
		}
	}
	return s.link.View(), nil
}
