// Package engine holds what both engines of the replicated log need from the
// operating system: a directory that says whose it is, and connections that
// close together. It knows no consensus protocol.
package engine

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime/debug"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

const (
	formatFile   = "FORMAT"
	formatLayout = "%s %d node %d\n"
)

// Format says what a directory holds.
type Format struct {
	Engine  string
	Version int
	Node    uint64
}

// Claim makes dir if it is missing and marks it as holding f. It refuses a
// directory marked otherwise, which would look empty or hold another's votes.
func (f Format) Claim(dir string) error {
	path := filepath.Join(dir, formatFile)
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return f.write(dir)
	}
	if err != nil {
		return err
	}
	var got Format
	_, err = fmt.Sscanf(string(text), formatLayout, &got.Engine, &got.Version, &got.Node)
	switch {
	case err != nil:
		return fmt.Errorf("%s is damaged; replace this node with one that has an empty data directory", path)
	case got.Engine != f.Engine:
		return fmt.Errorf("%s was written by the consensus engine %q, not %q; start with the same engine as before", dir, got.Engine, f.Engine)
	case got.Version != f.Version:
		return fmt.Errorf("%s has format %d, and this release reads format %d; run the release that wrote it", dir, got.Version, f.Version)
	case got.Node != f.Node:
		return fmt.Errorf("%s belongs to node %d, not to node %d; give each node its own data directory", dir, got.Node, f.Node)
	}
	return nil
}

func (f Format) write(dir string) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	temp := filepath.Join(dir, formatFile+".tmp")
	if err := os.WriteFile(temp, fmt.Appendf(nil, formatLayout, f.Engine, f.Version, f.Node), 0o600); err != nil {
		return err
	}
	if err := Sync(temp); err != nil {
		return err
	}
	if err := os.Rename(temp, filepath.Join(dir, formatFile)); err != nil {
		return err
	}
	return errors.Join(Sync(dir), Sync(filepath.Dir(filepath.Clean(dir))))
}

// Sync makes a file, or the names in a directory, durable. bbolt does not do
// that for the directory in which it makes its file.
func Sync(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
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
	if errors.Is(err, bolterrors.ErrInvalid) || errors.Is(err, bolterrors.ErrChecksum) {
		return Damaged(filepath.Dir(path), err)
	}
	return fmt.Errorf("open the consensus log %s: %w", path, err)
}

// Guard runs load, which reads the files in dir. On a damaged file bbolt and
// raft panic, or read past the end of a mapping; Guard makes that an error.
func Guard(dir string, load func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = Damaged(dir, cause)
		}
	}()
	return load()
}

// Damaged returns the error for a log that cannot be read.
func Damaged(dir string, cause any) error {
	return fmt.Errorf("the consensus log in %s is damaged (%v); replace this node with one that has an empty data directory", dir, cause)
}
