package memfs

import (
	"bytes"
	"errors"
	"fmt"
	"math/bits"
	"math/rand/v2"
	"strings"
	"syscall"
	"testing"

	"tuplespace.example/tsd/internal/storage/vfs"
)

func must(t *testing.T, err error) {
	if err != nil {
		t.Helper()
		t.Fatal(err)
	}
}

// sectors returns a sector full of each letter.
func sectors(letters string) (b []byte) {
	for _, c := range []byte(letters) {
		b = append(b, bytes.Repeat([]byte{c}, vfs.SectorSize)...)
	}
	return b
}

// letters is the inverse of sectors, for the file "f". A zero reads as "0".
func letters(t *testing.T, m *FS) (s string) {
	t.Helper()
	data, err := vfs.ReadFile(m, "f")
	must(t, err)
	for i := 0; i < len(data); i += vfs.SectorSize {
		s += string(data[i])
	}
	if !bytes.Equal(sectors(s), data) {
		t.Fatalf("a sector of %q is torn", s)
	}
	return strings.ReplaceAll(s, "\x00", "0")
}

// opened returns a disk with the durable file "f", open for writing.
func opened(t *testing.T, content string) (*FS, vfs.File) {
	m := New()
	must(t, vfs.WriteFile(m, "f", sectors(content)))
	f, err := m.Open("f", vfs.Write)
	must(t, err)
	return m, f
}

// wantOutcomes requires that crashes leave exactly these states, and that each
// seed always leaves the same.
func wantOutcomes(t *testing.T, m *FS, state func(*testing.T, *FS) string, want ...string) {
	t.Helper()
	seen, wanted := map[string]bool{}, map[string]bool{}
	for seed := range uint64(300) {
		a, b := m.Clone(), m.Clone()
		a.Crash(rand.New(rand.NewPCG(seed, 0)))
		b.Crash(rand.New(rand.NewPCG(seed, 0)))
		b.Crash(nil)
		seen[state(t, a)] = true
		if state(t, a) != state(t, b) {
			t.Fatalf("seed %d left %s, and then %s", seed, state(t, a), state(t, b))
		}
	}
	for _, s := range want {
		wanted[s] = true
	}
	if fmt.Sprint(seen) != fmt.Sprint(wanted) {
		t.Errorf("crashes left %v, want %v", seen, want)
	}
}

func TestACrashKeepsAnySubsetOfUnsyncedSectors(t *testing.T) {
	m, f := opened(t, "ab")
	_, err := f.WriteAt(sectors("XY"), vfs.SectorSize)
	must(t, err)
	wantOutcomes(t, m, letters, "ab", "aX", "ab0", "aX0", "abY", "aXY")
	must(t, f.Sync())
	wantOutcomes(t, m, letters, "aXY")
	must(t, f.Truncate(vfs.SectorSize))
	wantOutcomes(t, m, letters, "aXY", "a")
}

func TestACrashKeepsAnySubsetOfUnsyncedDirectoryChanges(t *testing.T) {
	list := func(t *testing.T, m *FS) string {
		names, err := m.List(".")
		must(t, err)
		return strings.Join(names, "")
	}
	m, _ := opened(t, "a")
	must(t, errors.Join(m.Rename("f", "g"), m.Mkdir("d")))
	wantOutcomes(t, m, list, "f", "g", "df", "dg")
	must(t, m.SyncDir("/"))
	wantOutcomes(t, m, list, "dg")
}

func TestACrashKillsOpenFiles(t *testing.T) {
	m, f := opened(t, "a")
	m.Crash(nil)
	if _, err := f.WriteAt(sectors("X"), 0); !errors.Is(err, ErrCrashed) || letters(t, m) != "a" {
		t.Errorf("got %v, and %q", err, letters(t, m))
	}
}

func TestWritesStayReadableButLostAfterAFailedSync(t *testing.T) {
	m, f := opened(t, "a")
	_, err := f.WriteAt(sectors("X"), 0)
	must(t, err)
	m.SetHook(func(Op) error { return syscall.EIO })
	if err := f.Sync(); !errors.Is(err, syscall.EIO) {
		t.Errorf("got %v", err)
	}
	m.SetHook(nil)
	must(t, f.Sync())
	before := letters(t, m)
	m.Crash(nil)
	if before != "X" || letters(t, m) != "a" {
		t.Errorf("read %q, and %q after a crash", before, letters(t, m))
	}
}

func TestAShortWriteEndsAtASector(t *testing.T) {
	m, f := opened(t, "abc")
	m.SetHook(func(Op) error { return ShortWrite{N: 2*vfs.SectorSize - 1} })
	n, err := f.WriteAt(sectors("XYZ"), 0)
	m.SetHook(nil)
	if n != vfs.SectorSize || !errors.Is(err, syscall.ENOSPC) || letters(t, m) != "Xbc" {
		t.Errorf("got %d, %v, and %q", n, err, letters(t, m))
	}
}

func TestADirectFileRefusesPartsOfBlocks(t *testing.T) {
	f, err := New().Open("f", vfs.Create|vfs.Direct)
	must(t, err)
	_, short := f.WriteAt(vfs.AlignedBuffer(vfs.SectorSize), 0)
	_, shifted := f.WriteAt(vfs.AlignedBuffer(vfs.BlockSize), vfs.SectorSize)
	if !errors.Is(short, syscall.EINVAL) || !errors.Is(shifted, syscall.EINVAL) {
		t.Errorf("got %v and %v", short, shifted)
	}
}

func TestCorruptFlipsOneBitOfWrittenDataForGood(t *testing.T) {
	const content = "\x00a\x00"
	r := rand.New(rand.NewPCG(1, 0))
	if _, _, ok := New().Corrupt(r); ok {
		t.Error("an empty disk was corrupted")
	}
	m, _ := opened(t, content)
	name, at, ok := m.Corrupt(r)
	for range 2 {
		got, err := vfs.ReadFile(m, name)
		must(t, err)
		flipped := bits.OnesCount8(got[at] ^ 'a')
		got[at] = 'a'
		if !ok || flipped != 1 || !bytes.Equal(got, sectors(content)) {
			t.Errorf("%d bits differ at byte %d, or others do", flipped, at)
		}
		m.Crash(r)
	}
}
