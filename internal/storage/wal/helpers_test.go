package wal

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"testing"

	"tuplespace.example/tsd/internal/storage/vfs"
	"tuplespace.example/tsd/internal/storage/vfs/memfs"
)

const logDir = "data/log"

var small = Options{SegmentSize: 4 << 10}

func must(t testing.TB, err error) {
	if err != nil {
		t.Helper()
		t.Fatal(err)
	}
}

func seeded(seed int) *rand.Rand { return rand.New(rand.NewPCG(uint64(seed), 0)) }

// record returns a record of the given size that starts with its number.
func record(number, size int) string {
	word := fmt.Sprintf("%d:", number)
	return strings.Repeat(word, size/len(word)+1)[:size]
}

func batchOf(records ...string) *Batch {
	var b Batch
	for _, r := range records {
		b.Add([]byte(r))
	}
	return &b
}

func tryOpen(fs vfs.FS) (l *Log, records []string, err error) {
	l, err = Open(fs, logDir, small, func(r []byte) error {
		records = append(records, string(r))
		return nil
	})
	return l, records, err
}

// reopen opens the log, which must hold exactly these records.
func reopen(t testing.TB, fs vfs.FS, want ...string) *Log {
	t.Helper()
	l, got, err := tryOpen(fs)
	must(t, err)
	if !slices.Equal(got, want) {
		t.Fatalf("replayed %.12q, want %.12q", got, want)
	}
	return l
}

// commitEach commits each record alone.
func commitEach(t testing.TB, l *Log, records ...string) {
	t.Helper()
	for _, r := range records {
		must(t, l.Commit(batchOf(r)))
	}
}

func finishWith(c *Checkpoint, records ...string) error {
	defer c.Abort()
	for _, r := range records {
		if err := c.Add([]byte(r)); err != nil {
			return err
		}
	}
	return c.Finish()
}

func begin(t testing.TB, l *Log) *Checkpoint {
	t.Helper()
	c, err := l.BeginCheckpoint()
	must(t, err)
	return c
}

// files is the contents of a log's directory, by name.
type files map[string]string

func readFiles(t testing.TB, fs vfs.FS, dir string) files {
	t.Helper()
	names, err := fs.List(dir)
	must(t, err)
	found := files{}
	for _, name := range names {
		data, err := vfs.ReadFile(fs, path.Join(dir, name))
		must(t, err)
		found[name] = string(data)
	}
	return found
}

func (f files) names() []string { return slices.Sorted(maps.Keys(f)) }

func (f files) bytes() (n int) {
	for _, data := range f {
		n += len(data)
	}
	return n
}

// with returns a copy in which one file has other contents.
func (f files) with(name, data string) files {
	changed := maps.Clone(f)
	changed[name] = data
	return changed
}

func (f files) without(names ...string) files {
	changed := maps.Clone(f)
	for _, name := range names {
		delete(changed, name)
	}
	return changed
}

// patch returns a copy with data written over part of one file.
func (f files) patch(name string, off int, data string) files {
	return f.with(name, f[name][:off]+data+f[name][min(off+len(data), len(f[name])):])
}

func (f files) flip(name string, off int) files {
	return f.patch(name, off, string([]byte{f[name][off] ^ 1<<(off%8)}))
}

// disk returns a new disk with these files as its log.
func (f files) disk(t testing.TB) *memfs.FS {
	fs := memfs.New()
	must(t, vfs.MkdirAll(fs, logDir))
	for name, data := range f {
		must(t, vfs.WriteFile(fs, path.Join(logDir, name), []byte(data)))
	}
	return fs
}

// refused requires that Open fails and changes nothing, and returns the error.
func (f files) refused(t testing.TB) error {
	t.Helper()
	fs := f.disk(t)
	_, got, err := tryOpen(fs)
	if err == nil {
		t.Fatalf("the log opened, with %.12q", got)
	}
	if !maps.Equal(readFiles(t, fs, logDir), f) {
		t.Fatalf("the log was changed, though it was refused with: %v", err)
	}
	return err
}

func wantDamage(t testing.TB, err error, name string) *DamageError {
	t.Helper()
	damage, ok := errors.AsType[*DamageError](err)
	if !ok || damage.File != path.Join(logDir, name) || !strings.Contains(err.Error(), name) {
		t.Fatalf("got %v, want damage to %s", err, name)
	}
	return damage
}
