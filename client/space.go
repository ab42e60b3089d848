package client

import (
	"cmp"
	"context"
	"slices"
	"sync"

	"tuplespace.example/tsd/internal/wire"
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
	buckets := len(c.link.View().Buckets)
	lists, errs := make([][]SpaceInfo, buckets), make([]error, buckets)
	var wg sync.WaitGroup
	for b := range buckets {
		wg.Go(func() { lists[b], errs[b] = c.spacesOf(ctx, b) })
	}
	wg.Wait()
	if err := cmp.Or(errs...); err != nil {
		return nil, err
	}
	all := slices.Concat(lists...)
	slices.SortFunc(all, func(a, b SpaceInfo) int { return cmp.Compare(a.Name, b.Name) })
	return all, nil
}

func (c *Client) spacesOf(ctx context.Context, bucket int) (list []SpaceInfo, err error) {
	r := wire.Request{Op: wire.OpSpaces, Target: uint64(bucket)}
	for {
		page, err := c.do(ctx, &r, 0)
		if err != nil {
			return nil, err
		}
		for _, s := range page.Spaces {
			list = append(list, SpaceInfo(s))
			r.Space = s.Name
		}
		if !page.More {
			return list, nil
		}
	}
}
