package engine

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// A bbolt file starts with two meta pages, which its transactions write in turn. These
// are offsets in such a page.
const (
	metaStart    = 16
	metaPageSize = 24
	metaChecksum = 72
	metaEnd      = 80
)

// CheckBolt refuses a bbolt file with a damaged meta page. It must come before the file
// is opened. bbolt takes such a page for a torn write and quietly goes back to the other,
// so a voter would forget its last vote or entry. But the bytes lie within one sector,
// which a crash does not tear.
func CheckBolt(path string) error {
	f, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return OpenError(path, err)
	}
	defer f.Close()
	var page [metaEnd]byte
	var offset int64
	for range 2 {
		n, err := f.ReadAt(page[:], offset)
		if n == 0 && offset == 0 && errors.Is(err, io.EOF) {
			return nil // bbolt had only just made it
		}
		if err != nil {
			return OpenError(path, err)
		}
		sum := fnv.New64a()
		sum.Write(page[metaStart:metaChecksum])
		if sum.Sum64() != binary.NativeEndian.Uint64(page[metaChecksum:]) {
			return Damaged(filepath.Dir(path), "a meta page of "+filepath.Base(path)+" fails its checksum")
		}
		offset = int64(binary.NativeEndian.Uint32(page[metaPageSize:]))
	}
	return nil
}

// BoltOptions returns options with which a locked file is an error. By
// default bbolt waits for it for ever.
func BoltOptions() *bbolt.Options {
	return &bbolt.Options{Timeout: 100 * time.Millisecond}
}

// OpenError explains why bbolt could not open path.
func OpenError(path string, err error) error {
	if errors.Is(err, bolterrors.ErrTimeout) {
		return fmt.Errorf("%s is in use by another process; stop it, or choose another data directory", path)
	}
	// An error of the system, such as a lack of rights or of space, says nothing of
	// the file. bbolt's own complaints, not all of which have names, do.
	_, system := errors.AsType[syscall.Errno](err)
	if !system {
		return Damaged(filepath.Dir(path), err)
	}
	return fmt.Errorf("open the consensus log %s: %w", path, err)
}
