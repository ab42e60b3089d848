//go:build unix

package vfs

import (
	"errors"
	"io"
	"os"
	"syscall"
)

// ErrLocked means that the directory's lock has another holder.
var ErrLocked = errors.New("directory is in use")

// Lock takes an exclusive lock on an existing directory of the real file
// system, or fails at once with ErrLocked. The lock lasts until it is closed or
// the process ends. It creates no file, so a refused directory stays untouched.
func Lock(dir string) (io.Closer, error) {
	f, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	err = control(f, "lock", func(fd int) error {
		err := syscall.Flock(fd, syscall.LOCK_EX|syscall.LOCK_NB)
		if errors.Is(err, syscall.EWOULDBLOCK) {
			return ErrLocked
		}
		return err
	})
	if err != nil {
		f.Close()
		return nil, err
	}
	return lock{f}, nil
}

type lock struct{ dir *os.File }

// Close unlocks first, because a child process that is being started shares the
// descriptor for a moment, and would keep the lock.
func (l lock) Close() error {
	err := control(l.dir, "unlock", func(fd int) error { return syscall.Flock(fd, syscall.LOCK_UN) })
	return errors.Join(err, l.dir.Close())
}
