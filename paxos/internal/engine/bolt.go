package engine

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"io/fs"
	"os"
	"path/filepath"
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

// CheckBolt refuses a bbolt file that cannot be read, or has a damaged meta page. It must
// come before the file is opened. bbolt takes such a page for a torn write and quietly
// goes back to the other, so a voter would forget its last vote or entry. But the bytes
// lie within one sector, which a crash does not tear.
func CheckBolt(path string) error {
	// All of it is read, since bbolt maps the file, and there an I/O error looks like damage.
	data, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return OpenError(path, err)
	}
	if len(data) == 0 {
		return nil // bbolt has yet to make it, or had only just begun
	}
	dir, name := filepath.Dir(path), filepath.Base(path)
	for range 2 {
		if len(data) < metaEnd {
			return Damaged(dir, name+" is cut short")
		}
		sum := fnv.New64a()
		sum.Write(data[metaStart:metaChecksum])
		if sum.Sum64() != binary.NativeEndian.Uint64(data[metaChecksum:]) {
			return Damaged(dir, "a meta page of "+name+" fails its checksum")
		}
		pageSize := int(binary.NativeEndian.Uint32(data[metaPageSize:]))
		if len(data) < pageSize {
			return Damaged(dir, name+" is cut short")
		}
		data = data[pageSize:]
	}
	return nil
}

// BoltOptions returns options with which a locked file is an error. By
// default bbolt waits for it for ever.
func BoltOptions() *bbolt.Options {
	return &bbolt.Options{Timeout: 100 * time.Millisecond}
}

// OpenError explains why a file of a log could not be opened. The libraries turn some of
// the system's errors into mere text, so an error that has no name is never damage.
func OpenError(path string, err error) error {
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return fmt.Errorf("%s is in use by another process; stop it, or choose another data directory", path)
	case errors.Is(err, bolterrors.ErrIncompatibleValue): // a bucket is not marked as one
		return Damaged(filepath.Dir(path), err)
	}
	return fmt.Errorf("cannot open the consensus log at %s: %w; mend that, and start this node again", path, err)
}
