package wal

import (
	"encoding/binary"
	"hash/crc32"

	"tuplespace.example/tsd/internal/storage/vfs"
)

const (
	sectorSize   = vfs.SectorSize
	sectorHeader = 16
	sectorData   = sectorSize - sectorHeader
)

var (
	le         = binary.LittleEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// frameSize returns the bytes that a frame with n bytes of records takes.
func frameSize(n int) int64 {
	return max(1, (int64(n)+sectorData-1)/sectorData) * sectorSize
}

// A salt makes tags differ between logs, and between checkpoints and segments.
type salt uint64

// with returns a salt that depends on every bit of s and of n.
func (s salt) with(n int64) salt {
	const golden = 0x9e3779b97f4a7c15
	x := uint64(s)*golden + uint64(n)
	x = (x ^ x>>32) * golden
	x = (x ^ x>>29) * golden
	return salt(x ^ x>>32)
}

// tag returns the tag for a position. It has a bit set in two bytes, so that a
// written sector is never blank, even with one byte damaged.
func (s salt) tag(pos int64) uint32 { return uint32(s.with(pos)) | 0x0101 }

func checksum(tag uint32, sector []byte) uint32 {
	return crc32.Update(tag, castagnoli, sector[8:sectorSize])
}

// encodeFrame fills dst with sectors of the frame at pos, from its byte skip on.
// The frame's records are data and more, joined.
func encodeFrame(dst []byte, s salt, pos, skip int64, data, more []byte) {
	length, index := uint32(len(data)+len(more)), uint32(skip/sectorSize)
	done := int(index) * sectorData
	data, more, pos = data[min(done, len(data)):], more[max(done-len(data), 0):], pos+skip
	for ; len(dst) > 0; index++ {
		b, tag := dst[:sectorSize], s.tag(pos)
		n := copy(b[sectorHeader:], data)
		m := copy(b[sectorHeader+n:], more)
		clear(b[sectorHeader+n+m:])
		le.PutUint32(b, tag)
		le.PutUint32(b[8:], length)
		le.PutUint32(b[12:], index)
		le.PutUint32(b[4:], checksum(tag, b))
		dst, data, more, pos = dst[sectorSize:], data[n:], more[m:], pos+sectorSize
	}
}

// A condition is what a sector turned out to be.
type condition uint8

const (
	sound   condition = iota
	blank             // never written
	altered           // written here, and changed since
	garbage           // nothing shows that it was written here
	absent            // past the end of the file
)

func (c condition) String() string {
	return [...]string{
		sound:   "a sector is out of sequence",
		blank:   "a committed sector is blank",
		altered: "a sector fails its checksum",
		garbage: "a sector is overwritten, or belongs elsewhere",
		absent:  "the file is cut short",
	}[c]
}

// A sector is a decoded sector. The other fields are set only if it is sound.
type sector struct {
	condition condition
	frame     int64 // the position of its frame
	length    int   // of its frame's records
	data      []byte
}

// decodeSector judges b, which is short at the end of a file, as the sector at pos.
func decodeSector(b []byte, s salt, pos int64) sector {
	if len(b) < sectorSize {
		return sector{condition: absent}
	}
	if isBlank(b) {
		return sector{condition: blank}
	}
	tag := s.tag(pos)
	tagged := le.Uint32(b) == tag
	summed := le.Uint32(b[4:]) == checksum(tag, b)
	length, index := le.Uint32(b[8:]), le.Uint32(b[12:])
	switch {
	case tagged && summed && length <= MaxBatch:
		return sector{sound, pos - int64(index)*sectorSize, int(length), b[sectorHeader:sectorSize]}
	case tagged || summed:
		return sector{condition: altered}
	}
	return sector{condition: garbage}
}

// isBlank reports whether b, of at most a sector, is all zeros.
func isBlank(b []byte) bool {
	var zeros [sectorSize]byte
	return string(b) == string(zeros[:len(b)])
}
