package engine

import (
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"tuplespace.example/tsd/paxos"
)

// Fault runs before each write to an engine's disk. By it a test makes the
// write slow, stuck or a failure. It may be nil.
type Fault func() error

// Disk watches an engine's writes, and knows when one is stuck or has failed.
type Disk struct {
	dir     string
	timeout time.Duration
	fault   Fault

	stuck    atomic.Int32 // the number of writes that have outlasted the timeout
	failOnce sync.Once
	failed   chan struct{}
	err      error // written before failed closes
}

// NewDisk returns the disk of a log with a complete configuration.
func NewDisk(cfg paxos.Config, fault Fault) *Disk {
	return &Disk{dir: cfg.Dir, timeout: cfg.Timeout, fault: fault, failed: make(chan struct{})}
}

// Write runs write, unless the disk has failed. The first failure is final,
// because a failed sync may have lost earlier writes that reads still show.
func (d *Disk) Write(write func() error) error {
	if err := d.Err(); err != nil {
		return err
	}
	overdue := time.AfterFunc(d.timeout, func() { d.stuck.Add(1) })
	var err error
	if d.fault != nil {
		err = d.fault()
	}
	if err == nil {
		err = write()
	}
	if !overdue.Stop() {
		d.stuck.Add(-1)
	}
	if err != nil {
		return d.Fail(err)
	}
	return nil
}

// Fail records that the disk cannot be trusted, and returns Err.
func (d *Disk) Fail(cause error) error {
	d.failOnce.Do(func() {
		d.err = fmt.Errorf("the disk failed under the consensus log in %s; mend it and start this node again: %w", d.dir, cause)
		close(d.failed)
	})
	return d.err
}

// Stuck reports whether a write has been under way for a failure timeout.
func (d *Disk) Stuck() bool { return d.stuck.Load() > 0 }

// Failed is closed by the first failure.
func (d *Disk) Failed() <-chan struct{} { return d.failed }

// Err returns the first failure, or nil.
func (d *Disk) Err() error {
	select {
	case <-d.failed:
		return d.err
	default:
		return nil
	}
}
