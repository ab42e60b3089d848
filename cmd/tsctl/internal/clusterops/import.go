package clusterops

import (
	"context"
	"errors"
	"io"
	"time"

	"tuplespace.example/tsd/cmd/tsctl/internal/tuplefile"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// linger is the longest that a tuple from a slow stream waits for others.
const linger = 100 * time.Millisecond

// Import adds the tuples of a file or a stream to a space.
type Import struct {
	Space string
	// TTL and Delay are each tuple's, or zero.
	TTL, Delay time.Duration
	// Progress counts tuples.
	Progress func(added int64)
}

// Imported says how far an import got: its first Tuples are in the space, and
// the last of them starts on Line.
type Imported struct {
	Tuples int64
	Line   int
}

// Run adds what r yields, in order, up to its end or its first error. If ctx
// ends, it returns without waiting for a read that is blocked.
func (im Import) Run(ctx context.Context, l Link, r *tuplefile.Reader) (done Imported, _ error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	records, b := readAhead(ctx, r), newBatcher(l, im.Space)
	for {
		line, stop := im.gather(ctx, records, b)
		if err := b.flush(ctx); err != nil {
			return done, err
		}
		done = Imported{Tuples: b.added, Line: max(line, done.Line)}
		im.Progress(done.Tuples)
		if errors.Is(stop, io.EOF) {
			return done, nil
		}
		if stop != nil {
			return done, stop
		}
	}
}

// gather fills one batch, and returns the line of its last tuple. stop is set
// if no more will follow.
func (im Import) gather(ctx context.Context, records <-chan record, b *batcher) (line int, stop error) {
	var due <-chan time.Time
	for {
		select {
		case rec := <-records:
			if rec.err != nil {
				return line, rec.err
			}
			line = rec.line
			if b.add(wire.Put{Tuple: rec.tuple, TTL: im.TTL, Delay: im.Delay}) {
				return line, nil
			}
			if due == nil {
				due = time.After(linger)
			}
		case <-due:
			return line, nil
		case <-ctx.Done():
			return line, ctx.Err()
		}
	}
}

type record struct {
	tuple []byte
	line  int
	err   error
}

func readAhead(ctx context.Context, r *tuplefile.Reader) <-chan record {
	records := make(chan record, 64)
	go func() {
		for rec := (record{}); rec.err == nil; {
			t, err := r.Read()
			rec = record{line: r.Line(), err: err}
			if err == nil {
				rec.tuple, rec.err = t.MarshalBinary()
			}
			select {
			case records <- rec:
			case <-ctx.Done():
				return
			}
		}
	}()
	return records
}
