package rpc

import (
	"context"
	"slices"
	"strings"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// ListSpaces lists, by name, the spaces that do's token may read.
func ListSpaces(ctx context.Context, v *view.View, do func(context.Context, *wire.Request) (wire.Result, error)) ([]wire.Space, error) {
	spaces, _, err := Listing{}.Run(ctx, v, do)
	return spaces, err
}

// Listing says which spaces to list. The zero Listing has them all.
type Listing struct {
	// After leaves out the names up to itself.
	After string
	// Max, if set, is the most spaces to return.
	Max int
	// Visible, if set, hides the spaces for which it is false.
	Visible func(space string) bool
}

// share says how far a listing has come in one bucket.
type share struct {
	last string // the last name that it gave, visible or not
	done bool
}

// Run returns the spaces by name, and whether Max cut them short.
//
// Names are spread evenly over the buckets, so it asks each for little more than its
// share of Max, and asks again only those whose next name could still be in the page.
func (l Listing) Run(ctx context.Context, v *view.View, do func(context.Context, *wire.Request) (wire.Result, error)) (spaces []wire.Space, more bool, err error) {
	shares := make([]share, len(v.Buckets))
	for b := range shares {
		shares[b].last = l.After
	}
	size := wire.MaxTuples
	if l.Max > 0 {
		size = min(size, l.Max*3/(2*len(shares))+3)
	}
	// One space more than Max shows that there is another page.
	wanted := func(s share) bool {
		return !s.done && (l.Max == 0 || len(spaces) <= l.Max || s.last < spaces[l.Max].Name)
	}
	for slices.ContainsFunc(shares, wanted) {
		found, err := EachBucket(ctx, v, func(ctx context.Context, b int) ([]wire.Space, error) {
			if !wanted(shares[b]) {
				return nil, nil
			}
			page, err := do(ctx, &wire.Request{Op: wire.OpSpaces, Bucket: b, Space: shares[b].last, Max: size, Detail: true})
			return l.take(page, &shares[b]), err
		})
		if err != nil {
			return nil, false, err
		}
		spaces = append(spaces, slices.Concat(found...)...)
		slices.SortFunc(spaces, func(a, b wire.Space) int { return strings.Compare(a.Name, b.Name) })
		size = min(4*size, wire.MaxTuples)
	}
	if l.Max > 0 && len(spaces) > l.Max {
		return spaces[:l.Max], true, nil
	}
	return spaces, false, nil
}

// take notes how far a bucket has come, and returns the visible spaces of its page.
func (l Listing) take(page wire.Result, s *share) []wire.Space {
	s.done = !page.More || len(page.Spaces) == 0
	if !s.done {
		s.last = page.Spaces[len(page.Spaces)-1].Name
	}
	if l.Visible == nil {
		return page.Spaces
	}
	return slices.DeleteFunc(page.Spaces, func(s wire.Space) bool { return !l.Visible(s.Name) })
}
