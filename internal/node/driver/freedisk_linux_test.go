package driver

import (
	"testing"

	"golang.org/x/sys/unix"
)

func TestFreeDiskIsCountedInFragments(t *testing.T) {
	got := availableBytes(&unix.Statfs_t{Bavail: 10, Frsize: 4096, Bsize: 1 << 20})
	if got != 40960 {
		t.Errorf("ten fragments of 4 KiB are %v bytes", got)
	}
}
