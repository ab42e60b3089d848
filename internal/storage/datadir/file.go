package datadir

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"path/filepath"

	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/storage/vfs"
)

// A file is the magic, the format as one byte, the content, and a CRC-32 of all
// that. Later formats must keep the magic, the format and the CRC where they are.
//
// The format covers the whole directory, the records of its logs included. It is the
// version of the cluster, so an earlier release can open the directory for exactly as
// long as the cluster would have it back.
const (
	magic = "tsd-node\n"
	// copySuffix names the second copy. No peer could repair these files.
	copySuffix = ".copy"
)

// ErrNewerFormat means that a later release wrote the directory.
var ErrNewerFormat = errors.New("it has a newer format than this release reads; run a newer tsd")

// write replaces both copies of a file. Nothing acts on the content before both
// are written, so either may stand in for the other.
func (d *Dir) write(name string, content codec.Value) error {
	b := codec.Append(append([]byte(magic), byte(max(d.format, view.OldestVersion))), content)
	b = binary.LittleEndian.AppendUint32(b, crc32.ChecksumIEEE(b))
	path := filepath.Join(d.Path, name)
	if err := vfs.WriteFile(d.FS, path, b); err != nil {
		return err
	}
	return vfs.WriteFile(d.FS, path+copySuffix, b)
}

// read decodes whichever copy of a file is whole, and returns its format.
func (d *Dir) read(name string, content codec.Value) (format int, err error) {
	path := filepath.Join(d.Path, name)
	format, err = d.readCopy(path, content)
	if err == nil || errors.Is(err, ErrNewerFormat) {
		return format, err
	}
	format, second := d.readCopy(path+copySuffix, content)
	if second == nil || errors.Is(second, ErrNewerFormat) || errors.Is(err, fs.ErrNotExist) {
		return format, second
	}
	return 0, err
}

func (d *Dir) readCopy(path string, content codec.Value) (format int, err error) {
	b, err := vfs.ReadFile(d.FS, path)
	if err != nil {
		return 0, err
	}
	damaged := fmt.Errorf("%s is damaged; empty the data directory to start this node as a new one", path)
	end := len(b) - crc32.Size
	if end <= len(magic) || !bytes.HasPrefix(b, []byte(magic)) || crc32.ChecksumIEEE(b[:end]) != binary.LittleEndian.Uint32(b[end:]) {
		return 0, damaged
	}
	format = int(b[len(magic)])
	if format > view.NewestVersion {
		return 0, fmt.Errorf("data directory %s: %w", d.Path, ErrNewerFormat)
	}
	if codec.Decode(b[len(magic)+1:end], content) != nil {
		return 0, damaged
	}
	return format, nil
}
