package client

import (
	"errors"
	"sync"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/tuplespace"
)

// A Job is a tuple that a worker has taken, for the length of one attempt. Its
// Attempts counts the earlier ones. It is safe for concurrent use.
type Job struct {
	Match
	tx *Tx

	mu      sync.Mutex
	results buffer
	spoiled error // why a result could not be added
	sealed  bool  // the handler has returned
}

// Out adds a result. If the handler succeeds, its results appear in the same
// step that removes the job; otherwise none does. A job can have 10,000 and 16
// MiB. An error from Out fails the attempt even if the handler ignores it.
func (j *Job) Out(fields ...any) error { return j.Put(fields) }

// Put is [Job.Out] with a [TTL] or a [Delay], which count from the commit.
func (j *Job) Put(tuple tuplespace.Tuple, options ...PutOption) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.sealed {
		return failf(ErrTxEnded, "the job's handler has returned")
	}
	err := j.results.stage(tuple, newPutSettings(options))
	if j.spoiled == nil {
		j.spoiled = err
	}
	return err
}

// seal returns the results, and refuses any more.
func (j *Job) seal() ([]wire.Put, error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.sealed = true
	return j.results.puts, j.spoiled
}

// HeldUntil returns a time until which no other worker can have the job, unless
// it is cancelled by force. The time moves on as the lease is renewed, and is in
// the past once the job is lost. The handler's context ends a little before it.
// Ask again for each use: Go compares times by a clock that stops during a suspend.
func (j *Job) HeldUntil() time.Time {
	if j.tx.Err() != nil {
		return time.Time{}
	}
	return j.tx.clock.deadline()
}

// GiveUp marks a handler's error as one that no further attempt would mend, so
// that the job becomes a dead letter at once. GiveUp(nil) is nil.
func GiveUp(err error) error {
	if err == nil {
		return nil
	}
	return hopeless{err}
}

type hopeless struct{ error }

func (h hopeless) Unwrap() error { return h.error }

func isHopeless(err error) bool { return errors.As(err, new(hopeless)) }
