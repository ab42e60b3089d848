package server

import (
	"errors"
	"fmt"
	"iter"
	"math"
	"sync/atomic"

	"tuplespace.example/tsd/internal/dataplane/replica"
	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/storage/datadir"
	"tuplespace.example/tsd/internal/storage/wal"
)

// Disk makes a Server's writes. It shares nothing with the Server, so a shell
// uses it without holding the server up. After any error the node must stop:
// what is on disk is then unknown, and another try could hide that.
type Disk struct {
	dir     *datadir.Dir
	options wal.Options
	// log is nil while a damaged one is still in its place.
	log *wal.Log

	free func() int64
	// measured is the log's size when free was last asked, and lastFree its answer.
	measured int64
	lastFree atomic.Int64
}

// Open starts a new incarnation of the node in dir, which has a view, and reads
// its log back. It fills in cfg's Self, Incarnation and Doubted.
//
// A damaged log is no error. The server then starts empty, and tells the manager.
func Open(dir *datadir.Dir, cfg Config, out Output) (*Server, *Disk, error) {
	cfg.Self = dir.ID()
	d := &Disk{dir: dir, free: cfg.FreeDisk, options: wal.Options{SegmentSize: cfg.Tuning.SegmentSize}}
	if d.free == nil {
		d.free = func() int64 { return math.MaxInt64 / 16 }
	}
	if d.options.SegmentSize == 0 {
		// Up to two segments are partly unused, which a small disk cannot afford.
		d.options.SegmentSize = min(max(d.free()/64, 256<<10), 8<<20)
	}
	s := newServer(cfg, dir.View(), out)
	var err error
	d.log, err = wal.Open(dir.FS, dir.LogPath(), d.options, s.replayer())
	_, damaged := errors.AsType[*wal.DamageError](err)
	if damaged || errors.Is(err, errReplay) {
		out.Mark("damaged log")
		s = newServer(cfg, dir.View(), out)
		s.journal.damage = fmt.Errorf("reading %s: %w", dir.LogPath(), err)
	} else if err != nil {
		return nil, nil, fmt.Errorf("reading %s: %w", dir.LogPath(), err)
	}
	s.cfg.Incarnation, s.cfg.Doubted, err = dir.Start(cfg.Background, d.log != nil && d.log.Doubtful())
	if err != nil {
		return nil, nil, errors.Join(err, d.closeLog())
	}
	for _, b := range s.buckets {
		b.flush()
	}
	s.budget.Opened()
	s.journal.segment, s.journal.imaged = d.options.SegmentSize, s.journal.image
	s.Measured(d.Measure())
	s.Pulse()
	s.manager.urgent = true
	return s, d, nil
}

// Damage returns why the log could not be read, until it has been replaced.
func (s *Server) Damage() error { return s.journal.damage }

// Incarnation returns the number of this run of the node.
func (s *Server) Incarnation() uint64 { return s.cfg.Incarnation }

// Self returns the node's record in the view, or nil until it is admitted.
func (s *Server) Self() *view.Node { return s.self }

var errReplay = errors.New("a record cannot be replayed")

func (s *Server) replayer() func([]byte) error {
	replayers := make([]replica.Replayer, len(s.buckets))
	for i, b := range s.buckets {
		replayers[i].Replica = b.replica
	}
	var coder codec.Coder
	var record replica.Record
	var sinceTrim int64
	return func(b []byte) error {
		err := coder.Decode(b, &record)
		if err == nil && record.Bucket >= len(replayers) {
			err = codec.ErrMalformed
		}
		if err == nil {
			err = replayers[record.Bucket].Replay(&record)
		}
		if err != nil {
			return fmt.Errorf("%w: %w", errReplay, err)
		}
		s.buckets[record.Bucket].Budget()
		sinceTrim += int64(len(b))
		if sinceTrim > s.logAllowance()/4 {
			sinceTrim = 0
			s.trimLogs()
		}
		return nil
	}
}

// Write makes w durable. If it returns a checkpoint, the shell steps that to its
// end, beside later writes, and then calls Server.Checkpointed.
func (d *Disk) Write(w *Write) (*Checkpoint, error) {
	if err := d.replaceDamaged(); err != nil {
		return nil, err
	}
	if w.batch != nil && w.batch.Len() > 0 && !w.instead {
		if err := d.log.Commit(w.batch); err != nil {
			return nil, err
		}
	}
	var c *Checkpoint
	if w.images != nil {
		file, err := d.log.BeginCheckpoint()
		if err != nil {
			return nil, err
		}
		c = newCheckpoint(file, w.images)
	}
	if w.instead {
		if err := c.finish(); err != nil {
			return nil, err
		}
		c = nil
	}
	// Asking for the free space is a system call, which small writes do without.
	const measureEvery = 128 << 10
	w.use = DiskUse{Checkpoint: d.log.CheckpointSize(), Logged: d.log.Size()}
	if w.images != nil || w.use.Logged-d.measured >= measureEvery {
		d.measured = w.use.Logged
		d.lastFree.Store(d.free())
	}
	w.use.Free = d.lastFree.Load()
	return c, nil
}

// Measure returns how the disk is used now. It is called between writes, or
// by whoever has just finished a Checkpoint.
func (d *Disk) Measure() DiskUse {
	use := DiskUse{Free: d.free()}
	d.lastFree.Store(use.Free)
	if d.log != nil {
		use.Checkpoint, use.Logged = d.log.CheckpointSize(), d.log.Size()
	}
	return use
}

// replaceDamaged starts an empty log. A server writes nothing until the manager
// has admitted it, and so has recorded that it holds nothing.
func (d *Disk) replaceDamaged() (err error) {
	if d.log != nil {
		return nil
	}
	if err := wal.SetAside(d.dir.FS, d.dir.LogPath()); err != nil {
		return err
	}
	d.log, err = wal.Open(d.dir.FS, d.dir.LogPath(), d.options, func([]byte) error { return errReplay })
	return err
}

// Close closes the log. With complete, which says that the server has nothing
// left to write, it also records that no acknowledged entry is missing from it.
func (d *Disk) Close(complete bool) error {
	if err := d.closeLog(); err != nil || !complete {
		return err
	}
	return d.dir.Stopped()
}

func (d *Disk) closeLog() error {
	if d.log == nil {
		return nil
	}
	return d.log.Close()
}

// Checkpoint is a snapshot of all buckets on its way to the disk.
type Checkpoint struct {
	file    *wal.Checkpoint
	next    func() (*replica.Record, bool)
	stop    func()
	scratch []byte
}

func newCheckpoint(file *wal.Checkpoint, images []iter.Seq[*replica.Record]) *Checkpoint {
	c := &Checkpoint{file: file}
	c.next, c.stop = iter.Pull(func(yield func(*replica.Record) bool) {
		for i, image := range images {
			for record := range image {
				if !yield(record) {
					return
				}
			}
			images[i] = nil
		}
	})
	return c
}

// Step writes one record or, when there are no more, finishes the checkpoint.
func (c *Checkpoint) Step() (done bool, err error) {
	record, ok := c.next()
	if !ok {
		return true, c.file.Finish()
	}
	c.scratch = codec.Append(c.scratch[:0], record)
	return false, c.file.Add(c.scratch)
}

// finish takes all the steps at once.
func (c *Checkpoint) finish() error {
	defer c.Close()
	for {
		done, err := c.Step()
		if done || err != nil {
			return err
		}
	}
}

// Close gives the checkpoint up, unless it has finished.
func (c *Checkpoint) Close() {
	c.stop()
	c.file.Abort()
}
