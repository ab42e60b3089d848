//go:build unix

package testcluster

import (
	"sync"
	"time"
)

// Disk makes a node's disk slow or stuck. It holds the node's writes up in the
// kernel, so the binary is the one that ships, and every file is affected.
type Disk struct {
	mu    sync.Mutex
	delay time.Duration
	// freed is nil unless the disk is stuck, and is closed when that ends.
	freed chan struct{}
}

// ControlDisks gives a Disk to each node that is added from now on. It skips the
// test if it cannot.
func (c *Cluster) ControlDisks() { c.controlsDisks = true }

// Slow makes every durable write take longer by d.
func (d *Disk) Slow(by time.Duration) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.delay = by
}

// Stick makes every durable write wait until Mend.
func (d *Disk) Stick() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.freed == nil {
		d.freed = make(chan struct{})
	}
}

// Mend makes the disk healthy.
func (d *Disk) Mend() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.freed != nil {
		close(d.freed)
	}
	d.delay, d.freed = 0, nil
}

// hindrance returns what a write that starts now must wait through, or nil.
func (d *Disk) hindrance() (wait func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	delay, freed := d.delay, d.freed
	switch {
	case freed != nil:
		return func() { <-freed }
	case delay > 0:
		return func() { time.Sleep(delay) }
	}
	return nil
}

// attachDisk makes a Disk for the processes that a namespace will start.
func (c *Cluster) attachDisk(ns *namespace) *Disk {
	c.t.Helper()
	d := new(Disk)
	attached := make(chan error)
	ns.jobs <- func() { attached <- interceptWrites(d) }
	if err := <-attached; err != nil {
		unable(c.t, "this test needs seccomp's notifications, of Linux 5.19 or later: "+err.Error())
	}
	c.undo = append(c.undo, d.Mend)
	return d
}
