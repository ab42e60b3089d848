package rpc

import (
	"context"
	"sync"

	"tuplespace.example/tsd/internal/protocol/view"
)

// BucketsAtOnce is how many buckets are asked at the same time.
const BucketsAtOnce = 16

// EachBucket returns what f makes of each bucket of v, or the first error.
func EachBucket[T any](ctx context.Context, v *view.View, f func(context.Context, int) (T, error)) ([]T, error) {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	results := make([]T, len(v.Buckets))
	var wg sync.WaitGroup
	for first := range BucketsAtOnce {
		wg.Go(func() {
			for b := first; b < len(results) && ctx.Err() == nil; b += BucketsAtOnce {
				var err error
				results[b], err = f(ctx, b)
				if err != nil {
					fail(err)
				}
			}
		})
	}
	wg.Wait()
	return results, context.Cause(ctx)
}
