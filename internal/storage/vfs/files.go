package vfs

import (
	"errors"
	"io"
	iofs "io/fs"
	"path/filepath"
	"syscall"

	"tuplespace.example/tsd/internal/storage/atomicfile"
)

// TempSuffix ends the name of the file that WriteFile writes first. A crash
// can leave one behind, and the next WriteFile of that path replaces it.
const TempSuffix = ".tmp"

// WriteFile replaces the file at path, atomically and durably. After an error
// or a crash the file is either as it was or holds all of data.
func WriteFile(fs FS, path string, data []byte) error {
	temp := path + TempSuffix
	f, err := fs.Open(temp, Create)
	if err != nil {
		return err
	}
	if _, err := f.WriteAt(data, 0); err != nil {
		return errors.Join(err, f.Close())
	}
	return atomicfile.Replace(fs, f, temp, path)
}

// ReadFile returns the whole of a small file.
func ReadFile(fs FS, path string) ([]byte, error) {
	f, err := fs.Open(path, Read)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	size, err := f.Size()
	if err != nil {
		return nil, err
	}
	data := make([]byte, size)
	n, err := f.ReadAt(data, 0)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	return data[:n], nil
}

// MkdirAll durably makes a directory and any parents that it lacks.
func MkdirAll(fs FS, dir string) error {
	dir = filepath.Clean(dir)
	parent := filepath.Dir(dir)
	if parent == dir {
		return nil
	}
	_, err := fs.List(dir)
	if errors.Is(err, iofs.ErrNotExist) {
		if err := MkdirAll(fs, parent); err != nil {
			return err
		}
		if err := fs.Mkdir(dir); err != nil && !errors.Is(err, iofs.ErrExist) {
			return err
		}
		return fs.SyncDir(parent)
	}
	// The deepest directory that exists may be from a run that died before its
	// sync, unless that run could not have made it.
	if err == nil {
		err = fs.SyncDir(parent)
	}
	if errors.Is(err, iofs.ErrPermission) || errors.Is(err, syscall.EROFS) || errors.Is(err, syscall.EINVAL) {
		return nil
	}
	return err
}
