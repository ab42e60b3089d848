package loadgen

import (
	"context"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/tuplespace"
)

// tsd drives a space: queues are ("q", caller, payload) and keys ("k", key, payload).
type tsd struct {
	*client.Client
	space *client.Space
}

// NewTSD returns a Driver for a space. Closing it closes c.
func NewTSD(c *client.Client, space string) Driver { return tsd{c, c.Space(space)} }

func (d tsd) Out(ctx context.Context, caller int, payload string) error {
	return d.space.Out(ctx, "q", caller, payload)
}

func (d tsd) In(ctx context.Context, caller int) (string, error) {
	t, err := d.space.In(ctx, "q", caller, tuplespace.String)
	return payloadOf(t), err
}

func (d tsd) Put(ctx context.Context, key int, payload string) error {
	return d.space.Out(ctx, "k", key, payload)
}

func (d tsd) Read(ctx context.Context, key int) (string, error) {
	t, _, err := d.space.Rdp(ctx, "k", key, tuplespace.String)
	return payloadOf(t), err
}

func payloadOf(t tuplespace.Tuple) string {
	if t == nil {
		return "no match"
	}
	return t[2].(string)
}

// Empty takes every tuple out of a space that a run has used.
func Empty(ctx context.Context, space *client.Space) error {
	for {
		taken, err := space.Take(ctx, wire.MaxTuples, 0, tuplespace.Rest)
		if len(taken) == 0 {
			return err
		}
	}
}
