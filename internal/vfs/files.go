package vfs

import (
	"errors"
	"io"
	iofs "io/fs"
	"path/filepath"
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
	if _, err = f.WriteAt(data, 0); err == nil {
		err = f.Sync()
	}
	if err := errors.Join(err, f.Close()); err != nil {
		return err
	}
	if err := fs.Rename(temp, path); err != nil {
		return err
	}
	return fs.SyncDir(filepath.Dir(path))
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
	err := fs.Mkdir(dir)
	if errors.Is(err, iofs.ErrNotExist) && parent != dir {
		if err := MkdirAll(fs, parent); err != nil {
			return err
		}
		err = fs.Mkdir(dir)
	}
	existed := errors.Is(err, iofs.ErrExist)
	if err != nil && !existed {
		return err
	}
	// A directory that exists may be from a run that died before this sync,
	// unless its parent is closed to us.
	err = fs.SyncDir(parent)
	if existed && errors.Is(err, iofs.ErrPermission) {
		return nil
	}
	return err
}
