package engine

import (
	"fmt"
	"log/slog"
	"sync/atomic"

	"tuplespace.example/tsd/paxos"
)

// Complete returns c with its defaults filled in, or what is wrong with it.
func Complete(c paxos.Config) (paxos.Config, error) {
	if c.Timeout == 0 {
		c.Timeout = paxos.DefaultTimeout
	}
	if c.Logger == nil {
		c.Logger = slog.New(slog.DiscardHandler)
	}
	if c.OnLeader == nil {
		c.OnLeader = func() {}
	}
	if c.OnFailure == nil {
		c.OnFailure = func(error) {}
	}
	if c.ID == 0 || c.Dir == "" || c.Machine == nil || c.Transport == nil {
		return c, fmt.Errorf("%w: ID, Dir, Machine and Transport must all be set", paxos.ErrInvalid)
	}
	if c.Timeout < paxos.MinTimeout {
		return c, fmt.Errorf("%w: a failure timeout of %v is too short; use at least %v", paxos.ErrInvalid, c.Timeout, paxos.MinTimeout)
	}
	return c, nil
}

// LeaderReporter tells a log's owner of changes of leader. The zero value is ready.
type LeaderReporter struct{ last atomic.Uint64 }

// Report says that the node now follows leader, or nobody if that is zero.
// A leader that was only forgotten for a moment is not logged again.
func (r *LeaderReporter) Report(cfg *paxos.Config, leader uint64) {
	cfg.OnLeader()
	if leader != 0 && r.last.Swap(leader) != leader {
		cfg.Logger.Info("the managers have a leader", "leader", fmt.Sprintf("%016x", leader))
	}
}
