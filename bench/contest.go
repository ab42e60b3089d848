package main

import (
	"context"
	"errors"
	"slices"

	"tuplespace.example/tsd/internal/loadgen"
)

// syncModes are the values of --sync. A row's name starts with its mode.
var syncModes = []string{"background", "always"}

// inEachMode calls f with a new cluster for each mode in which -row selects any of
// the rows, whose names here lack the mode.
func (l *lab) inEachMode(ctx context.Context, rows []string, f func(sync string, ours tsd) error) error {
	for _, sync := range syncModes {
		if !slices.ContainsFunc(rows, func(row string) bool { return l.wants(sync + "/" + row) }) {
			continue
		}
		ours, err := l.startTSD(ctx, sync)
		if err != nil {
			return err
		}
		if err := f(sync, ours); err != nil {
			return err
		}
		l.clear()
	}
	return nil
}

// A pairing is a row's figure, before it is measured, and the side that is its own.
type pairing struct {
	figure
	side side
}

// against measures the rows that -row selects, each with its own side beside a
// common one. All take turns in the same rounds.
func (l *lab) against(ctx context.Context, beside side, rows ...pairing) error {
	return l.pairUp(ctx, beside, rows, func(f *figure, common, own *series) { f.Ours, f.Beside = own, common })
}

// amongPeers is against for rows in which the common side is tsd's.
func (l *lab) amongPeers(ctx context.Context, ours side, rows ...pairing) error {
	return l.pairUp(ctx, ours, rows, func(f *figure, common, own *series) { f.Ours, f.Beside = common, own })
}

func (l *lab) pairUp(ctx context.Context, common side, rows []pairing, place func(f *figure, common, own *series)) error {
	rows = slices.DeleteFunc(rows, func(p pairing) bool { return !l.wants(p.Row) })
	if len(rows) == 0 {
		return nil
	}
	sides := []side{common}
	for _, p := range rows {
		sides = append(sides, p.side)
	}
	rates, err := l.compare(ctx, rows[0].Row, sides...)
	if err != nil {
		return err
	}
	for i, p := range rows {
		place(&p.figure, rates[0], rates[1+i])
		l.add(p.figure)
	}
	return nil
}

// inBatches returns a side whose every operation counts as width of them.
func (s side) inBatches(width int) side {
	run := s.run
	s.run = func(ctx context.Context) (loadgen.Result, error) {
		r, err := run(ctx)
		r.Operations *= uint64(width)
		r.PerSecond *= float64(width)
		return r, err
	}
	return s
}

// queueOnly completes a driver that does not read by key.
type queueOnly struct{}

func (queueOnly) Put(context.Context, int, string) error    { return errors.ErrUnsupported }
func (queueOnly) Read(context.Context, int) (string, error) { return "", errors.ErrUnsupported }

// samePayload returns the payload that all of a batch of width have.
func samePayload(payloads []string, width int) (string, error) {
	if len(payloads) != width || slices.ContainsFunc(payloads, func(p string) bool { return p != payloads[0] }) {
		return "", errors.New("a take did not return the batch that was put")
	}
	return payloads[0], nil
}
