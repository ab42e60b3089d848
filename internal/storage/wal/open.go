package wal

import (
	"cmp"
	"errors"
	"io"
	iofs "io/fs"
	"path/filepath"
	"slices"

	"tuplespace.example/tsd/internal/storage/vfs"
)

const (
	firstSegmentSize   = 64 << 10
	defaultSegmentSize = 8 << 20
)

// Options tunes a log. They may differ from one Open to the next.
type Options struct {
	// SegmentSize is the length to which segment files grow, from at most 64 KiB
	// in a new log. It is rounded up to 4 KiB, and zero means 8 MiB. A commit
	// that is larger gets a segment of its own size.
	SegmentSize int64
}

// Open opens the log in dir, or creates it. It passes replay the records of the
// newest checkpoint and then those committed after it, all of which are durable
// when Open returns. A record is valid only during the call. The caller keeps
// other processes out of dir, as with vfs.Lock.
//
// After a *DamageError, ErrNewerFormat or an error from replay, nothing on disk
// has changed, and the caller must discard whatever was replayed.
func Open(fs vfs.FS, dir string, o Options, replay func(record []byte) error) (*Log, error) {
	l := &Log{fs: fs, dir: dir, segmentSize: cmp.Or(o.SegmentSize, defaultSegmentSize)}
	if err := l.open(replay); err != nil {
		if l.w.file != nil {
			l.w.file.Close()
		}
		return nil, err
	}
	return l, nil
}

// SetAside moves a damaged log to dir+".damaged", replacing any older one
// there, so that Open starts an empty log.
func SetAside(fs vfs.FS, dir string) error {
	dir = filepath.Clean(dir)
	if _, err := fs.List(dir); errors.Is(err, iofs.ErrNotExist) {
		return nil // A repeated call must not remove what the first one saved.
	}
	aside := dir + ".damaged"
	if err := fs.RemoveAll(aside); err != nil {
		return err
	}
	if err := fs.Rename(dir, aside); err != nil {
		return err
	}
	return fs.SyncDir(filepath.Dir(dir))
}

func (l *Log) open(replay func([]byte) error) error {
	names, err := l.fs.List(l.dir)
	if err != nil && !errors.Is(err, iofs.ErrNotExist) {
		return err
	}
	if !slices.Contains(names, manifestName) {
		return l.create(names)
	}
	data, err := vfs.ReadFile(l.fs, l.path(manifestName))
	if err != nil {
		return err
	}
	l.m, err = decodeManifest(l.path(manifestName), data)
	if err != nil {
		return err
	}
	l.w.salt = salt(l.m.id)
	if err := l.checkUnlisted(names, l.m.lastSegment()); err != nil {
		return err
	}
	var r reader
	defer r.close()
	t, err := l.replay(&r, replay)
	if err != nil {
		return err
	}
	if err := l.resume(&r, t); err != nil {
		return err
	}
	return l.removeUnlisted(names)
}

func (l *Log) create(names []string) error {
	if err := l.checkUnlisted(names, -1); err != nil {
		return err
	}
	if err := vfs.MkdirAll(l.fs, l.dir); err != nil {
		return err
	}
	l.m.id = int64(l.fs.Nonce())
	l.w.salt = salt(l.m.id)
	return l.startSegment(0)
}

// checkUnlisted makes sure that the manifest, whose last segment starts at last
// (-1 if there is no manifest), is not older than the other files. Nothing is
// committed to a segment before the manifest names it.
func (l *Log) checkUnlisted(names []string, last int64) error {
	var r reader
	defer r.close()
	for _, name := range names {
		_, used := parseName(name, checkpointPrefix)
		used = used && last < 0
		if start, ok := parseName(name, segmentPrefix); ok && start > last {
			if err := r.open(l.fs, l.path(name), 0, 0); err != nil {
				return err
			}
			b, err := r.bytes(sectorSize)
			if err != nil {
				return err
			}
			used = !isBlank(b) || last < 0 && start > 0
		}
		if used {
			return &DamageError{File: l.path(manifestName), Reason: "it is missing, or older than " + name}
		}
	}
	return nil
}

// replay reads the whole log, changing nothing, and leaves r in the last segment.
func (l *Log) replay(r *reader, replay func([]byte) error) (tail, error) {
	m := &l.m
	if m.number != 0 {
		if err := r.open(l.fs, l.path(m.name()), m.in(l.w.salt), 0); err != nil {
			return tail{}, err
		}
		if err := r.replayRange(0, m.size, replay); err != nil {
			return tail{}, err
		}
	}
	for i, start := range m.segments {
		end := m.durable
		if i+1 < len(m.segments) {
			end = m.segments[i+1]
		}
		if err := r.open(l.fs, l.path(segmentName(start)), l.w.salt, start); err != nil {
			return tail{}, err
		}
		// The first frame shows that this is the right file, even if the
		// checkpoint stands for all of its commits.
		if err := r.replayRange(start, start+sectorSize, replay); err != nil {
			return tail{}, err
		}
		from := max(start+sectorSize, m.pos)
		if err := r.replayRange(from, end, replay); err != nil {
			return tail{}, err
		}
		l.size.Add(end - from)
	}
	t, err := r.replayTail(m.durable, replay)
	if err == nil && m.flags&flagSealed != 0 && (t.torn || t.end > m.durable) {
		err = &DamageError{File: l.path(manifestName), Reason: "it is older than " + filepath.Base(r.path)}
	}
	l.size.Add(t.end - m.durable)
	return t, err
}

// resume makes what was replayed durable, and gets ready for the next commit.
func (l *Log) resume(r *reader, t tail) error {
	f, err := l.fs.Open(r.path, vfs.Write)
	if err != nil {
		return err
	}
	defer f.Close()
	// The last frame may be only in the page cache. If its sync failed, another
	// sync would skip it, so it is written again.
	if t.last < t.end {
		if err := rewrite(f, t.last-r.start, t.end-t.last); err != nil {
			return err
		}
	}
	// A run that died may not have synced the manifest that was just replayed.
	if err := l.fs.SyncDir(l.dir); err != nil {
		return err
	}
	l.m.advance(t.end)
	if t.doubtful && l.m.flags&flagSealed == 0 {
		l.m.flags |= flagDoubtful
	}
	l.m.flags &^= flagSealed
	l.doubtful, l.checkpoints = l.m.flags&flagDoubtful != 0, l.m.number
	l.w.start, l.w.end, l.w.size = r.start, t.end-r.start, blockFloor(r.size)
	if !t.torn && !t.doubtful {
		return l.reuseSegment(r)
	}
	if err := l.startSegment(0); err != nil {
		return err
	}
	return f.Truncate(t.end - r.start) // Only to give the space back.
}

func rewrite(f vfs.File, off, n int64) error {
	b := make([]byte, n)
	if _, err := f.ReadAt(b, off); err != nil {
		return err
	}
	if _, err := f.WriteAt(b, off); err != nil {
		return err
	}
	return f.Sync()
}

// reuseSegment goes on in the last segment, whose unused part is blank.
func (l *Log) reuseSegment(r *reader) (err error) {
	l.w.buf = vfs.AlignedBuffer(vfs.BlockSize)
	if _, err := r.file.ReadAt(l.w.buf, blockFloor(l.w.end)); err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	l.w.file, err = l.fs.Open(r.path, vfs.Write|vfs.Direct)
	if err != nil {
		return err
	}
	return l.updateManifest(func(*manifest) {}) // This breaks the seal.
}

// removeUnlisted removes the segments and checkpoints that a crash left behind.
func (l *Log) removeUnlisted(names []string) error {
	for _, name := range names {
		start, isSegment := parseName(name, segmentPrefix)
		number, isCheckpoint := parseName(name, checkpointPrefix)
		_, listed := slices.BinarySearch(l.m.segments, start)
		if isSegment && !listed || isCheckpoint && number != l.m.number {
			if err := l.fs.RemoveAll(l.path(name)); err != nil {
				return err
			}
		}
	}
	return nil
}
