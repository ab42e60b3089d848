package raftlog

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/hashicorp/raft"

	"tuplespace.example/tsd/paxos"
)

// maxCalls is how many futures may be unresolved at once.
const maxCalls = 256

// calls gives raft's futures a context. It follows each to its end, also
// after its caller has gone, because what it proposed may still commit.
type calls struct {
	open context.Context
	stop context.CancelFunc

	mu      sync.Mutex
	pending map[*call]struct{}
}

type call struct {
	done chan struct{}
	err  error
}

func newCalls() *calls {
	cs := &calls{pending: map[*call]struct{}{}}
	cs.open, cs.stop = context.WithCancel(context.Background())
	return cs
}

// do waits for the future that start returns. Starting may block too.
func (cs *calls) do(ctx context.Context, start func() raft.Future) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	c, err := cs.add()
	if err != nil {
		return err
	}
	go func() {
		c.err = translate(start().Error())
		cs.mu.Lock()
		delete(cs.pending, c)
		cs.mu.Unlock()
		close(c.done)
	}()
	if err := cs.wait(ctx, c.done); err != nil {
		return err
	}
	return c.err
}

func (cs *calls) add() (*call, error) {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	if cs.open.Err() != nil {
		return nil, paxos.ErrClosed
	}
	if len(cs.pending) >= maxCalls {
		return nil, paxos.ErrBusy
	}
	c := &call{done: make(chan struct{})}
	cs.pending[c] = struct{}{}
	return c, nil
}

func (cs *calls) unresolved() []*call {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	return slices.Collect(maps.Keys(cs.pending))
}

// drain waits for the futures that are unresolved now.
func (cs *calls) drain(ctx context.Context) error {
	for _, c := range cs.unresolved() {
		if err := cs.wait(ctx, c.done); err != nil {
			return err
		}
	}
	return nil
}

// wait waits for done, unless ctx ends or the log closes first.
func (cs *calls) wait(ctx context.Context, done <-chan struct{}) error {
	select {
	case <-done:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-cs.open.Done():
		return paxos.ErrClosed
	}
}

func translate(err error) error {
	switch {
	case errors.Is(err, raft.ErrNotLeader):
		return paxos.ErrNotLeader
	case errors.Is(err, raft.ErrLeadershipLost):
		return paxos.ErrLeadershipLost
	case errors.Is(err, raft.ErrRaftShutdown):
		return paxos.ErrClosed
	case errors.Is(err, raft.ErrLeadershipTransferInProgress), errors.Is(err, raft.ErrEnqueueTimeout):
		return paxos.ErrBusy
	case err != nil:
		return fmt.Errorf("consensus log: %w", err)
	}
	return nil
}

// signal wakes everyone who waits for something to change.
type signal struct {
	mu sync.Mutex
	ch chan struct{}
}

// next returns a channel that the next broadcast closes.
func (s *signal) next() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ch == nil {
		s.ch = make(chan struct{})
	}
	return s.ch
}

func (s *signal) broadcast() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ch != nil {
		close(s.ch)
		s.ch = nil
	}
}
