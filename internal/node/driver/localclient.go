package driver

import (
	"context"
	"errors"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc"
	"tuplespace.example/tsd/internal/transport/frameconn"
)

var errHungUp = errors.New("it is stopping")

// OpenLocal returns a connection for the node's own service, which admits its
// requests itself.
func (d *Driver) OpenLocal() rpc.LocalConn { return &localClient{driver: d} }

type localClient struct {
	client
	driver   *Driver
	requests []admitted // saves an allocation for each batch
}

func (c *localClient) Serve(ctx context.Context, receive func([]wire.Message)) error {
	d := c.driver
	ctx, hangUp := context.WithCancelCause(ctx)
	defer hangUp(nil)
	c.out, c.hangUp = frameconn.NewPipe(receive), func() { hangUp(errHungUp) }
	c.out.Send(new(d.welcome(d.View())))
	if !d.register(&c.client) {
		return errHungUp
	}
	defer d.unregister(&c.client)
	<-ctx.Done()
	return context.Cause(ctx)
}

func (c *localClient) Submit(batch []wire.Message) {
	pinged := false
	for _, m := range batch {
		if r, ok := m.(*rpc.Compiled); ok {
			c.requests = append(c.requests, admitted{&r.Request, r.Template})
		} else {
			pinged = true
		}
	}
	c.driver.submit(&c.client, c.requests, pinged)
	clear(c.requests)
	c.requests = c.requests[:0]
}
