package wal

import (
	"encoding/binary"
	"errors"

	"tuplespace.example/tsd/internal/storage/vfs"
)

// A commit may queue behind whatever the disk is doing, so a checkpoint writes
// and frees only this much at a time.
const (
	checkpointFrame = 256 << 10
	removalStep     = 2 << 20
)

// Checkpoint is a checkpoint that is being written. It is for one goroutine at
// a time, which may run beside Commit. A failed file call fails the whole log.
type Checkpoint struct {
	log   *Log
	info  checkpoint
	w     writer
	batch Batch
	ended bool
}

// BeginCheckpoint starts a checkpoint that will stand for everything committed
// before this call. It does no I/O. Only one may be open at a time.
func (l *Log) BeginCheckpoint() (*Checkpoint, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := l.err(); err != nil {
		return nil, err
	}
	if l.checkpointing.Swap(true) {
		return nil, ErrCheckpointing
	}
	l.checkpoints++
	l.size.Store(0)
	info := checkpoint{number: l.checkpoints, pos: l.w.pos()}
	return &Checkpoint{log: l, info: info, w: writer{salt: info.in(l.w.salt)}}, nil
}

// Add copies in a record of up to MaxRecord bytes.
func (c *Checkpoint) Add(record []byte) error {
	if err := c.err(); err != nil {
		return err
	}
	if len(record) > MaxRecord {
		return ErrTooLarge
	}
	if c.batch.Len()+len(record) < checkpointFrame {
		c.batch.Add(record)
		return nil
	}
	// The record is written from where it is. One long copy cannot be preempted,
	// and would stop commits too if the garbage collector were waiting for it.
	c.batch.data = binary.AppendUvarint(c.batch.data, uint64(len(record)))
	return c.log.fail(c.flush(record))
}

// Finish makes the checkpoint durable and removes the files that it replaces.
// After a crash or an error the log has either this checkpoint or the last.
func (c *Checkpoint) Finish() error {
	if err := c.err(); err != nil {
		c.Abort()
		return err
	}
	defer c.end()
	return c.log.fail(c.finish())
}

// Abort gives the checkpoint up, and leaves the log as it was. After Finish it
// does nothing, so it can be deferred.
func (c *Checkpoint) Abort() {
	if c.ended {
		return
	}
	defer c.end()
	// Once the log is closed the name may be another's. Open removes leftovers.
	if c.w.file != nil && c.log.err() == nil {
		_ = c.log.fail(c.log.remove(c.info.name())) // The log's next call reports it.
	}
}

func (c *Checkpoint) err() error {
	if c.ended {
		return ErrClosed
	}
	return c.log.err()
}

func (c *Checkpoint) end() {
	if c.w.file != nil {
		c.w.file.Close() // Every write to it has been synced, or is unwanted.
	}
	c.ended, c.w, c.batch = true, writer{}, Batch{}
	c.log.checkpointing.Store(false)
}

// flush writes the batch, and more after it, as one frame.
func (c *Checkpoint) flush(more []byte) (err error) {
	if c.w.file == nil {
		c.w.file, err = c.log.fs.Open(c.log.path(c.info.name()), vfs.Create|vfs.Direct)
		if err != nil {
			return err
		}
	}
	defer c.batch.Reset()
	return c.w.append(c.batch.data, more)
}

func (c *Checkpoint) finish() error {
	l := c.log
	if err := c.flush(nil); err != nil {
		return err
	}
	if err := l.fs.SyncDir(l.dir); err != nil {
		return err
	}
	c.info.size = c.w.end
	var replaced []string
	if err := l.updateManifest(func(m *manifest) { replaced = m.adopt(c.info) }); err != nil {
		return err
	}
	for _, name := range replaced {
		if err := l.remove(name); err != nil {
			return err
		}
	}
	return nil
}

// adopt makes c the log's checkpoint, and returns the files no longer needed.
func (m *manifest) adopt(c checkpoint) (replaced []string) {
	if m.number != 0 {
		replaced = append(replaced, m.name())
	}
	for len(m.segments) > 1 && m.segments[1] <= c.pos {
		replaced = append(replaced, segmentName(m.segments[0]))
		m.segments = m.segments[1:]
	}
	m.checkpoint = c
	m.advance(c.pos)
	return replaced
}

// remove deletes a file a step at a time. Freeing a large one at once can hold
// up every sync on the disk, for the journal or for discards.
func (l *Log) remove(name string) error {
	f, err := l.fs.Open(l.path(name), vfs.Write)
	if err != nil {
		return err
	}
	size, err := f.Size()
	for err == nil && size > removalStep {
		size -= removalStep
		err = f.Truncate(size)
		if err == nil {
			err = f.Sync()
		}
	}
	if err := errors.Join(err, f.Close()); err != nil {
		return err
	}
	return l.fs.RemoveAll(l.path(name))
}
