package wal

import (
	"errors"
	"maps"
	"slices"
	"testing"

	"tuplespace.example/tsd/internal/storage/vfs"
)

// The files in testdata/format1 stand for logs on users' disks: never change them.
func TestFormatOneOpens(t *testing.T) {
	for _, name := range []string{"closed", "crashed"} {
		fs := readFiles(t, vfs.OS, "testdata/format1/"+name).disk(t)
		commitEach(t, reopen(t, fs, sampleRecords...), "next")
		reopen(t, fs, append(slices.Clone(sampleRecords), "next")...)
	}
}

func TestFormatOneIsWhatIsWritten(t *testing.T) {
	if !maps.Equal(sample(t, true), readFiles(t, vfs.OS, "testdata/format1/closed")) {
		t.Error("the files differ from those of format 1")
	}
}

// opensOrIsRefused returns what f replays, and false if it is refused untouched.
// A log that opens must take a commit, and replay the same again.
func opensOrIsRefused(t *testing.T, f files) ([]string, bool) {
	fs := f.disk(t)
	l, got, err := tryOpen(fs)
	if err != nil {
		_, damaged := errors.AsType[*DamageError](f.refused(t))
		if !damaged && !errors.Is(err, ErrNewerFormat) {
			t.Fatalf("got %v", err)
		}
		return nil, false
	}
	commitEach(t, l, "next")
	fs.Crash(nil)
	reopen(t, fs, append(slices.Clone(got), "next")...)
	return got, true
}

// fuzzFile overwrites and cuts one file. A closed log then gives all of its
// records or none, and one that crashed never gives a wrong one.
func fuzzFile(f *testing.F, name string) {
	samples := map[bool]files{false: sample(f, false), true: sample(f, true)}
	f.Add(true, uint16(600), "x", uint16(0))
	f.Add(false, uint16(3072), blankSector, uint16(0))
	f.Add(false, uint16(0), "", uint16(1500))
	f.Fuzz(func(t *testing.T, closed bool, at uint16, patch string, cut uint16) {
		log := samples[closed].patch(name, int(at)%vfs.BlockSize, patch)
		log = log.with(name, log[name][:len(log[name])-int(cut)%vfs.BlockSize])
		got, ok := opensOrIsRefused(t, log)
		if ok && (!slices.Equal(got, sampleRecords[:len(got)]) || len(got) < len(sampleRecords) && (closed || name != sampleLast)) {
			t.Fatalf("replayed %.6q", got)
		}
	})
}

func FuzzSegment(f *testing.F)    { fuzzFile(f, sampleLast) }
func FuzzCheckpoint(f *testing.F) { fuzzFile(f, sampleCheckpoint) }

// FuzzFrame gets past the checksums, to the records and the sectors' headers.
func FuzzFrame(f *testing.F) {
	log := sample(f, false)
	m, err := decodeManifest("", []byte(log[manifestName]))
	must(f, err)
	f.Add([]byte("\x01a\x00"), uint32(3), uint32(0))
	f.Add([]byte("\x7fa"), uint32(2), uint32(0))
	f.Add([]byte{}, uint32(MaxBatch), uint32(1))
	f.Fuzz(func(t *testing.T, data []byte, length, index uint32) {
		for name, at := range map[string]int64{sampleLast: sampleEnd, sampleCheckpoint: 0} {
			s, pos := salt(m.id), m.lastSegment()+at
			if name == sampleCheckpoint {
				s, pos = m.in(s), at
			}
			b := make([]byte, sectorSize)
			encodeFrame(b, s, pos, 0, data, nil)
			le.PutUint32(b[8:], length)
			le.PutUint32(b[12:], index)
			le.PutUint32(b[4:], checksum(s.tag(pos), b))
			opensOrIsRefused(t, log.patch(name, int(at), string(b)))
		}
	})
}

func FuzzManifest(f *testing.F) {
	log := sample(f, true)
	f.Add([]byte(log[manifestName][len(magic) : len(log[manifestName])-4]))
	f.Fuzz(func(t *testing.T, fields []byte) {
		opensOrIsRefused(t, log.with(manifestName, checksummed(append([]byte(magic), fields...))))
	})
}
