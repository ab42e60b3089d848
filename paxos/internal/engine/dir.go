// Package engine holds what both engines of the replicated log need from the
// operating system: a directory that says whose it is, a disk that is watched,
// and connections that close together. It knows no consensus protocol.
package engine

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"

	"tuplespace.example/tsd/internal/storage/vfs"
	"tuplespace.example/tsd/paxos"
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
		return OpenError(dir, err)
	}
	var got Format
	_, err = fmt.Sscanf(string(text), formatLayout, &got.Engine, &got.Version, &got.Node)
	switch {
	case err != nil:
		return Damaged(dir, formatFile+" cannot be read")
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
	if err := vfs.MkdirAll(vfs.OS, dir); err != nil {
		return err
	}
	return vfs.WriteFile(vfs.OS, filepath.Join(dir, formatFile), fmt.Appendf(nil, formatLayout, f.Engine, f.Version, f.Node))
}

// SyncDir makes the names in a directory durable. bbolt does not do that for
// the directory in which it makes its file.
func SyncDir(dir string) error { return vfs.OS.SyncDir(dir) }

// Guard runs load, which reads the files in dir, and makes an error of a panic. On a
// damaged file bbolt fails an assertion, or reads past the end of its mapping. Raft
// panics with errors that it was given, and those say nothing of the files' content.
func Guard(dir string, load func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case runtime.Error:
			err = Damaged(dir, cause)
		case error:
			err = OpenError(dir, cause)
		default:
			err = Damaged(dir, cause)
		}
	}()
	return load()
}

// Damaged returns the error for a log whose content has been read, and is wrong. The node
// then gives up its identity, so a failure to read is not enough.
func Damaged(dir string, cause any) error {
	return fmt.Errorf("%w in %s: %v", paxos.ErrDamaged, dir, cause)
}

// Lost returns the error for a voter whose directory holds no log.
func Lost(dir string) error { return Damaged(dir, "this node has voted, and its log is gone") }
