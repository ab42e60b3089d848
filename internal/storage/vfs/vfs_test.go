package vfs_test

import (
	"errors"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"tuplespace.example/tsd/internal/storage/vfs"
	"tuplespace.example/tsd/internal/storage/vfs/memfs"
)

func must(t *testing.T, err error) {
	if err != nil {
		t.Helper()
		t.Fatal(err)
	}
}

func wantFile(t *testing.T, disk vfs.FS, path, want string) {
	t.Helper()
	if got, err := vfs.ReadFile(disk, path); err != nil || string(got) != want {
		t.Errorf("%s holds %.20q, %v; want %.20q", path, got, err, want)
	}
}

// onBoth holds the simulated disk to the behaviour of the real one.
func onBoth(t *testing.T, test func(t *testing.T, disk vfs.FS, dir string)) {
	for name, disk := range map[string]vfs.FS{"os": vfs.OS, "memfs": memfs.New()} {
		t.Run(name, func(t *testing.T) {
			dir := filepath.Join(t.TempDir(), "a", "b")
			must(t, vfs.MkdirAll(disk, dir))
			test(t, disk, dir+"/")
		})
	}
}

func TestFilesHaveHolesLengthsAndModes(t *testing.T) {
	onBoth(t, func(t *testing.T, disk vfs.FS, dir string) {
		must(t, vfs.WriteFile(disk, dir+"f", []byte("to be emptied")))
		f, err := disk.Open(dir+"f", vfs.Create)
		must(t, err)
		must(t, f.Allocate(3))
		wantFile(t, disk, dir+"f", "\x00\x00\x00")
		_, err = f.WriteAt([]byte("abc"), 4)
		must(t, errors.Join(err, f.Truncate(6), f.Truncate(7), f.Sync()))
		if n, err := f.ReadAt(make([]byte, 9), 5); n != 2 || !errors.Is(err, io.EOF) {
			t.Errorf("a read past the end gave %d, %v", n, err)
		}
		must(t, f.Close())
		if _, err := f.WriteAt([]byte("x"), 0); !errors.Is(err, fs.ErrClosed) {
			t.Errorf("a write after Close gave %v", err)
		}
		f, err = disk.Open(dir+"f", vfs.Read)
		must(t, err)
		defer f.Close()
		if _, err := f.WriteAt([]byte("x"), 0); !errors.Is(err, syscall.EBADF) {
			t.Errorf("a write to a file for reading gave %v", err)
		}
		wantFile(t, disk, dir+"f", "\x00\x00\x00\x00ab\x00")
	})
}

func TestDirectWritesAreSeenByPlainReads(t *testing.T) {
	onBoth(t, func(t *testing.T, disk vfs.FS, dir string) {
		f, err := disk.Open(dir+"f", vfs.Create|vfs.Direct)
		must(t, err)
		defer f.Close()
		block := vfs.AlignedBuffer(vfs.BlockSize)
		for _, text := range []string{"first", "second"} {
			copy(block, text)
			_, err = f.WriteAt(block, 0)
			must(t, errors.Join(err, f.Sync()))
			wantFile(t, disk, dir+"f", string(block))
		}
	})
}

func TestDirectoriesListRenameAndRemove(t *testing.T) {
	onBoth(t, func(t *testing.T, disk vfs.FS, dir string) {
		for _, name := range []string{"z", "m", "tree/leaf", "gone/leaf"} {
			must(t, vfs.MkdirAll(disk, filepath.Dir(dir+name)))
			must(t, vfs.WriteFile(disk, dir+name, []byte(name)))
		}
		must(t, errors.Join(disk.Rename(dir+"z", dir+"m"), disk.Rename(dir+"tree", dir+"bush"),
			disk.RemoveAll(dir+"gone"), disk.RemoveAll(dir+"gone/leaf")))
		if names, err := disk.List(dir); err != nil || !slices.Equal(names, []string{"bush", "m"}) {
			t.Errorf("got %v, %v", names, err)
		}
		wantFile(t, disk, dir+"m", "z")
		wantFile(t, disk, dir+"bush/leaf", "tree/leaf")

		_, open := disk.Open(dir+"z", vfs.Write)
		_, list := disk.List(dir + "z")
		for i, err := range []error{open, list, disk.Mkdir(dir + "z/z"), disk.Rename(dir+"z", dir+"y"), disk.SyncDir(dir + "z")} {
			if !errors.Is(err, fs.ErrNotExist) {
				t.Errorf("call %d on what is absent: got %v", i, err)
			}
		}
		again, onFile := disk.Mkdir(dir+"bush"), vfs.MkdirAll(disk, dir+"m")
		if !errors.Is(again, fs.ErrExist) || !errors.Is(onFile, syscall.ENOTDIR) {
			t.Errorf("making what exists: got %v and %v", again, onFile)
		}
	})
}

// failing makes the nth call from now fail.
func failing(disk *memfs.FS, n int) *memfs.FS {
	disk.SetHook(func(memfs.Op) error {
		n--
		if n == 0 {
			return syscall.EIO
		}
		return nil
	})
	return disk
}

func TestWriteFileLeavesTheOldOrTheNewWhereverItStops(t *testing.T) {
	r, next := rand.New(rand.NewPCG(1, 1)), slices.Repeat([]byte("new"), 500)
	for n, done := 1, false; !done; n++ {
		disk := memfs.New()
		must(t, vfs.WriteFile(disk, "f", []byte("old")))
		done = vfs.WriteFile(failing(disk, n), "f", next) == nil
		for range 30 {
			crashed := disk.Clone()
			crashed.Crash(r)
			if got, err := vfs.ReadFile(crashed, "f"); err != nil || !slices.Equal(got, next) && (done || string(got) != "old") {
				t.Fatalf("call %d: got %.20q, %v", n, got, err)
			}
		}
	}
}

func TestMkdirAllIsDurableAfterAnAttemptThatStoppedAnywhere(t *testing.T) {
	for n, done := 1, false; !done; n++ {
		disk := memfs.New()
		done = vfs.MkdirAll(failing(disk, n), "a/b/c") == nil
		disk.SetHook(nil)
		must(t, vfs.MkdirAll(disk, "a/b/c"))
		disk.Crash(nil)
		if _, err := disk.List("a/b/c"); err != nil {
			t.Errorf("call %d: %v", n, err)
		}
	}
}

func TestMkdirAllWorksBelowDirectoriesThatCannotBeSynced(t *testing.T) {
	for _, refusal := range []error{syscall.EACCES, syscall.EROFS, syscall.EINVAL} {
		disk := memfs.New()
		must(t, disk.Mkdir("/mount"))
		disk.SetHook(func(op memfs.Op) error {
			if op.Path == "/" {
				return refusal
			}
			return nil
		})
		must(t, vfs.MkdirAll(disk, "/mount/data"))
	}
}

func TestALockHasOneHolderAndLeavesNoFile(t *testing.T) {
	dir := t.TempDir()
	for range 2 {
		lock, err := vfs.Lock(dir)
		must(t, err)
		if _, err := vfs.Lock(dir); !errors.Is(err, vfs.ErrLocked) {
			t.Errorf("a second lock: got %v", err)
		}
		if left, err := os.ReadDir(dir); err != nil || len(left) > 0 {
			t.Errorf("left %v, %v", left, err)
		}
		must(t, lock.Close())
	}
}
