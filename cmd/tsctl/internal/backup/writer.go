package backup

import (
	"bufio"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
)

var (
	errNoSpace = errors.New("backup: no space has been begun")
	errClosed  = errors.New("backup: the writer is closed")
)

// Writer writes a backup. After any error every later call fails, so a file
// that lacks something never gets the end record that would make it valid.
type Writer struct {
	w     *bufio.Writer
	tally tally
	sum   uint32
	buf   []byte
	err   error
}

// NewWriter starts a backup on w.
func NewWriter(w io.Writer, h Header) (*Writer, error) {
	if len(h.Cluster) > MaxName {
		return nil, fmt.Errorf("backup: a cluster ID of %d bytes is over the limit of %d", len(h.Cluster), MaxName)
	}
	b := &Writer{w: bufio.NewWriterSize(w, bufferSize)}
	b.tally.Header = h
	b.buf = le.AppendUint32([]byte(magic), NewestVersion)
	b.emit()
	if err := b.record(kindHeader, le.AppendUint64(nil, uint64(h.Created.UnixNano())), []byte(h.Cluster)); err != nil {
		return nil, err
	}
	return b, nil
}

// BeginSpace ends the current space, if any, and starts another.
func (w *Writer) BeginSpace(name string) error {
	if !w.tally.begin(name) {
		return w.fail(fmt.Errorf("backup: space %.255q is repeated, or its name is over %d bytes", name, MaxName))
	}
	return w.record(kindSpace, nil, []byte(name))
}

// Add appends a tuple to the current space. A TTL below zero is stored as zero.
func (w *Writer) Add(t Tuple) error {
	if len(w.tally.Spaces) == 0 {
		return w.fail(errNoSpace)
	}
	if len(t.Data) > MaxTuple {
		return w.fail(fmt.Errorf("backup: tuple %d has %d bytes, over the limit of %d", t.ID, len(t.Data), MaxTuple))
	}
	ttl := int64(noTTL)
	if t.HasTTL {
		ttl = int64(max(t.TTL, 0))
	}
	var fields [tupleFields + delayFields]byte
	le.PutUint64(fields[0:], t.ID)
	le.PutUint64(fields[8:], uint64(ttl))
	le.PutUint32(fields[16:], t.Attempts)
	w.tally.add(t)
	if t.Delay <= 0 {
		return w.record(kindTuple, fields[:tupleFields], t.Data)
	}
	le.PutUint64(fields[tupleFields:], uint64(t.Delay))
	if t.BackingOff {
		fields[tupleFields+8] = 1
	}
	return w.record(kindDelayed, fields[:], t.Data)
}

// RestartSpace voids the current space's tuples so far, so that a space whose
// reading was interrupted can be written again from its first tuple.
func (w *Writer) RestartSpace() error {
	if len(w.tally.Spaces) == 0 {
		return w.fail(errNoSpace)
	}
	w.tally.restart()
	return w.record(kindRestart, nil, nil)
}

// Close marks the backup complete and flushes it, so it must not be called for
// one that was given up. It neither syncs nor closes the underlying writer.
func (w *Writer) Close() error {
	if err := w.record(kindEnd, w.tally.totals(), nil); err != nil {
		return err
	}
	if err := w.w.Flush(); err != nil {
		return w.fail(err)
	}
	w.err = errClosed
	return nil
}

func (w *Writer) record(kind byte, fields, data []byte) error {
	w.buf = le.AppendUint32(append(w.buf[:0], kind), uint32(len(fields)+len(data)))
	w.emit()
	w.buf = append(append(w.buf[:0], fields...), data...)
	w.emit()
	return w.err
}

// emit writes w.buf and a checksum.
func (w *Writer) emit() {
	if w.err == nil {
		w.sum = crc32.Update(w.sum, castagnoli, w.buf)
		w.buf = le.AppendUint32(w.buf, w.sum)
		_, w.err = w.w.Write(w.buf)
	}
}

func (w *Writer) fail(err error) error {
	if w.err == nil {
		w.err = err
	}
	return w.err
}
