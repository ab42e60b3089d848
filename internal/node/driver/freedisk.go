package driver

import (
	"math"

	"golang.org/x/sys/unix"
)

// freeDisk returns the bytes that this process may yet write to the file system
// that holds path. One that will not say is taken to have no limit.
func freeDisk(path string) int64 {
	const unlimited = math.MaxInt64 / 16
	var fs unix.Statfs_t
	if unix.Statfs(path, &fs) != nil || fs.Blocks == 0 {
		return unlimited
	}
	return int64(min(availableBytes(&fs), unlimited))
}
