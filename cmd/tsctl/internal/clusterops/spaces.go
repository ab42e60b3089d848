package clusterops

import (
	"context"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc"
)

// ListSpaces describes the spaces that the token may read.
func ListSpaces(ctx context.Context, l Link) ([]wire.Space, error) {
	return rpc.ListSpaces(ctx, l.View(), l.Do)
}

// tuplesIn counts a space's tuples in every state.
func tuplesIn(s wire.Space) int { return s.Tuples + s.Held + s.Delayed }
