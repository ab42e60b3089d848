// Package atomicfile replaces a file so that, after an error or a crash, it is
// either as it was or holds all of the new content. It owns the order of the calls
// that this takes, and knows nothing of what files hold.
package atomicfile

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
)

// Names is the part of a file system that gives files their names.
type Names interface {
	// Rename replaces any file of the new name.
	Rename(from, to string) error
	// SyncDir makes a directory's entries durable.
	SyncDir(dir string) error
}

// Draft is an open file whose content is complete.
type Draft interface {
	Sync() error
	Close() error
}

// Replace closes the draft, whose name is temp, and durably gives it the name
// path, in the same directory. The content reaches the disk before the name does,
// or a crash could leave the name on an empty file.
func Replace(names Names, draft Draft, temp, path string) error {
	if err := errors.Join(draft.Sync(), draft.Close()); err != nil {
		return err
	}
	if err := names.Rename(temp, path); err != nil {
		return err
	}
	return names.SyncDir(filepath.Dir(path))
}

// OS is the Names of the real file system.
type OS struct{}

// Rename is os.Rename.
func (OS) Rename(from, to string) error { return os.Rename(from, to) }

// SyncDir does nothing on Windows, which cannot sync a directory.
func (OS) SyncDir(dir string) error {
	if runtime.GOOS == "windows" {
		return nil
	}
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

// File is a real file that appears under its name whole and on disk, or not at
// all. Only its owner can read it.
type File struct {
	*os.File
	path string
}

// Create starts a file that will replace path, if that exists, or the file that
// path links to.
func Create(path string) (*File, error) {
	info, err := os.Stat(path)
	if err == nil && !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is not a regular file; name one", path)
	}
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	f, err := os.CreateTemp(filepath.Dir(path), ".tsctl-*.partial")
	if err != nil {
		return nil, fmt.Errorf("cannot write %s: %w", path, err)
	}
	return &File{f, path}, nil
}

// Publish gives the file its name.
func (f *File) Publish() error { return Replace(OS{}, f.File, f.Name(), f.path) }

// Discard removes the file, unless it was published.
func (f *File) Discard() {
	_ = f.Close()
	_ = os.Remove(f.Name())
}
