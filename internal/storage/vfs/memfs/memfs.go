// Package memfs is a deterministic vfs.FS in memory that fails, crashes and
// rots on demand, as harshly as the contract of package vfs allows. It knows
// nothing of what the files hold. Relative paths start at the root.
package memfs

import (
	"io/fs"
	"maps"
	"path"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"

	"tuplespace.example/tsd/internal/storage/vfs"
)

// FS is a simulated disk. It is safe for concurrent use.
type FS struct {
	hook atomic.Pointer[Hook]

	mu     sync.Mutex
	root   *node
	boot   int // counts crashes; a file opened before the last one is dead
	nonces uint64
}

// New returns an empty disk.
func New() *FS { return &FS{root: newDir()} }

// call runs do under the lock, unless the hook fails the call first.
func (m *FS) call(kind Kind, name string, do func() error) error {
	err := m.ask(Op{Kind: kind, Path: name})
	if err == nil {
		m.mu.Lock()
		defer m.mu.Unlock()
		err = do()
	}
	return pathError(kind, name, err)
}

func pathError(kind Kind, name string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: string(kind), Path: name, Err: err}
}

// findDir returns the directory at name.
func (m *FS) findDir(name string) (*node, error) {
	n := m.root
	for part := range strings.SplitSeq(path.Clean(name), "/") {
		if part == "" || part == "." {
			continue
		}
		n = n.entries[part]
		if n == nil {
			return nil, syscall.ENOENT
		}
		if !n.isDir() {
			return nil, syscall.ENOTDIR
		}
	}
	return n, nil
}

// findParent returns the directory that holds name, and name's last element.
func (m *FS) findParent(name string) (*node, string, error) {
	dir, base := path.Split(path.Clean(name))
	if base == "" || base == "." {
		return nil, "", syscall.EEXIST // The root is always there.
	}
	n, err := m.findDir(dir)
	return n, base, err
}

// Open implements vfs.FS.
func (m *FS) Open(name string, mode vfs.Mode) (vfs.File, error) {
	var f vfs.File
	err := m.call(OpOpen, name, func() error {
		dir, base, err := m.findParent(name)
		if err != nil {
			return err
		}
		n := dir.entries[base]
		switch {
		case n == nil && mode&vfs.Create == 0:
			return syscall.ENOENT
		case n == nil:
			n = &node{}
			dir.change(change{link: base, node: n})
		case n.isDir():
			return syscall.EISDIR
		case mode&vfs.Create != 0:
			n.resize(0)
		}
		f = &file{fs: m, node: n, name: name, mode: mode, boot: m.boot}
		return nil
	})
	return f, err
}

// Mkdir implements vfs.FS.
func (m *FS) Mkdir(name string) error {
	return m.call(OpMkdir, name, func() error {
		dir, base, err := m.findParent(name)
		if err != nil {
			return err
		}
		if dir.entries[base] != nil {
			return syscall.EEXIST
		}
		dir.change(change{link: base, node: newDir()})
		return nil
	})
}

// List implements vfs.FS.
func (m *FS) List(name string) ([]string, error) {
	var names []string
	err := m.call(OpList, name, func() error {
		dir, err := m.findDir(name)
		if err == nil {
			names = sortedNames(dir.entries)
		}
		return err
	})
	return names, err
}

// Rename implements vfs.FS.
func (m *FS) Rename(from, to string) error {
	return m.call(OpRename, from, func() error {
		dir, oldName, err := m.findParent(from)
		if err != nil {
			return err
		}
		newDir, newName, err := m.findParent(to)
		if err != nil {
			return err
		}
		n, replaced := dir.entries[oldName], newDir.entries[newName]
		switch {
		case n == nil:
			return syscall.ENOENT
		case dir != newDir:
			return syscall.EXDEV
		case replaced != nil && (replaced.isDir() || n.isDir()):
			return syscall.EEXIST
		}
		dir.change(change{unlink: oldName, link: newName, node: n})
		return nil
	})
}

// RemoveAll implements vfs.FS.
func (m *FS) RemoveAll(name string) error {
	return m.call(OpRemove, name, func() error {
		dir, base, err := m.findParent(name)
		if err == nil && dir.entries[base] != nil {
			dir.change(change{unlink: base})
		}
		if err == syscall.ENOENT { //nolint:errorlint // findParent wraps nothing.
			return nil
		}
		return err
	})
}

// SyncDir implements vfs.FS.
func (m *FS) SyncDir(name string) error {
	return m.call(OpSyncDir, name, func() error {
		dir, err := m.findDir(name)
		if err == nil {
			dir.settle(keepAll)
		}
		return err
	})
}

// Nonce implements vfs.FS by counting, so it is unique only on this disk.
func (m *FS) Nonce() uint64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.nonces++
	return m.nonces
}

func sortedNames(entries map[string]*node) []string {
	return slices.Sorted(maps.Keys(entries))
}
