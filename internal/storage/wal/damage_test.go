package wal

import (
	"errors"
	"hash/crc32"
	"maps"
	"slices"
	"strings"
	"testing"

	"tuplespace.example/tsd/internal/storage/vfs/memfs"
)

var (
	blankSector   = string(make([]byte, sectorSize))
	garbageSector = strings.Repeat("?", sectorSize)

	sampleRecords = []string{"state", "", record(1, 700), record(2, 1200), record(3, 1100), "four", record(5, 600)}
	// The sample's files. Its last segment has an empty frame, and then frames
	// of three sectors, one and two.
	sampleCheckpoint, sampleFirst, sampleLast = checkpoint{number: 1}.name(), segmentName(0), segmentName(5 * sectorSize)
)

const sampleEnd = 7 * sectorSize // in sampleLast

// sample returns a log with a checkpoint and two segments, closed or not.
func sample(t testing.TB, closed bool) files {
	fs := memfs.New()
	l := reopen(t, fs)
	commitEach(t, l, "replaced")
	must(t, finishWith(begin(t, l), sampleRecords[:3]...))
	commitEach(t, l, sampleRecords[3:]...)
	if closed {
		must(t, l.Close())
	}
	return readFiles(t, fs, logDir)
}

// inUse lists the offsets of the sample's sectors that a replay needs.
var inUse = map[string][]int{
	sampleCheckpoint: {0, 512},
	sampleFirst:      {0, 1024, 1536, 2048},
	sampleLast:       {0, 512, 1024, 1536, 2048, 2560, 3072},
}

func TestAFlippedBitIsDamageEvenInTheLastCommit(t *testing.T) {
	for _, closed := range []bool{false, true} {
		f := sample(t, closed)
		for off := range f[manifestName] {
			_ = wantDamage(t, f.flip(manifestName, off).refused(t), manifestName)
		}
		for name, sectors := range inUse {
			for _, at := range sectors {
				for _, off := range []int{0, 3, 4, 7, 8, 11, 12, 15, 16, 17, 250, 511} {
					d := wantDamage(t, f.flip(name, at+off).refused(t), name)
					if d.Offset != int64(at) {
						t.Errorf("a flip at byte %d: %v", at+off, d)
					}
				}
			}
		}
	}
}

func TestALostOrMisplacedSectorIsDamageUnlessItMayBeATear(t *testing.T) {
	for _, closed := range []bool{false, true} {
		f := sample(t, closed)
		replaced := f[sampleFirst][sectorSize : 2*sectorSize]
		for name, sectors := range inUse {
			for _, at := range sectors {
				for _, with := range []string{blankSector, garbageSector, replaced} {
					changed := f.patch(name, at, with)
					if closed || name != sampleLast || at < sampleEnd-2*sectorSize {
						_ = wantDamage(t, changed.refused(t), name)
						continue
					}
					l := reopen(t, changed.disk(t), sampleRecords[:6]...)
					if l.Doubtful() != (with != blankSector) {
						t.Errorf("%.4q at byte %d: doubtful is %v", with, at, l.Doubtful())
					}
				}
			}
		}
	}
}

func TestAMissingOrCutFileIsDamage(t *testing.T) {
	f := sample(t, true)
	for name, data := range f {
		_ = wantDamage(t, f.without(name).refused(t), name)
		for _, size := range append([]int{0, 20}, inUse[name]...) {
			_ = wantDamage(t, f.with(name, data[:size]).refused(t), name)
		}
	}
	_ = wantDamage(t, f.without(manifestName, sampleCheckpoint, sampleFirst).refused(t), manifestName)
}

func TestAFileOfAnotherLogIsDamage(t *testing.T) {
	fs := memfs.New()
	fs.Nonce()
	commitEach(t, reopen(t, fs), "replaced", sampleRecords[3])
	_ = wantDamage(t, sample(t, true).with(sampleFirst, readFiles(t, fs, logDir)[sampleFirst]).refused(t), sampleFirst)
}

func TestAManifestOlderThanItsLogIsDamage(t *testing.T) {
	for _, closed := range []bool{false, true} {
		fs := memfs.New()
		l, later := reopen(t, fs), record(0, 5000)
		if closed {
			must(t, l.Close())
			later = "in the same segment"
		}
		old := readFiles(t, fs, logDir)[manifestName]
		commitEach(t, reopen(t, fs), later)
		_ = wantDamage(t, readFiles(t, fs, logDir).with(manifestName, old).refused(t), manifestName)
	}
}

func TestACutTailIsDoubtfulUntilTheNextCommit(t *testing.T) {
	f := sample(t, false)
	for _, size := range []int{sampleEnd - 2*sectorSize, sampleEnd - sectorSize, sampleEnd - 1} {
		fs, kept := f.with(sampleLast, f[sampleLast][:size]).disk(t), sampleRecords[:6:6]
		for restart := range 4 {
			l := reopen(t, fs, kept...)
			if !l.Doubtful() {
				t.Fatalf("cut to %d bytes: no doubt after %d restarts", size, restart)
			}
			switch restart {
			case 0:
				must(t, l.Close())
			case 1:
				must(t, finishWith(begin(t, l), kept...))
			case 3:
				commitEach(t, l, "next")
			}
			fs.Crash(nil)
		}
		if reopen(t, fs, append(kept, "next")...).Doubtful() {
			t.Errorf("cut to %d bytes: the doubt outlasts a commit", size)
		}
	}
}

func TestRotIsRefusedOrHarmless(t *testing.T) {
	refused := 0
	for seed := range 200 {
		fs := sample(t, seed%2 == 0).disk(t)
		name, _, _ := fs.Corrupt(seeded(seed))
		_, got, err := tryOpen(fs)
		if d, ok := errors.AsType[*DamageError](err); ok && d.File == name {
			refused++
		} else if err != nil || !slices.Equal(got, sampleRecords) {
			t.Fatalf("seed %d: got %.6q, %v", seed, got, err)
		}
	}
	if refused < 150 {
		t.Errorf("only %d were refused", refused)
	}
}

func checksummed(b []byte) string { return string(le.AppendUint32(b, crc32.Checksum(b, castagnoli))) }

func TestANewerFormatIsRefusedUntouched(t *testing.T) {
	newer := checksummed(append(le.AppendUint32([]byte(magic), format+1), "anything"...))
	f := sample(t, false).with(manifestName, newer).with(checkpoint{number: 9}.name(), "not a leftover")
	if err := f.refused(t); !errors.Is(err, ErrNewerFormat) {
		t.Errorf("got %v", err)
	}
}

func TestSetAsideKeepsADamagedLogAndMakesRoomForANewOne(t *testing.T) {
	damaged := sample(t, true).flip(sampleLast, 600)
	fs := damaged.disk(t)
	must(t, fs.Mkdir(logDir+".damaged"))
	for range 2 {
		must(t, SetAside(fs, logDir+"/"))
	}
	fs.Crash(nil)
	reopen(t, fs)
	if !maps.Equal(readFiles(t, fs, logDir+".damaged"), damaged) {
		t.Error("the damaged log was not kept")
	}
}
