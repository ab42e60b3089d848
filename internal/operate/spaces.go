package operate

import (
	"context"
	"slices"
	"strings"

	"tuplespace.example/tsd/internal/link"
	"tuplespace.example/tsd/internal/wire"
)

// Spaces lists the spaces that the token may read, by name.
func Spaces(ctx context.Context, l *link.Link) ([]wire.Space, error) {
	lists, err := eachBucket(ctx, l, func(ctx context.Context, b int) (spaces []wire.Space, _ error) {
		for r := (wire.Request{Op: wire.OpSpaces, Target: uint64(b)}); ; {
			page, err := l.Do(ctx, &r)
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
