package driver

import "golang.org/x/sys/unix"

// availableBytes counts blocks of Frsize. On Linux Bsize is only the best size for a
// transfer, which on virtiofs can be far more.
func availableBytes(fs *unix.Statfs_t) float64 { return float64(fs.Bavail) * float64(fs.Frsize) }
