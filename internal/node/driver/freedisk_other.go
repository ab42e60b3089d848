//go:build !linux

package driver

import "golang.org/x/sys/unix"

func availableBytes(fs *unix.Statfs_t) float64 { return float64(fs.Bavail) * float64(fs.Bsize) }
