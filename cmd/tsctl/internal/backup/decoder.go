package backup

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"
	"time"
)

// A decoder checks a file's records and tallies them.
type decoder struct {
	r      *bufio.Reader
	tally  tally
	sum    uint32
	offset int64 // of the next byte
	start  int64 // of the current record
	buf    []byte
}

// newDecoder reads as far as the end of the header.
func newDecoder(r io.Reader) (*decoder, error) {
	d := &decoder{r: bufio.NewReaderSize(r, bufferSize)}
	b, err := d.r.Peek(len(magic))
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	if len(b) == 0 || !bytes.HasPrefix([]byte(magic), b) {
		return nil, ErrNotBackup
	}
	b, err = d.read(len(magic) + 4)
	if err != nil {
		return nil, err
	}
	v := le.Uint32(b[len(magic):])
	if v > NewestVersion {
		return nil, fmt.Errorf("%w (it has version %d, and this reads %d)", ErrNewerVersion, v, NewestVersion)
	}
	kind, body, err := d.record()
	if err != nil {
		return nil, err
	}
	if v == 0 || kind != kindHeader || len(body) < 8 || len(body) > 8+MaxName {
		return nil, d.damaged("the header is malformed")
	}
	d.tally.Header = Header{Cluster: string(body[8:]), Created: time.Unix(0, int64(le.Uint64(body))).UTC()}
	return d, nil
}

// next returns the next tuple, void or not, or io.EOF at a sound end. The
// tuple's Data lasts until the next call.
func (d *decoder) next() (Tuple, error) {
	for {
		kind, body, err := d.record()
		if err != nil {
			return Tuple{}, err
		}
		inSpace := len(d.tally.Spaces) > 0
		switch {
		case kind == kindTuple && inSpace && len(body) >= tupleFields:
			return d.tuple(body, Tuple{Data: body[tupleFields:]})
		case kind == kindDelayed && inSpace && len(body) >= tupleFields+delayFields:
			return d.delayed(body)
		case kind == kindRestart && inSpace && len(body) == 0:
			d.tally.restart()
		case kind == kindSpace:
			if !d.tally.begin(string(body)) {
				return Tuple{}, d.damaged("a space is repeated, or its name is too long")
			}
		case kind == kindEnd:
			return Tuple{}, d.end(body)
		default:
			return Tuple{}, d.damaged("a record is malformed or out of place")
		}
	}
}

func (d *decoder) delayed(body []byte) (Tuple, error) {
	delay, backingOff := time.Duration(le.Uint64(body[tupleFields:])), body[tupleFields+8]
	if delay <= 0 || backingOff > 1 {
		return Tuple{}, d.damaged("a delay is malformed")
	}
	return d.tuple(body, Tuple{Data: body[tupleFields+delayFields:], Delay: delay, BackingOff: backingOff == 1})
}

// tuple completes t with the fields that every tuple's record starts with.
func (d *decoder) tuple(body []byte, t Tuple) (Tuple, error) {
	t.ID, t.Attempts = le.Uint64(body), le.Uint32(body[16:])
	ttl := time.Duration(le.Uint64(body[8:]))
	switch {
	case len(t.Data) > MaxTuple:
		return Tuple{}, d.damaged("a tuple is too long")
	case ttl >= 0:
		t.HasTTL, t.TTL = true, ttl
	case ttl != noTTL:
		return Tuple{}, d.damaged("a TTL is negative")
	}
	d.tally.add(t)
	return t, nil
}

func (d *decoder) end(totals []byte) error {
	if !bytes.Equal(totals, d.tally.totals()) {
		return d.damaged("the totals do not match the contents")
	}
	d.tally.checksum, d.start = d.sum, d.offset
	if _, err := d.r.ReadByte(); err != nil {
		return err // io.EOF, if all is well
	}
	return d.damaged("there is more after the end")
}

func (d *decoder) record() (kind byte, body []byte, err error) {
	d.start = d.offset
	head, err := d.read(5)
	if err != nil {
		return 0, nil, err
	}
	kind, length := head[0], le.Uint32(head[1:])
	if length > tupleFields+delayFields+MaxTuple {
		return 0, nil, d.damaged("a record is too long")
	}
	body, err = d.read(int(length))
	return kind, body, err
}

// read returns the next n bytes, if the checksum after them is right.
func (d *decoder) read(n int) ([]byte, error) {
	d.buf = slices.Grow(d.buf[:0], n+4)[:n+4]
	got, err := io.ReadFull(d.r, d.buf)
	d.offset += int64(got)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, fmt.Errorf("%w: it ends after %d bytes, without its end record", ErrTruncated, d.offset)
	}
	if err != nil {
		return nil, err
	}
	d.sum = crc32.Update(d.sum, castagnoli, d.buf[:n])
	if d.sum != le.Uint32(d.buf[n:]) {
		return nil, d.damaged("a checksum does not match")
	}
	return d.buf[:n], nil
}

func (d *decoder) damaged(reason string) error {
	return fmt.Errorf("%w at byte %d: %s", ErrDamaged, d.start, reason)
}
