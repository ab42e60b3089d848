package memfs

import (
	"bytes"
	"maps"
	"slices"

	"tuplespace.example/tsd/internal/storage/vfs"
)

// A node is a file or a directory, both as programs see it and as it is on disk.
type node struct {
	data, durable []byte
	dirty         []span // what the next sync will write
	lost          bool   // a sync failed, so data may differ outside dirty

	entries, durableEntries map[string]*node // nil for a file
	pending                 []change
}

type span struct{ from, to int }

// A change is one atomic edit of a directory. A rename sets both names.
type change struct {
	unlink, link string
	node         *node
}

func (c change) apply(entries map[string]*node) {
	delete(entries, c.unlink)
	if c.node != nil {
		entries[c.link] = c.node
	}
}

func newDir() *node {
	return &node{entries: map[string]*node{}, durableEntries: map[string]*node{}}
}

func (n *node) isDir() bool { return n.entries != nil }

func (n *node) change(c change) {
	c.apply(n.entries)
	n.pending = append(n.pending, c)
}

func keepAll() bool { return true }

// settle makes durable the pending changes that keep chooses, and forgets the rest.
func (n *node) settle(keep func() bool) {
	for _, c := range n.pending {
		if keep() {
			c.apply(n.durableEntries)
		}
	}
	n.pending = nil
}

func resized(b []byte, size int) []byte {
	if size <= len(b) {
		return b[:size]
	}
	return append(b, make([]byte, size-len(b))...)
}

func (n *node) resize(size int) {
	if size != len(n.data) {
		n.dirty = append(n.dirty, span{min(size, len(n.data)), max(size, len(n.data))})
		n.data = resized(n.data, size)
	}
}

func (n *node) write(p []byte, off int) {
	if len(p) > 0 {
		n.resize(max(len(n.data), off+len(p)))
		copy(n.data[off:], p)
		n.dirty = append(n.dirty, span{off, off + len(p)})
	}
}

func (n *node) sync() {
	size := len(n.data)
	n.durable = resized(n.durable, size)
	for _, s := range n.dirty {
		copy(n.durable[min(s.from, size):], n.data[min(s.from, size):min(s.to, size)])
	}
	n.dirty = n.dirty[:0]
}

// crash leaves, in the tree at n, what was durable and what keep chooses of the rest.
func (n *node) crash(keep func() bool) {
	if n.isDir() {
		n.settle(keep)
		n.entries = maps.Clone(n.durableEntries)
		for _, name := range sortedNames(n.entries) {
			n.entries[name].crash(keep)
		}
		return
	}
	if len(n.dirty) == 0 && !n.lost {
		return
	}
	if len(n.data) != len(n.durable) && keep() {
		n.durable = resized(n.durable, len(n.data))
	}
	size := min(len(n.data), len(n.durable))
	for from := 0; from < size; from += vfs.SectorSize {
		to := min(from+vfs.SectorSize, size)
		if !bytes.Equal(n.data[from:to], n.durable[from:to]) && keep() {
			copy(n.durable[from:to], n.data[from:to])
		}
	}
	n.data, n.dirty, n.lost = append(n.data[:0], n.durable...), nil, false
}

// clone copies the tree at n. A node that is reached twice is copied once.
func (n *node) clone(copies map[*node]*node) *node {
	if n == nil || copies[n] != nil {
		return copies[n]
	}
	c := &node{
		data: slices.Clone(n.data), durable: slices.Clone(n.durable), dirty: slices.Clone(n.dirty), lost: n.lost,
		entries: maps.Clone(n.entries), durableEntries: maps.Clone(n.durableEntries), pending: slices.Clone(n.pending),
	}
	copies[n] = c
	for _, entries := range []map[string]*node{c.entries, c.durableEntries} {
		for name, child := range entries {
			entries[name] = child.clone(copies)
		}
	}
	for i := range c.pending {
		c.pending[i].node = c.pending[i].node.clone(copies)
	}
	return c
}
