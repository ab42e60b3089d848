package wal

import "encoding/binary"

const (
	// MaxRecord is the most bytes in a record.
	MaxRecord = 64 << 20
	// MaxBatch is the most bytes in a commit.
	MaxBatch = 1 << 30

	// maxIdleBuffer is the largest buffer kept for reuse, so that one huge
	// commit does not hold its memory for ever.
	maxIdleBuffer = 4 << 20
)

// Batch is records that will be committed together, all or none. The zero
// value is an empty batch.
type Batch struct {
	data     []byte
	tooLarge bool
}

// Add copies in one record: the parts, joined. If it passes a limit, committing
// the batch fails with ErrTooLarge.
func (b *Batch) Add(parts ...[]byte) {
	n := 0
	for _, p := range parts {
		n += len(p)
	}
	b.data = binary.AppendUvarint(b.data, uint64(n))
	if n > MaxRecord || len(b.data)+n > MaxBatch {
		b.tooLarge = true
		return
	}
	for _, p := range parts {
		b.data = append(b.data, p...)
	}
}

// Len returns the batch's size in bytes, which is zero only if it is empty.
func (b *Batch) Len() int { return len(b.data) }

// Reset empties the batch for reuse.
func (b *Batch) Reset() {
	if cap(b.data) > maxIdleBuffer {
		b.data = nil
	}
	*b = Batch{data: b.data[:0]}
}

// cutRecord splits the first record from a frame's data.
func cutRecord(data []byte) (record, rest []byte, ok bool) {
	n, width := binary.Uvarint(data)
	if width <= 0 || n > uint64(len(data)-width) {
		return nil, nil, false
	}
	end := width + int(n)
	return data[width:end:end], data[end:], true
}
