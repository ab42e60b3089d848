package client

import (
	"cmp"
	"context"
	"time"

	"tuplespace.example/tsd/internal/rpc"
)

// A Space is a named bag of tuples. It is safe for concurrent use.
type Space struct {
	client *Client
	name   string

	// These modify searches.
	state        State
	order, group string
}

// Space returns the space with a name of 1 to 255 bytes of UTF-8. It sends
// nothing: a space exists as soon as it is used.
func (c *Client) Space(name string) *Space { return &Space{client: c, name: name} }

// Name returns the space's name.
func (s *Space) Name() string { return s.name }

// SpaceInfo describes a space.
type SpaceInfo struct {
	Name string
	// Tuples is the number of ready tuples, and Held of those that open
	// transactions have taken.
	Tuples, Held int
	// Bytes is the size of the tuples.
	Bytes int64
	// Waiters is the number of calls that wait for a match.
	Waiters int
	// Transactions is the number of open transactions.
	Transactions int
	// Delayed is the number of tuples that are not yet due.
	Delayed int
	// Oldest is roughly the age of the oldest ready tuple. It is zero if there is none.
	Oldest time.Duration
}

// Spaces lists, by name, the spaces in use that the token may read. Different
// spaces may be described at different instants.
func (c *Client) Spaces(ctx context.Context) ([]SpaceInfo, error) {
	spaces, err := rpc.ListSpaces(ctx, c.link.View(), c.doNow)
	if err != nil {
		return nil, cmp.Or(ctx.Err(), err)
	}
	var all []SpaceInfo
	for _, s := range spaces {
		all = append(all, SpaceInfo{
			Name: s.Name, Tuples: s.Tuples, Held: s.Held, Bytes: s.Bytes, Waiters: s.Waiters, Transactions: s.Transactions,
			Delayed: s.Delayed, Oldest: s.Oldest,
		})
	}
	return all, nil
}
