package backup

import (
	"errors"
	"io"
)

// Verify reads a whole backup, checks it and describes it. It holds one tuple,
// and the spaces' names, in memory.
func Verify(r io.Reader) (Summary, error) {
	d, err := newDecoder(r)
	for err == nil {
		_, err = d.next()
	}
	if !errors.Is(err, io.EOF) {
		return Summary{}, err
	}
	return d.tally.Summary, nil
}

// Reader yields the tuples that count in a verified backup.
type Reader struct {
	d    *decoder
	want Summary
	err  error
}

// NewReader reads from its start the backup for which Verify returned s.
func NewReader(r io.Reader, s Summary) (*Reader, error) {
	d, err := newDecoder(r)
	if err != nil {
		return nil, err
	}
	if d.tally.Cluster != s.Cluster || !d.tally.Created.Equal(s.Created) {
		return nil, ErrChanged
	}
	return &Reader{d: d, want: s}, nil
}

// Next returns the next tuple and its space, or io.EOF after the last. The
// tuple's Data is the caller's to keep.
func (r *Reader) Next() (space string, t Tuple, err error) {
	for r.err == nil {
		t, r.err = r.d.next()
		if errors.Is(r.err, io.EOF) && r.d.tally.checksum != r.want.checksum {
			r.err = ErrChanged
		}
		if r.err != nil {
			break
		}
		got, i := r.d.tally.current(), len(r.d.tally.Spaces)-1
		if i >= len(r.want.Spaces) || got.Name != r.want.Spaces[i].Name {
			r.err = ErrChanged
		} else if got.restarts == r.want.Spaces[i].restarts {
			t.Data = append([]byte{}, t.Data...)
			return got.Name, t, nil
		}
	}
	return "", Tuple{}, r.err
}
