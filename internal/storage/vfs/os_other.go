//go:build !linux

package vfs

import "os"

// Only Linux is known to flush the drive's cache for O_DSYNC.
const directFlags = 0

func endDirect(*os.File) error { return nil }

// syncData relies on os.File.Sync, which on macOS is F_FULLFSYNC.
func syncData(f *os.File) error { return f.Sync() }

func allocate(f *os.File, size int64) error { return f.Truncate(size) }
