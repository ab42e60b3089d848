package client

import (
	"context"
	"iter"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc"
)

// pageSize is the most matches that a listing or a watch fetches at once.
const pageSize = 1000

// All yields every match of template, oldest first, as they were at one instant.
// It sets the template's pointers before each, and holds one page in memory.
//
// An error is the last thing yielded. It is [ErrBehind] if the server has let
// go of that instant, because it failed or the loop was very slow.
func (s *Space) All(ctx context.Context, template ...any) iter.Seq2[Match, error] {
	return func(yield func(Match, error) bool) {
		if err := s.each(ctx, template, yield); err != nil {
			yield(Match{}, err)
		}
	}
}

func (s *Space) each(ctx context.Context, fields []any, yield func(Match, error) bool) error {
	template, packed, err := compile(nil, fields)
	if err != nil {
		return err
	}
	modifiers, err := s.modifiers(wire.OpScan)
	if err != nil {
		return err
	}
	// A read uses the indexes, which a scan cannot, and most listings are short.
	r := wire.Request{Op: wire.OpRd, Space: s.name, Template: packed, Max: pageSize, Modifiers: modifiers}
	scan := rpc.NewScan(s.client.doNow, r)
	page, err := s.client.doNow(ctx, &r)
	if page.More || len(page.Matches) == pageSize {
		page, err = scan.Next(ctx)
	}
	for ; err == nil; page, err = scan.Next(ctx) {
		for i := range page.Matches {
			m, err := unpack(&page.Matches[i], template)
			if err != nil || !yield(m, nil) {
				return err
			}
		}
		if !page.More {
			break
		}
	}
	return err
}
