package backup

import (
	"errors"
	"slices"
	"strings"
	"testing"
)

// verifiesOrIsRefused requires a stated refusal, or tuples that match the summary.
func verifiesOrIsRefused(t *testing.T, file []byte) {
	s, err := verify(file)
	if err != nil {
		if !slices.ContainsFunc([]error{ErrNotBackup, ErrNewerVersion, ErrDamaged, ErrTruncated}, func(e error) bool { return errors.Is(err, e) }) {
			t.Fatalf("got %v", err)
		}
		return
	}
	entries, err := readAll(file, s)
	if err != nil || uint64(len(entries)) != s.Tuples {
		t.Fatalf("read %d tuples, %v, from %+v", len(entries), err, s)
	}
	for _, space := range s.Spaces {
		for _, e := range entries[:space.Tuples] {
			if e.space != space.Name || e.ID > space.MaxID {
				t.Fatalf("read %+v in %+v", e, space)
			}
		}
		entries = entries[space.Tuples:]
	}
}

func FuzzFile(f *testing.F) {
	f.Add(sample(f))
	f.Fuzz(verifiesOrIsRefused)
}

// FuzzRecords gets past the checksums. Its input has a record on each line.
func FuzzRecords(f *testing.F) {
	f.Add(strings.Join([]string{headerRecord, "Sa", tupleRecord, "R", tupleRecord + "x", "Sb", endRecord(2, 1)}, "\n"))
	f.Fuzz(func(t *testing.T, records string) {
		verifiesOrIsRefused(t, forged(NewestVersion, strings.Split(records, "\n")...))
	})
}

func BenchmarkWriteAndVerifyAMillion(b *testing.B) {
	data := make([]byte, 80)
	for b.Loop() {
		file := written(b, func(w *Writer) error {
			err := w.BeginSpace("jobs")
			for i := uint64(0); i < 1e6 && err == nil; i++ {
				err = w.Add(Tuple{ID: i, Data: data})
			}
			return err
		})
		_, err := verify(file)
		must(b, err)
	}
}
