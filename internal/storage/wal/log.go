package wal

import (
	"errors"
	"fmt"
	"path/filepath"
	"sync"
	"sync/atomic"

	"tuplespace.example/tsd/internal/storage/vfs"
)

// Log is an open log. It is safe for concurrent use.
//
// Once a file call has failed, every later call returns that error: what is on
// disk is then unknown, and only Open can find out.
type Log struct {
	fs          vfs.FS
	dir         string
	segmentSize int64
	doubtful    bool

	size          atomic.Int64
	checkpointed  atomic.Int64
	failure       atomic.Pointer[error]
	checkpointing atomic.Bool

	mu          sync.Mutex // held through a commit; a checkpoint never waits for it
	w           writer     // the last segment
	checkpoints int64      // the last checkpoint number given out

	manifestMu sync.Mutex // taken after mu
	m          manifest
}

// Commit makes the batch durable, with one write and one sync for each MiB.
// After a crash or an error the log holds all of the batch or none. It does not
// reset the batch.
func (l *Log) Commit(b *Batch) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := l.err(); err != nil || b.Len() == 0 {
		return err
	}
	if b.tooLarge {
		return ErrTooLarge
	}
	frame := frameSize(b.Len())
	if !l.w.fits(frame) {
		if err := l.startSegment(frame); err != nil {
			return l.fail(err)
		}
	}
	if err := l.w.append(b.data, nil); err != nil {
		return l.fail(err)
	}
	l.size.Add(frame)
	if frame > l.segmentSize {
		// A checkpoint keeps the last segment, and must not be left with one so large.
		return l.fail(l.startSegment(0))
	}
	return nil
}

// Size returns the bytes that the commits since the last BeginCheckpoint take
// on disk, counting those that Open replayed. It never waits for a commit.
func (l *Log) Size() int64 { return l.size.Load() }

// CheckpointSize returns the bytes that the last finished checkpoint takes on disk.
func (l *Log) CheckpointSize() int64 { return l.checkpointed.Load() }

// Doubtful reports whether Open dropped a tail that it could not prove to be a
// tear, so that committed records may be missing from the end. Every Open says
// so again until something is committed: a caller that must remember the doubt
// for longer puts it in its first commit.
func (l *Log) Doubtful() bool { return l.doubtful }

// Close seals the log, so that any later change to its end counts as damage. A
// log that has failed is closed without a seal. Calls on a Checkpoint must have
// returned first; one that is still open can then only be aborted.
func (l *Log) Close() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.w.file == nil {
		return l.err()
	}
	err := l.updateManifest(func(m *manifest) {
		m.advance(l.w.pos())
		m.flags |= flagSealed
	})
	err = errors.Join(err, l.w.file.Close())
	l.w.file, l.w.buf = nil, nil
	l.failure.CompareAndSwap(nil, &ErrClosed)
	return err
}

// startSegment moves on to a new segment with room for a frame of that size.
func (l *Log) startSegment(frame int64) error {
	start := l.w.pos()
	// Segments grow with the log's history, so a quiet node takes little room.
	size := min(max(firstSegmentSize, 2*start), l.segmentSize)
	size = blockCeil(max(size, frame+2*sectorSize))
	f, err := l.fs.Open(l.path(segmentName(start)), vfs.Create|vfs.Direct)
	if err != nil {
		return err
	}
	old := l.w.file
	l.w = writer{file: f, salt: l.w.salt, start: start, size: size, buf: l.w.buf}
	if old != nil {
		if err := old.Close(); err != nil {
			return err
		}
	}
	if err := f.Allocate(size); err != nil {
		return err
	}
	if err := l.w.append(nil, nil); err != nil {
		return err
	}
	if err := l.fs.SyncDir(l.dir); err != nil {
		return err
	}
	return l.updateManifest(func(m *manifest) {
		m.advance(start)
		m.durable = l.w.pos() // The empty frame is no commit, and ends no doubt.
		m.segments = append(m.segments, start)
	})
}

// updateManifest durably applies a change, unless the log has failed.
func (l *Log) updateManifest(change func(*manifest)) error {
	l.manifestMu.Lock()
	defer l.manifestMu.Unlock()
	if err := l.err(); err != nil {
		return err
	}
	change(&l.m)
	l.checkpointed.Store(l.m.size)
	return l.fail(vfs.WriteFile(l.fs, l.path(manifestName), l.m.encode()))
}

func (l *Log) path(name string) string { return filepath.Join(l.dir, name) }

func (l *Log) err() error {
	p := l.failure.Load()
	if p != nil {
		return *p
	}
	return nil
}

// fail makes err, unless it is nil, the end of the log. The first error stays.
func (l *Log) fail(err error) error {
	if err == nil {
		return nil
	}
	failure := fmt.Errorf("the log in %s can no longer be written: %w", l.dir, err)
	l.failure.CompareAndSwap(nil, &failure)
	return l.err()
}
