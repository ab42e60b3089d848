package vfs

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

const directFlags = unix.O_DIRECT | unix.O_DSYNC

func endDirect(f *os.File) error {
	return control(f, "fcntl", func(fd int) error {
		_, err := unix.FcntlInt(uintptr(fd), unix.F_SETFL, 0)
		return err
	})
}

func syncData(f *os.File) error { return control(f, "fdatasync", unix.Fdatasync) }

func allocate(f *os.File, size int64) error {
	err := control(f, "fallocate", func(fd int) error { return unix.Fallocate(fd, 0, 0, size) })
	if errors.Is(err, errors.ErrUnsupported) {
		return f.Truncate(size)
	}
	return err
}
