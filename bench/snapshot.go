package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"
)

const (
	// A server fixes a snapshot's contents a little before its file appears.
	beforeFile = 250 * time.Millisecond
	// A file that has not grown for this long is taken to be finished.
	stillFile = 500 * time.Millisecond
)

func snapshot(ctx context.Context, l *lab) error {
	return event(snapshotOnce).measure(ctx, l, l.Tuples,
		figure{Row: "snapshot", About: "the longest write while any server takes a snapshot", Target: atMost(50)},
		figure{Row: "snapshot/before", About: "the longest write before any does"})
}

// snapshotOnce writes until the log's growth has made each server take a snapshot.
func snapshotOnce(ctx context.Context, l *lab, j *jobs) ([]float64, error) {
	var watches []*checkpointWatch
	w, during, err := l.underLoad(ctx, j, func(ctx context.Context) error {
		for _, p := range j.group {
			watches = append(watches, watchCheckpoints(filepath.Join(p.dir, "data", "log")))
		}
		return j.await(ctx, "a snapshot on each server", func(context.Context) (err error) {
			for _, watch := range watches {
				if !watch.look(time.Now()) {
					err = fmt.Errorf("%s has no new, finished checkpoint", watch.dir)
				}
			}
			return err
		})
	})
	if err != nil {
		return nil, err
	}
	var spans []span
	before := during
	for _, watch := range watches {
		spans = append(spans, watch.span)
		if watch.span.from.Before(before.to) {
			before.to = watch.span.from
		}
	}
	return []float64{w.longest(spans...), w.longest(before)}, nil
}

// A checkpointWatch finds out when the next checkpoint in a directory is written.
type checkpointWatch struct {
	dir string
	old []string
	// span is from just before the file appeared until it was seen to be finished.
	span     span
	size     int64
	grew     time.Time
	finished bool
}

func watchCheckpoints(dir string) *checkpointWatch {
	w := &checkpointWatch{dir: dir}
	w.old = w.files()
	return w
}

// files returns the checkpoints, oldest first.
func (w *checkpointWatch) files() []string {
	names, _ := filepath.Glob(filepath.Join(w.dir, "checkpoint-*"))
	return names
}

// look reports whether a new checkpoint has replaced the old and stopped growing.
func (w *checkpointWatch) look(now time.Time) bool {
	files := w.files()
	if w.finished || len(files) == 0 || slices.Contains(w.old, files[len(files)-1]) {
		return w.finished
	}
	if w.grew.IsZero() {
		w.span.from, w.grew = now.Add(-beforeFile), now
	}
	info, err := os.Stat(files[len(files)-1])
	if err == nil && info.Size() != w.size {
		w.size, w.grew = info.Size(), now
	}
	w.span.to, w.finished = now, len(files) == 1 && now.Sub(w.grew) >= stillFile
	return w.finished
}
