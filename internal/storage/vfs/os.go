package vfs

import (
	"errors"
	"math/rand/v2"
	"os"
	"syscall"

	"tuplespace.example/tsd/internal/storage/atomicfile"
)

// OS is the real file system. What it creates is private to the user.
var OS FS = osFS{}

type osFS struct{ atomicfile.OS }

func (osFS) Open(path string, mode Mode) (File, error) {
	flags := os.O_RDONLY
	switch {
	case mode&Create != 0:
		flags = os.O_RDWR | os.O_CREATE | os.O_TRUNC
	case mode&Write != 0:
		flags = os.O_RDWR
	}
	direct := mode&Direct != 0 && directFlags != 0
	if direct {
		flags |= directFlags
	}
	f, err := os.OpenFile(path, flags, 0o600)
	if direct && errors.Is(err, syscall.EINVAL) {
		return OS.Open(path, mode&^Direct) // This file system has no direct I/O.
	}
	if err != nil {
		return nil, err
	}
	return &osFile{File: f, direct: direct}, nil
}

func (osFS) Mkdir(path string) error     { return os.Mkdir(path, 0o700) }
func (osFS) RemoveAll(path string) error { return os.RemoveAll(path) }
func (osFS) Nonce() uint64               { return rand.Uint64() }

func (osFS) List(dir string) ([]string, error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	names := make([]string, len(entries))
	for i, e := range entries {
		names[i] = e.Name()
	}
	return names, nil
}

type osFile struct {
	*os.File
	direct bool // each write is durable when it returns
	synced bool // nothing has happened since the last Sync that needs another
}

func (f *osFile) WriteAt(p []byte, off int64) (int, error) {
	n, err := f.File.WriteAt(p, off)
	if f.direct && n == 0 && errors.Is(err, syscall.EINVAL) {
		// The device wants more alignment than BlockSize, and wrote nothing.
		if err := endDirect(f.File); err != nil {
			return 0, err
		}
		f.direct = false
		n, err = f.File.WriteAt(p, off)
	}
	f.synced = f.synced && f.direct && err == nil
	return n, err
}

func (f *osFile) Size() (int64, error) {
	info, err := f.Stat()
	if err != nil {
		return 0, err
	}
	return info.Size(), nil
}

func (f *osFile) Truncate(size int64) error {
	f.synced = false
	return f.File.Truncate(size)
}

func (f *osFile) Allocate(size int64) error {
	f.synced = false
	return allocate(f.File, size)
}

func (f *osFile) Sync() error {
	if f.direct && f.synced {
		return nil
	}
	err := syncData(f.File)
	f.synced = err == nil
	return err
}

// control makes a system call on f's descriptor, again if a signal cuts it off.
func control(f *os.File, op string, call func(fd int) error) error {
	for {
		err := call(int(f.Fd()))
		if err == nil {
			return nil
		}
		if !errors.Is(err, syscall.EINTR) {
			return &os.PathError{Op: op, Path: f.Name(), Err: err}
		}
	}
}
