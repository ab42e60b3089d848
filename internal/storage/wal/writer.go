package wal

import "tuplespace.example/tsd/internal/storage/vfs"

const (
	// A sync of blocks that were written before changes no metadata, and takes
	// little more than half as long. So a small commit that reaches fresh blocks
	// carries zeroAhead bytes of zeros with it, for the next ones to overwrite.
	zeroAhead = 256 << 10
	// Beyond smallFrame, writing every block twice costs more than it saves.
	smallFrame = 64 << 10
	// A larger frame is written in pieces. That bounds the buffer, and the time
	// for which a checkpoint's large record keeps the disk from a commit.
	maxPiece = 1 << 20
)

// A writer appends frames to a file in whole blocks, as direct I/O requires.
type writer struct {
	file    vfs.File
	salt    salt
	start   int64  // the position of the file's first byte
	end     int64  // the offset after the last sector
	written int64  // the offset before which every block has been written
	size    int64  // the allocated length, or 0 for a file that grows
	buf     []byte // aligned; begins with the frames in the block that end is in
}

func blockFloor(n int64) int64 { return n &^ (vfs.BlockSize - 1) }
func blockCeil(n int64) int64  { return blockFloor(n + vfs.BlockSize - 1) }

// pos returns the position of the next frame.
func (w *writer) pos() int64 { return w.start + w.end }

// fits reports whether a frame, and the blank sector after it, have room.
func (w *writer) fits(frame int64) bool { return w.end+frame+sectorSize <= w.size }

// append makes data and more durable as one frame, with one write and one sync
// for each piece.
func (w *writer) append(data, more []byte) error {
	pos, frame := w.pos(), frameSize(len(data)+len(more))
	for done := int64(0); done < frame; done = w.pos() - pos {
		from, end := blockFloor(w.end), w.end+min(frame-done, maxPiece)
		to := blockCeil(end)
		if to > w.written && to < w.size && frame <= smallFrame {
			to = min(to+zeroAhead, w.size)
		}
		buf := w.buffer(int(to - from))
		encodeFrame(buf[w.end-from:end-from], w.salt, pos, done, data, more)
		clear(buf[end-from:])
		if _, err := w.file.WriteAt(buf, from); err != nil {
			return err
		}
		if err := w.file.Sync(); err != nil {
			return err
		}
		copy(buf, buf[blockFloor(end)-from:end-from])
		w.end, w.written = end, max(w.written, to)
	}
	return nil
}

// buffer returns n aligned bytes that begin with the last, partial block.
func (w *writer) buffer(n int) []byte {
	if n > len(w.buf) {
		grown := vfs.AlignedBuffer(n + n/4)
		copy(grown, w.buf[:w.end%vfs.BlockSize])
		w.buf = grown
	}
	return w.buf[:n]
}
