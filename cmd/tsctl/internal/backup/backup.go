// Package backup reads and writes backup files, as streams. It owns their
// format, and knows nothing of clusters or of how a tuple is encoded.
//
// A file starts with the magic "tsd-backup\n", the version (4 bytes) and a
// checksum, which later versions must keep. Records follow:
//
//	kind (1 byte), length of the body (4), checksum (4), body, checksum (4)
//
// Numbers are little-endian. Each checksum is the CRC-32C of the whole file so
// far, less the checksums, so records cannot be dropped or moved either. A
// length has its own so that damage to it is not mistaken for a cut file.
//
//	'H' header    creation time in Unix nanoseconds (8), cluster ID; comes first
//	'S' space     its name, which no other space has; its tuples follow in order
//	'T' tuple     ID (8), remaining TTL in nanoseconds or -1 (8), attempts (4), tuple
//	'D' delayed   as 'T', with the remaining delay in nanoseconds (8) and 1 if it is
//	              a back-off or else 0 (1) before the tuple
//	'R' restart   empty; voids the current space's tuples so far
//	'E' end       the number of spaces (8) and of tuples that count (8); comes last
//
// Since a tuple can be voided after it was written, a file is read twice: by
// Verify, and then by a Reader. That also refuses damage before any is used.
package backup

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"time"
)

const (
	// MaxTuple is the most bytes in an encoded tuple.
	MaxTuple = 1 << 20
	// MaxName is the most bytes in a space's name or a cluster's ID.
	MaxName = 255

	// NewestVersion is the version of the format that is written. Version 1, which
	// has no delays, is only read.
	NewestVersion = 2

	magic = "tsd-backup\n"

	kindHeader  = 'H'
	kindSpace   = 'S'
	kindTuple   = 'T'
	kindDelayed = 'D'
	kindRestart = 'R'
	kindEnd     = 'E'

	tupleFields = 20 // the bytes of a tuple's record before the tuple
	delayFields = 9  // the further bytes for a delayed one
	noTTL       = -1
	bufferSize  = 64 << 10
)

var (
	le         = binary.LittleEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// The ways in which a file can be refused. Errors wrap these, with details.
var (
	ErrNotBackup    = errors.New("not a tsd backup file")
	ErrNewerVersion = errors.New("the backup is from a newer release; use a newer tsctl")
	ErrDamaged      = errors.New("the backup is damaged")
	ErrTruncated    = errors.New("the backup is cut short")
	ErrChanged      = errors.New("the backup has changed since it was verified")
)

// Header says where and when a backup was made.
type Header struct {
	Cluster string
	Created time.Time
}

// Tuple is one tuple of a space.
type Tuple struct {
	ID       uint64
	Data     []byte // opaque
	Attempts uint32
	HasTTL   bool
	TTL      time.Duration // what remained of it; used only with HasTTL
	// Delay is what remained of it, or zero for a tuple that was due. During a first
	// delay the TTL has not started, and during a back-off it is running.
	Delay      time.Duration
	BackingOff bool
}

// Summary describes a whole, sound backup.
type Summary struct {
	Header
	Spaces []Space // in the file's order
	Tuples uint64  // in all spaces

	checksum uint32
}

// Space describes the tuples that count in one space.
type Space struct {
	Name   string
	Tuples uint64
	MaxID  uint64 // 0 if there are none

	restarts uint64
}

// A tally builds a Summary, for both the writer and the reader.
type tally struct {
	Summary
	seen map[string]bool
}

// begin starts a space, and reports whether its name is new and of a legal length.
func (t *tally) begin(name string) bool {
	if len(name) > MaxName || t.seen[name] {
		return false
	}
	if t.seen == nil {
		t.seen = map[string]bool{}
	}
	t.seen[name] = true
	t.Spaces = append(t.Spaces, Space{Name: name})
	return true
}

func (t *tally) current() *Space { return &t.Spaces[len(t.Spaces)-1] }

func (t *tally) add(tuple Tuple) {
	s := t.current()
	s.MaxID = max(s.MaxID, tuple.ID)
	s.Tuples++
	t.Tuples++
}

func (t *tally) restart() {
	s := t.current()
	t.Tuples -= s.Tuples
	*s = Space{Name: s.Name, restarts: s.restarts + 1}
}

// totals returns the body of the end record.
func (t *tally) totals() []byte {
	return le.AppendUint64(le.AppendUint64(nil, uint64(len(t.Spaces))), t.Tuples)
}
