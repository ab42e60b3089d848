package memfs

import (
	"bytes"
	"errors"
	"path"
	"syscall"

	"tuplespace.example/tsd/internal/storage/vfs"
)

// Kind names a file call.
type Kind string

// The calls that a Hook sees.
const (
	OpOpen     Kind = "open"
	OpMkdir    Kind = "mkdir"
	OpList     Kind = "list"
	OpRename   Kind = "rename"
	OpRemove   Kind = "remove"
	OpSyncDir  Kind = "syncdir"
	OpRead     Kind = "read"
	OpWrite    Kind = "write"
	OpSize     Kind = "size"
	OpTruncate Kind = "truncate"
	OpAllocate Kind = "allocate"
	OpSync     Kind = "sync"
	OpClose    Kind = "close"
)

// Op is a call that is about to be made.
type Op struct {
	Kind Kind
	Path string
	Len  int // the bytes to read or write
}

// A Hook runs before every call, and fails it by returning an error, such as
// syscall.EIO or syscall.ENOSPC. A failed call has no effect, except that a
// ShortWrite writes a part, Close closes, and Sync loses the unsynced writes:
// they stay readable until a crash, but no later Sync stores them.
//
// A Hook may use the FS, for instance to Clone it or to Crash it.
type Hook func(Op) error

// ShortWrite is an error with which a Hook lets part of a write through: N
// bytes, rounded down to the end of a sector. It matches syscall.ENOSPC.
type ShortWrite struct{ N int }

func (ShortWrite) Error() string { return syscall.ENOSPC.Error() }
func (ShortWrite) Unwrap() error { return syscall.ENOSPC }

// ErrCrashed is the error from a file that was opened before a Crash.
var ErrCrashed = errors.New("the machine crashed")

// Rand is a source of choices, such as a *rand.Rand of math/rand/v2.
type Rand interface {
	IntN(n int) int
}

// SetHook replaces the hook. Nil removes it.
func (m *FS) SetHook(h Hook) { m.hook.Store(&h) }

func (m *FS) ask(op Op) error {
	h := m.hook.Load()
	if h != nil && *h != nil {
		return (*h)(op)
	}
	return nil
}

// Crash cuts the power. Of the sectors, file sizes and directory changes that
// were not synced, a random subset survives, or none if r is nil. Open files
// die; the FS itself can be used again at once.
func (m *FS) Crash(r Rand) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.boot++
	if r == nil {
		m.root.crash(func() bool { return false })
		return
	}
	// Varying the odds makes "none" and "all" common even for large writes.
	odds := r.IntN(5)
	m.root.crash(func() bool { return r.IntN(4) < odds })
}

// Corrupt flips one bit of durable data, in a sector that is not all zeros, and
// says where. It reports false if there is no such sector.
func (m *FS) Corrupt(r Rand) (file string, offset int64, ok bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	sectors := usedSectors(nil, "", m.root)
	if len(sectors) == 0 {
		return "", 0, false
	}
	s := sectors[r.IntN(len(sectors))]
	at, bit := s.from+r.IntN(s.to-s.from), byte(1)<<r.IntN(8)
	// Reads show the damage, unless a newer write hides it.
	if at < len(s.node.data) && s.node.data[at] == s.node.durable[at] {
		s.node.data[at] ^= bit
	}
	s.node.durable[at] ^= bit
	return s.path, int64(at), true
}

type sector struct {
	span
	path string
	node *node
}

// usedSectors appends the durable sectors under n that are not all zeros.
func usedSectors(found []sector, name string, n *node) []sector {
	for _, child := range sortedNames(n.entries) {
		found = usedSectors(found, path.Join(name, child), n.entries[child])
	}
	var zeros [vfs.SectorSize]byte
	for from := 0; from < len(n.durable); from += vfs.SectorSize {
		to := min(from+vfs.SectorSize, len(n.durable))
		if !bytes.Equal(n.durable[from:to], zeros[:to-from]) {
			found = append(found, sector{span{from, to}, name, n})
		}
	}
	return found
}

// Clone returns an independent copy, with the same things unsynced, and no hook.
func (m *FS) Clone() *FS {
	m.mu.Lock()
	defer m.mu.Unlock()
	return &FS{root: m.root.clone(map[*node]*node{}), nonces: m.nonces}
}
