package service

import (
	"context"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc"
)

// Spaces returns, by name, the first max of the spaces after a name that the caller
// may read, and whether there are more.
func (s *Service) Spaces(ctx context.Context, who *Caller, after string, max int) ([]wire.Space, bool, error) {
	v, err := s.View(ctx, who)
	if err != nil {
		return nil, false, err
	}
	// Another node trusts this one, and so hides nothing from it.
	listing := rpc.Listing{After: after, Max: max, Visible: who.MayRead}
	return listing.Run(ctx, v, func(ctx context.Context, r *wire.Request) (wire.Result, error) {
		return s.Do(ctx, who, r)
	})
}

// SpacesLedBy returns the spaces that the caller may read and whose primary is a
// node. It leaves out the buckets that have not answered when ctx ends.
func (s *Service) SpacesLedBy(ctx context.Context, who *Caller, node view.NodeID) []wire.Space {
	v, err := s.View(ctx, who)
	if err != nil {
		return nil
	}
	listing := rpc.Listing{Visible: who.MayRead}
	spaces, _, _ := listing.Run(context.WithoutCancel(ctx), v, func(_ context.Context, r *wire.Request) (page wire.Result, _ error) {
		if v.Buckets[r.Bucket].Primary == node {
			page, _ = s.Do(ctx, who, r) // one bucket's trouble must not hide the others
		}
		return page, nil
	})
	return spaces
}
