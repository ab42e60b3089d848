package backup

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"reflect"
	"strings"
	"syscall"
	"testing"
	"testing/iotest"
	"time"
)

func must(t testing.TB, err error) {
	if err != nil {
		t.Helper()
		t.Fatal(err)
	}
}

var header = Header{Cluster: "00c0ffee", Created: time.Unix(1_700_000_000, 5).UTC()}

type entry struct {
	space string
	Tuple
}

var sampleEntries = []entry{
	{"jobs", Tuple{ID: 1<<64 - 1, Data: []byte("first"), Attempts: 3}},
	{"jobs", Tuple{ID: 2, Data: []byte{}, HasTTL: true, TTL: time.Minute}},
	{"zoë", Tuple{ID: 7, Data: []byte("\x00\xff"), HasTTL: true}},
}

// written returns the file that fill writes.
func written(t testing.TB, fill func(*Writer) error) []byte {
	var file bytes.Buffer
	w, err := NewWriter(&file, header)
	must(t, err)
	must(t, fill(w))
	must(t, w.Close())
	return file.Bytes()
}

// sample holds every kind of record. Of its tuples, sampleEntries count.
func sample(t testing.TB) []byte {
	void, overdue := Tuple{ID: 99, Data: []byte("void")}, sampleEntries[2].Tuple
	overdue.TTL = -time.Second
	return written(t, func(w *Writer) error {
		return errors.Join(
			w.BeginSpace("jobs"), w.Add(sampleEntries[0].Tuple), w.Add(sampleEntries[1].Tuple),
			w.BeginSpace("emptied"), w.Add(void), w.RestartSpace(),
			w.BeginSpace("zoë"), w.Add(void), w.RestartSpace(), w.Add(void), w.RestartSpace(), w.Add(overdue))
	})
}

func verify(file []byte) (Summary, error) { return Verify(bytes.NewReader(file)) }

func readAll(file []byte, s Summary) (entries []entry, err error) {
	r, err := NewReader(iotest.HalfReader(bytes.NewReader(file)), s)
	for err == nil {
		var e entry
		e.space, e.Tuple, err = r.Next()
		if err == nil {
			entries = append(entries, e)
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return entries, err
}

// The file stands for users' backups: never change it.
func TestVersionOneIsRead(t *testing.T) {
	file, err := os.ReadFile("testdata/version1.backup")
	must(t, err)
	s, err := verify(file)
	must(t, err)
	spaces := []Space{{"jobs", 2, 1<<64 - 1, 0}, {"emptied", 0, 0, 1}, {"zoë", 1, 7, 2}}
	if s.Header != header || s.Tuples != 3 || !reflect.DeepEqual(s.Spaces, spaces) {
		t.Errorf("the summary is %+v", s)
	}
	if got, err := readAll(file, s); err != nil || !reflect.DeepEqual(got, sampleEntries) {
		t.Errorf("read %+v, %v", got, err)
	}
}

// This file too stands for users' backups.
func TestVersionTwoKeepsDelays(t *testing.T) {
	want := []entry{
		{"jobs", Tuple{ID: 1, Data: []byte("ready")}},
		{"jobs", Tuple{ID: 2, Data: []byte("later"), HasTTL: true, TTL: time.Minute, Delay: time.Hour}},
		{"jobs", Tuple{ID: 3, Data: []byte("again"), Attempts: 2, Delay: time.Second, BackingOff: true}},
	}
	var fresh bytes.Buffer
	w, err := NewWriter(&fresh, header)
	must(t, err)
	must(t, errors.Join(w.BeginSpace("jobs"), w.Add(want[2].Tuple), w.RestartSpace(), w.Add(want[0].Tuple), w.Add(want[1].Tuple), w.Add(want[2].Tuple), w.Close()))
	file, err := os.ReadFile("testdata/version2.backup")
	must(t, err)
	s, err := verify(file)
	must(t, err)
	if got, err := readAll(file, s); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("read %+v, %v, with the summary %+v", got, err, s)
	}
	if !bytes.Equal(fresh.Bytes(), file) {
		t.Error("what is written differs from version 2")
	}
}

func TestVoidTuplesAreSkippedAndAnOverdueTTLIsZero(t *testing.T) {
	file := sample(t)
	s, err := verify(file)
	must(t, err)
	if got, err := readAll(file, s); err != nil || !reflect.DeepEqual(got, sampleEntries) {
		t.Errorf("read %+v, %v", got, err)
	}
}

func TestTheSmallestAndLargestContentsComeBack(t *testing.T) {
	large := entry{strings.Repeat("n", MaxName), Tuple{Data: bytes.Repeat([]byte("x"), MaxTuple)}}
	for _, want := range [][]entry{nil, {large}} {
		file := written(t, func(w *Writer) error {
			if want == nil {
				return nil
			}
			return errors.Join(w.BeginSpace(large.space), w.Add(large.Tuple))
		})
		s, err := verify(file)
		must(t, err)
		if got, err := readAll(file, s); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("read %d tuples, %v; want %d", len(got), err, len(want))
		}
	}
}

func TestEveryFlippedBitAndEveryCutIsRefusedAsWhatItIs(t *testing.T) {
	file := sample(t)
	for i := range file {
		flipped, cut := ErrDamaged, ErrTruncated
		if i < len(magic) {
			flipped = ErrNotBackup
		}
		if i == 0 {
			cut = ErrNotBackup
		}
		if _, err := verify(file[:i]); !errors.Is(err, cut) {
			t.Errorf("cut to %d bytes: got %v", i, err)
		}
		for bit := range 8 {
			changed := bytes.Clone(file)
			changed[i] ^= 1 << bit
			if _, err := verify(changed); !errors.Is(err, flipped) {
				t.Errorf("bit %d of byte %d: got %v", bit, i, err)
			}
		}
	}
	if _, err := verify(append(file, 0)); !errors.Is(err, ErrDamaged) {
		t.Errorf("a byte after the end: got %v", err)
	}
}

// forged returns a file with right checksums. Each record is a kind and a body.
func forged(v uint32, records ...string) []byte {
	var file bytes.Buffer
	w, _ := NewWriter(io.Discard, header)
	w.w.Reset(&file)
	w.sum, w.buf = 0, le.AppendUint32([]byte(magic), v)
	w.emit()
	for _, r := range records {
		if r != "" {
			_ = w.record(r[0], nil, []byte(r[1:])) // A buffer takes every write.
		}
	}
	w.w.Flush()
	return file.Bytes()
}

func zeros(n int) string { return string(make([]byte, n)) }

var headerRecord, tupleRecord = "H" + zeros(8), "T" + zeros(tupleFields)

func endRecord(spaces, tuples uint64) string {
	return string(le.AppendUint64(le.AppendUint64([]byte("E"), spaces), tuples))
}

func TestRecordsThatMakeNoSenseAreDamage(t *testing.T) {
	_, err := verify(forged(NewestVersion, headerRecord, "Sa", tupleRecord, endRecord(1, 1)))
	must(t, err)
	for i, records := range [][]string{
		{"Sa"},
		{"Hshort"},
		{headerRecord, headerRecord},
		{headerRecord, tupleRecord},
		{headerRecord, "R"},
		{headerRecord, "?"},
		{headerRecord, "Sa", "Sa"},
		{headerRecord, "S" + zeros(MaxName+1)},
		{headerRecord, "Sa", "Tshort"},
		{headerRecord, "Sa", tupleRecord + zeros(MaxTuple+1)},
		{headerRecord, "Sa", "T" + zeros(15) + "\x80" + zeros(4)},
		{headerRecord, "Sa", tupleRecord, endRecord(1, 2)},
		{headerRecord, "Sa", "D" + zeros(tupleFields)},
		{headerRecord, "Sa", "D" + zeros(tupleFields+delayFields)},
		{headerRecord, "Sa", "D" + zeros(tupleFields) + "\x01" + zeros(7) + "\x02"},
	} {
		if _, err := verify(forged(NewestVersion, records...)); !errors.Is(err, ErrDamaged) {
			t.Errorf("case %d: got %v", i, err)
		}
	}
}

func TestANewerVersionIsRefused(t *testing.T) {
	if _, err := verify(forged(NewestVersion+1, "anything")); !errors.Is(err, ErrNewerVersion) {
		t.Errorf("got %v", err)
	}
}

func TestAFileThatChangedAfterVerifyIsRefused(t *testing.T) {
	s, err := verify(forged(NewestVersion, headerRecord, "Sa", tupleRecord, endRecord(1, 1)))
	must(t, err)
	for i, records := range [][]string{
		{headerRecord + "other", endRecord(0, 0)},
		{headerRecord, endRecord(0, 0)},
		{headerRecord, "Sb", tupleRecord, endRecord(1, 1)},
		{headerRecord, "Sa", "Sb", tupleRecord, endRecord(2, 1)},
		{headerRecord, "Sa", tupleRecord + "x", endRecord(1, 1)},
	} {
		if _, err := readAll(forged(NewestVersion, records...), s); !errors.Is(err, ErrChanged) {
			t.Errorf("case %d: got %v", i, err)
		}
	}
}

func TestAFailedReadIsNotTakenForDamageOrTheEnd(t *testing.T) {
	file := sample(t)
	for n := range len(file) + 1 {
		if _, err := Verify(io.MultiReader(bytes.NewReader(file[:n]), iotest.ErrReader(syscall.EIO))); !errors.Is(err, syscall.EIO) {
			t.Errorf("after %d bytes: got %v", n, err)
		}
	}
}

func TestAWriterThatFailedNeverCompletesItsFile(t *testing.T) {
	for i, misuse := range []func(*Writer) error{
		func(w *Writer) error { return w.Add(Tuple{}) },
		func(w *Writer) error { return w.RestartSpace() },
		func(w *Writer) error { return w.BeginSpace(zeros(MaxName + 1)) },
		func(w *Writer) error { return errors.Join(w.BeginSpace("a"), w.BeginSpace("a")) },
		func(w *Writer) error {
			return errors.Join(w.BeginSpace("a"), w.Add(Tuple{Data: make([]byte, MaxTuple+1)}))
		},
	} {
		var file bytes.Buffer
		w, err := NewWriter(&file, header)
		must(t, err)
		refused, closed := misuse(w), w.Close()
		if _, err := Verify(&file); refused == nil || closed == nil || err == nil {
			t.Errorf("case %d: got %v, then %v, and the file is %v", i, refused, closed, err)
		}
	}
}

// A fullOnce fails one write, as a disk does that is full for a moment.
type fullOnce struct{ after int }

func (f *fullOnce) Write(p []byte) (int, error) {
	f.after--
	if f.after == -1 {
		return 0, syscall.ENOSPC
	}
	return len(p), nil
}

func TestAnyFailedWriteFailsClose(t *testing.T) {
	for n := 0; ; n++ {
		disk := &fullOnce{after: n}
		w, err := NewWriter(disk, header)
		must(t, err)
		for i := range 3 {
			_, _ = w.BeginSpace(fmt.Sprint(i)), w.Add(Tuple{Data: make([]byte, bufferSize)})
		}
		if err := w.Close(); errors.Is(err, syscall.ENOSPC) != (disk.after < 0) {
			t.Fatalf("write %d: got %v", n, err)
		}
		if disk.after >= 0 {
			return
		}
	}
}
