package wal

import (
	"fmt"
	"hash/crc32"
	"strconv"
	"strings"
)

const (
	format = 1
	magic  = "tsd-log\n"

	manifestName     = "manifest"
	segmentPrefix    = "segment-"
	checkpointPrefix = "checkpoint-"

	flagSealed   = 1 << 0
	flagDoubtful = 1 << 1

	// maxField keeps sums of the manifest's fields from overflowing.
	maxField = 1 << 62
)

// A manifest is the root of a log. Its fields are stored in this order.
type manifest struct {
	id      int64
	flags   int64
	durable int64 // everything before this position was committed
	checkpoint
	segments []int64 // where each starts, in order; never empty
}

// A checkpoint describes a checkpoint file.
type checkpoint struct {
	number int64 // 0 if the log has none
	pos    int64 // it stands for the commits before this position
	size   int64
}

func segmentName(pos int64) string  { return fmt.Sprintf("%s%016x", segmentPrefix, pos) }
func (c checkpoint) name() string   { return fmt.Sprintf("%s%016x", checkpointPrefix, c.number) }
func (c checkpoint) in(s salt) salt { return s.with(-c.number).with(c.pos) }

// parseName returns the number in the name of a file of the given kind.
func parseName(name, prefix string) (int64, bool) {
	digits, ok := strings.CutPrefix(name, prefix)
	n, err := strconv.ParseUint(digits, 16, 63)
	return int64(n), ok && len(digits) == 16 && err == nil
}

func (m *manifest) lastSegment() int64 { return m.segments[len(m.segments)-1] }

// advance notes that commits reach pos. A doubt lasts until there is a new one.
func (m *manifest) advance(pos int64) {
	if pos > m.durable {
		m.durable = pos
		m.flags &^= flagDoubtful
	}
}

func (m *manifest) encode() []byte {
	b := le.AppendUint32([]byte(magic), format)
	for _, n := range append([]int64{m.id, m.flags, m.durable, m.number, m.pos, m.size}, m.segments...) {
		b = le.AppendUint64(b, uint64(n))
	}
	return le.AppendUint32(b, crc32.Checksum(b, castagnoli))
}

func decodeManifest(path string, b []byte) (manifest, error) {
	const head, fixedFields = len(magic) + 4, 6
	end := len(b) - 4
	if end < head || string(b[:len(magic)]) != magic || le.Uint32(b[end:]) != crc32.Checksum(b[:end], castagnoli) {
		return manifest{}, &DamageError{File: path, Reason: "it fails its checksum"}
	}
	version := le.Uint32(b[len(magic):])
	if version > format {
		return manifest{}, fmt.Errorf("%s is in format %d: %w", path, version, ErrNewerFormat)
	}
	var f []int64
	for b = b[head:end]; len(b) >= 8; b = b[8:] {
		f = append(f, int64(le.Uint64(b)))
	}
	if version == format && len(b) == 0 && len(f) > fixedFields {
		m := manifest{f[0], f[1], f[2], checkpoint{f[3], f[4], f[5]}, f[fixedFields:]}
		if m.consistent() {
			return m, nil
		}
	}
	return manifest{}, &DamageError{File: path, Reason: "its fields contradict each other"}
}

func (m *manifest) consistent() bool {
	previous := int64(-1)
	for _, start := range m.segments {
		if start <= previous || start%sectorSize != 0 {
			return false
		}
		previous = start
	}
	// The second segment can start just where a finished checkpoint stands.
	return m.number >= 0 && m.number < maxField && m.durable < maxField && m.size >= 0 &&
		m.pos%sectorSize == 0 && m.durable%sectorSize == 0 &&
		m.segments[0] <= m.pos && m.pos <= m.durable && m.lastSegment() < m.durable &&
		(len(m.segments) == 1 || m.pos <= m.segments[1])
}
