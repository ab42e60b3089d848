package operate

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
)

// NewFile is a file that appears under its name whole and on disk, or not at
// all. Only its owner can read it.
type NewFile struct {
	*os.File
	path string
}

// CreateFile starts a file that will replace path, if that exists.
func CreateFile(path string) (*NewFile, error) {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is not a regular file; name one", path)
	}
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	f, err := os.CreateTemp(filepath.Dir(path), ".tsctl-*.partial")
	if err != nil {
		return nil, fmt.Errorf("cannot write %s: %w", path, err)
	}
	return &NewFile{f, path}, nil
}

// Publish gives the file its name.
func (f *NewFile) Publish() error {
	if err := cmp.Or(f.Sync(), f.Close()); err != nil {
		return err
	}
	if err := os.Rename(f.Name(), f.path); err != nil || runtime.GOOS == "windows" {
		return err // Windows cannot sync a directory
	}
	dir, err := os.Open(filepath.Dir(f.path))
	if err != nil {
		return err
	}
	defer dir.Close()
	return dir.Sync()
}

// Discard removes the file, unless it was published.
func (f *NewFile) Discard() {
	_ = f.Close()
	_ = os.Remove(f.Name())
}
