package rpc

import (
	"context"

	"tuplespace.example/tsd/internal/protocol/wire"
)

// A Scan is a cursor over the matches that a space had at one instant.
type Scan struct {
	do      func(context.Context, *wire.Request) (wire.Result, error)
	request wire.Request // for the next page
	done    bool
}

// NewScan returns a scan that sends its requests through do. The caller's r says
// what to read: Space, Template and Max, and any of State, Held, Keep and Detail.
func NewScan(do func(context.Context, *wire.Request) (wire.Result, error), r wire.Request) *Scan {
	r.Op, r.Tx, r.Begin = wire.OpScan, RandomID(), true
	return &Scan{do: do, request: r}
}

// More reports whether there is a page that Next has not returned.
func (s *Scan) More() bool { return !s.done }

// Next returns the next page, which may be empty. After an error the cursor is
// where it was. The code wire.Interrupted means that the instant is no longer
// kept, so only a new scan can succeed.
func (s *Scan) Next(ctx context.Context) (wire.Result, error) {
	r := s.request
	page, err := s.do(ctx, &r)
	if err != nil {
		return wire.Result{}, err
	}
	s.request.Begin = false
	s.request.Position, s.request.TupleID = page.Position, page.ID
	s.done = !page.More
	return page, nil
}
