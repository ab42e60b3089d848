// Package vfs is the one seam between the program and its disk, so that a test
// can fail any file call and lose whatever was not synced. It knows nothing of
// what the files hold.
//
// Code written against it may assume only this of a crash: a file's contents
// and size are durable once Sync returns, a directory's entries once SyncDir
// returns, a rename is atomic, and so is the write of one sector. Any subset of
// the rest may survive. A failed Sync may have lost the writes for good, even
// though reads still show them and a second Sync succeeds.
package vfs

import (
	"io"
	"unsafe"
)

const (
	// SectorSize is the unit that a disk writes whole or not at all.
	SectorSize = 512
	// BlockSize is the alignment that writes to a Direct file need.
	BlockSize = 4096
)

// Mode says how a file is opened.
type Mode uint8

// The modes. Direct is combined with Write or Create.
const (
	// Read opens an existing file for reading.
	Read Mode = 0
	// Write opens an existing file for reading and writing.
	Write Mode = 1 << 0
	// Create is Write for a file that is first made, or emptied.
	Create Mode = 1 << 1
	// Direct promises that each write covers whole blocks, comes from an
	// AlignedBuffer and is followed by Sync. The file may then bypass the page
	// cache, and write and sync in one system call.
	Direct Mode = 1 << 2
)

// FS is a file system. It is safe for concurrent use, and its errors match
// those of io/fs, such as fs.ErrNotExist.
type FS interface {
	// Open opens a file.
	Open(path string, mode Mode) (File, error)
	// Mkdir makes one directory.
	Mkdir(path string) error
	// List returns the names in a directory, sorted.
	List(dir string) ([]string, error)
	// Rename renames a file or directory within its directory. A file replaces
	// any file of the new name.
	Rename(from, to string) error
	// RemoveAll removes a file or a tree. One that is absent is no error.
	RemoveAll(path string) error
	// SyncDir makes a directory's entries durable.
	SyncDir(dir string) error
	// Nonce returns a number with which to tell new files from any others. It
	// is here so that a simulated disk can make it repeatable.
	Nonce() uint64
}

// File is an open file, for use by one goroutine at a time.
type File interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	// Size returns the file's length.
	Size() (int64, error)
	// Truncate sets the file's length.
	Truncate(size int64) error
	// Allocate grows an empty file to size bytes of zeros, without writing
	// them, and reserves the space where the system can.
	Allocate(size int64) error
	// Sync makes the file's contents and length durable.
	Sync() error
}

// AlignedBuffer returns n zero bytes that start at a multiple of BlockSize.
func AlignedBuffer(n int) []byte {
	b := make([]byte, n+BlockSize)
	skip := int(-uintptr(unsafe.Pointer(&b[0])) % BlockSize)
	return b[skip : skip+n : skip+n]
}
