package wal

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/storage/vfs"
	"tuplespace.example/tsd/internal/storage/vfs/memfs"
)

func discard([]byte) error { return nil }

func benchLog(b *testing.B, dir string) *Log {
	l, err := Open(vfs.OS, dir, Options{}, discard)
	must(b, err)
	return l
}

func writeCheckpoint(l *Log, total, recordSize int) error {
	c, err := l.BeginCheckpoint()
	if err != nil {
		return err
	}
	defer c.Abort()
	record := make([]byte, recordSize)
	for range total / recordSize {
		if err := c.Add(record); err != nil {
			return err
		}
	}
	return c.Finish()
}

func timeCommit(b *testing.B, l *Log, batch *Batch) time.Duration {
	start := time.Now()
	must(b, l.Commit(batch))
	return time.Since(start)
}

func reportDelays(b *testing.B, delays []time.Duration) {
	slices.Sort(delays)
	for unit, percent := range map[string]int{"p50-µs": 50, "p99-µs": 99, "max-µs": 100} {
		b.ReportMetric(float64(delays[(len(delays)-1)*percent/100].Microseconds()), unit)
	}
}

func BenchmarkCommit(b *testing.B) {
	for _, size := range []int{128, 8 << 10, 128 << 10} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			l := benchLog(b, b.TempDir())
			defer l.Close()
			batch := batchOf(string(make([]byte, size)))
			var delays []time.Duration
			b.SetBytes(int64(size))
			b.ReportAllocs()
			for b.Loop() {
				delays = append(delays, timeCommit(b, l, batch))
			}
			reportDelays(b, delays)
		})
	}
}

// Each round writes a checkpoint of 100 MB and removes the last one.
func BenchmarkCommitBesideCheckpoint(b *testing.B) {
	for _, recordSize := range []int{100, 25e6} {
		b.Run(fmt.Sprint(recordSize), func(b *testing.B) {
			l := benchLog(b, b.TempDir())
			defer l.Close()
			must(b, writeCheckpoint(l, 100e6, recordSize))
			batch := batchOf(string(make([]byte, 128)))
			var delays []time.Duration
			for b.Loop() {
				done := make(chan error, 1)
				go func() { done <- writeCheckpoint(l, 100e6, recordSize) }()
				for len(done) == 0 {
					delays = append(delays, timeCommit(b, l, batch))
				}
				must(b, <-done)
			}
			reportDelays(b, delays)
		})
	}
}

func BenchmarkReplay(b *testing.B) {
	dir := b.TempDir()
	l := benchLog(b, dir)
	must(b, writeCheckpoint(l, 100e6, 100))
	must(b, l.Close())
	b.SetBytes(100e6)
	for b.Loop() {
		must(b, benchLog(b, dir).Close())
	}
}

func BenchmarkCreate(b *testing.B) {
	for b.Loop() {
		must(b, benchLog(b, b.TempDir()).Close())
	}
}

// This is what a simulated node asks of its log: start, commit a little, crash.
func BenchmarkSimulatedLife(b *testing.B) {
	batch := batchOf("a small record")
	b.ReportAllocs()
	for b.Loop() {
		fs := memfs.New()
		for range 2 {
			l, err := Open(fs, logDir, small, discard)
			must(b, err)
			for range 50 {
				must(b, l.Commit(batch))
			}
			must(b, writeCheckpoint(l, 1000, 100))
			fs.Crash(nil)
		}
	}
}
