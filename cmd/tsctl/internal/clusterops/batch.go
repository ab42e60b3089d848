package clusterops

import (
	"context"
	"fmt"

	"tuplespace.example/tsd/internal/protocol/wire"
)

// batchBytes keeps a batch from holding up other writers for long.
const batchBytes = 4 << 20

// batcher adds tuples in order, many to a request, and counts those that are in.
type batcher struct {
	link    Link
	request wire.Request // its Tuples are not yet sent
	bytes   int
	added   int64
}

func newBatcher(l Link, space string) *batcher {
	return &batcher{link: l, request: wire.Request{Op: wire.OpOut, Space: space}}
}

// add queues a tuple, and reports whether it is time to flush.
func (b *batcher) add(p wire.Put) (full bool) {
	b.request.Tuples = append(b.request.Tuples, p)
	b.bytes += len(p.Tuple)
	return len(b.request.Tuples) == wire.MaxTuples || b.bytes >= batchBytes
}

func (b *batcher) flush(ctx context.Context) error {
	n := len(b.request.Tuples)
	if n == 0 {
		return nil
	}
	_, err := b.link.Do(ctx, &b.request)
	if is(err, wire.Unknown) {
		return fmt.Errorf("%w (for a batch of %d, of which all or none went in)", err, n)
	}
	if err != nil {
		return err
	}
	b.added += int64(n)
	b.request.Tuples, b.bytes = b.request.Tuples[:0], 0
	return nil
}
