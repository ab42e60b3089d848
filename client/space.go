package client

import (
	"cmp"
	"context"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/survey"
)

// A Space is a named bag of tuples. It is safe for concurrent use.
type Space struct {
	client *Client
	name   string
}

// Space returns the space with a name of 1 to 255 bytes of UTF-8. It sends
// nothing: a space exists as soon as it is used.
func (c *Client) Space(name string) *Space { return &Space{c, name} }

// Name returns the space's name.
func (s *Space) Name() string { return s.name }

// SpaceInfo describes a space.
type SpaceInfo struct {
	Name string
	// Tuples is the number of tuples, without the Held ones that open
	// transactions have taken.
	Tuples, Held int
	// Bytes is the size of the tuples.
	Bytes int64
	// Waiters is the number of calls that wait for a match.
	Waiters int
	// Transactions is the number of open transactions.
	Transactions int
}

// Spaces lists, by name, the spaces in use that the token may read. Different
// spaces may be described at different instants.
func (c *Client) Spaces(ctx context.Context) ([]SpaceInfo, error) {
	spaces, err := survey.Spaces(ctx, c.link.View(), func(ctx context.Context, r *wire.Request) (wire.Result, error) {
		return c.do(ctx, r, 0)
	})
	if err != nil {
		return nil, cmp.Or(ctx.Err(), err)
	}
	var all []SpaceInfo
	for _, s := range spaces {
		all = append(all, SpaceInfo(s))
	}
	return all, nil
}
