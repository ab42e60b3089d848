package operate

import (
	"context"
	"iter"

	"tuplespace.example/tsd/internal/link"
	"tuplespace.example/tsd/internal/wire"
)

// Scan yields the matches of r.Template in r.Space, oldest first, as they were
// at one instant. An error ends it.
func Scan(ctx context.Context, l *link.Link, r wire.Request) iter.Seq2[wire.Match, error] {
	return func(yield func(wire.Match, error) bool) {
		r := r
		r.Op, r.Mode, r.Tx, r.Begin, r.Max = wire.OpScan, wire.Now, link.RandomID(), true, wire.MaxTuples
		for more := true; more; {
			page, err := l.Do(ctx, &r)
			if err != nil {
				yield(wire.Match{}, err)
				return
			}
			for _, m := range page.Matches {
				if !yield(m, nil) {
					return
				}
			}
			more, r.Begin, r.Position, r.Target = page.More, false, page.Position, page.ID
		}
	}
}
