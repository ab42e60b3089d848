// Package survey asks every bucket the same thing, a few at a time. It knows
// nothing of how a request reaches its bucket.
package survey

import (
	"context"
	"slices"
	"strings"
	"sync"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// AtOnce is how many buckets are asked at the same time.
const AtOnce = 16

// Each returns what f makes of each bucket of v, or the first error.
func Each[T any](ctx context.Context, v *view.View, f func(context.Context, int) (T, error)) ([]T, error) {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	results := make([]T, len(v.Buckets))
	var wg sync.WaitGroup
	for first := range AtOnce {
		wg.Go(func() {
			for b := first; b < len(results) && ctx.Err() == nil; b += AtOnce {
				var err error
				if results[b], err = f(ctx, b); err != nil {
					fail(err)
				}
			}
		})
	}
	wg.Wait()
	return results, context.Cause(ctx)
}

// Spaces lists, by name, the spaces that do's token may read.
func Spaces(ctx context.Context, v *view.View, do func(context.Context, *wire.Request) (wire.Result, error)) ([]wire.Space, error) {
	lists, err := Each(ctx, v, func(ctx context.Context, b int) (spaces []wire.Space, _ error) {
		for r := (wire.Request{Op: wire.OpSpaces, Target: uint64(b)}); ; {
			page, err := do(ctx, &r)
			spaces = append(spaces, page.Spaces...)
			if err != nil || !page.More || len(page.Spaces) == 0 {
				return spaces, err
			}
			r.Space = spaces[len(spaces)-1].Name
		}
	})
	if err != nil {
		return nil, err
	}
	spaces := slices.Concat(lists...)
	slices.SortFunc(spaces, func(a, b wire.Space) int { return strings.Compare(a.Name, b.Name) })
	return spaces, nil
}
