package wal

import (
	"errors"
	"fmt"
	"io"
	iofs "io/fs"

	"tuplespace.example/tsd/internal/storage/vfs"
)

const readAhead = 256 << 10

// A reader reads the frames of one file after another, reusing its buffers.
type reader struct {
	file        vfs.File
	path        string
	salt        salt
	start, size int64 // the position of the file's first byte, and its length

	window   []byte // the file's bytes from windowAt on
	windowAt int64
	frame    []byte
}

// open moves the reader on to a file that the manifest names.
func (r *reader) open(fs vfs.FS, path string, s salt, start int64) error {
	r.close()
	f, err := fs.Open(path, vfs.Read)
	if errors.Is(err, iofs.ErrNotExist) {
		return &DamageError{File: path, Reason: "the file is missing"}
	}
	if err != nil {
		return err
	}
	r.file, r.path, r.salt, r.start, r.window = f, path, s, start, r.window[:0]
	r.size, err = f.Size()
	return err
}

func (r *reader) close() {
	if r.file != nil {
		r.file.Close() // It was only read.
		r.file = nil
	}
}

// bytes returns the sector at pos, or as much of it as the file has.
func (r *reader) bytes(pos int64) ([]byte, error) {
	off := pos - r.start
	if off >= r.size {
		return nil, nil
	}
	if off < r.windowAt || off >= r.windowAt+int64(len(r.window)) {
		want := int(min(readAhead, r.size-off))
		if cap(r.window) < want {
			r.window = make([]byte, want)
		}
		n, err := r.file.ReadAt(r.window[:want], off)
		if err != nil && !errors.Is(err, io.EOF) {
			return nil, err
		}
		r.window, r.windowAt = r.window[:n], off
	}
	b := r.window[off-r.windowAt:]
	return b[:min(len(b), sectorSize)], nil
}

func (r *reader) damage(pos int64, reason string) *DamageError {
	return &DamageError{File: r.path, Offset: pos - r.start, Reason: reason}
}

// readFrame reads the frame at pos into r.frame, or says how it is broken.
func (r *reader) readFrame(pos int64) (broken *DamageError, err error) {
	r.frame = r.frame[:0]
	for at, length := pos, 0; at == pos || len(r.frame) < length; at += sectorSize {
		b, err := r.bytes(at)
		if err != nil {
			return nil, err
		}
		s := decodeSector(b, r.salt, at)
		if at == pos {
			length = s.length
		}
		if s.condition != sound || s.frame != pos || s.length != length {
			return r.damage(at, s.condition.String()), nil
		}
		r.frame = append(r.frame, s.data[:min(sectorData, length-len(r.frame))]...)
	}
	return nil, nil
}

// deliver passes replay the records of the frame just read from pos.
func (r *reader) deliver(pos int64, replay func([]byte) error) error {
	for data := r.frame; len(data) > 0; {
		record, rest, ok := cutRecord(data)
		if !ok {
			return r.damage(pos, "a record overruns its frame")
		}
		if err := replay(record); err != nil {
			return fmt.Errorf("replay %s at byte %d: %w", r.path, pos-r.start, err)
		}
		data = rest
	}
	return nil
}

// replayRange replays frames that are known to fill the range exactly.
func (r *reader) replayRange(pos, end int64, replay func([]byte) error) error {
	for pos < end {
		broken, err := r.readFrame(pos)
		if err != nil {
			return err
		}
		if broken != nil {
			return broken
		}
		next := pos + frameSize(len(r.frame))
		if next > end {
			return r.damage(pos, "a frame runs past the end that the manifest gives")
		}
		if err := r.deliver(pos, replay); err != nil {
			return err
		}
		pos = next
	}
	return nil
}

// A tail is the part of the last segment past the manifest's durable position.
type tail struct {
	last, end int64 // the positions of its last whole frame, and after it
	torn      bool  // part of a frame follows
	doubtful  bool  // something follows that is not a tear, or the file is cut
}

// replayTail replays the whole frames from pos on, and judges what follows.
func (r *reader) replayTail(pos int64, replay func([]byte) error) (tail, error) {
	t := tail{last: pos, end: pos}
	for {
		broken, err := r.readFrame(t.end)
		if err != nil {
			return t, err
		}
		if broken != nil {
			err := r.judge(&t, broken)
			return t, err
		}
		if err := r.deliver(t.end, replay); err != nil {
			return t, err
		}
		t.last, t.end = t.end, t.end+frameSize(len(r.frame))
	}
}

// judge applies the rules in the package comment to the sectors from t.end on.
func (r *reader) judge(t *tail, broken *DamageError) error {
	fileEnd, frameEnd := r.start+r.size, t.end
	for pos := t.end; pos < fileEnd; pos += sectorSize {
		b, err := r.bytes(pos)
		if err != nil {
			return err
		}
		s := decodeSector(b, r.salt, pos)
		switch {
		case s.condition == altered:
			return r.damage(pos, altered.String())
		case s.condition == sound && s.frame != t.end:
			return broken
		case s.condition == sound:
			t.torn, frameEnd = true, t.end+frameSize(s.length)
		case !isBlank(b):
			t.doubtful = true
		}
	}
	t.doubtful = t.doubtful || fileEnd < frameEnd+sectorSize
	return nil
}
