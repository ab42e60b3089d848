package client

import (
	"context"
	"crypto/tls"
	"errors"
	"sync"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc"
	"tuplespace.example/tsd/internal/uptime"
)

// closeGrace is how long Close waits to learn the outcome of calls in progress.
const closeGrace = 2 * time.Second

// A Client is a connection to a cluster. It serves any number of goroutines,
// blocked ones included, and batches their requests, so a program needs one.
type Client struct {
	link  *rpc.Link
	clock *clock
	life  context.Context // ends when Close is called
	end   context.CancelCauseFunc

	mu   sync.RWMutex   // keeps busy from growing from zero once life has ended
	busy sync.WaitGroup // calls in progress and open transactions
}

// An Option changes how [Dial] connects.
type Option struct{ apply func(*settings) }

type settings struct {
	rpc.Config
	now func() time.Duration
}

// WithToken presents a token from the servers' --tokens-file. Without [WithTLS] or
// [WithInsecure] it goes only to loopback: a dial or a call that needs any other
// address fails with [ErrInvalid].
func WithToken(token string) Option {
	return Option{func(c *settings) { c.Token = token }}
}

// WithTLS connects over TLS. A nil config means plain TCP.
func WithTLS(config *tls.Config) Option {
	return Option{func(c *settings) { c.TLS = config }}
}

// WithInsecure lets the token go without TLS to an address that is not loopback.
// Anyone on the network between can then read it.
func WithInsecure() Option {
	return Option{func(c *settings) { c.Insecure = true }}
}

// WithPatience sets how long Dial, or any call, goes on while no server attends
// to it, before it fails with [ErrUnavailable] or [ErrUnknown]. Time spent
// waiting for a match does not count. The default is 30 seconds.
func WithPatience(d time.Duration) Option {
	return Option{func(c *settings) { c.Patience = d }}
}

// Dial connects to the cluster that has a node at any of addrs, and learns the
// other nodes from it. An address without a port means port 7654. ctx limits
// only the dial, not the life of the client.
//
// The client keeps to that cluster for life, whatever comes to be at its addresses.
// Dial fails with [ErrUnavailable] if it finds that addrs belong to different clusters,
// and with [ErrUnsupported] if the cluster's version is older than the client's.
func Dial(ctx context.Context, addrs []string, options ...Option) (*Client, error) {
	cfg := settings{Config: rpc.Config{Seeds: addrs, Exclusive: true, Current: true}, now: uptime.Now}
	for _, o := range options {
		if o.apply != nil {
			o.apply(&cfg)
		}
	}
	l, err := rpc.Dial(ctx, cfg.Config)
	if err != nil {
		return nil, public(err)
	}
	c := &Client{link: l}
	c.life, c.end = context.WithCancelCause(context.Background())
	c.clock = startClock(c.life, cfg.now)
	return c, nil
}

// Close cancels the calls that wait, aborts open transactions, releases locks, and
// disconnects. It first gives the cluster up to two seconds to answer the calls in progress,
// so each returns either its result or [ErrClosed]. Only a write that gets no
// answer in that time ends with [ErrUnknown]. Close always returns nil.
func (c *Client) Close() error {
	c.mu.Lock()
	c.end(ErrClosed)
	c.mu.Unlock()
	c.link.CancelWaits()
	timeout := time.AfterFunc(closeGrace, c.link.Close)
	defer timeout.Stop()
	c.busy.Wait()
	c.link.Close()
	return nil
}

// enter adds one to busy, unless the client is closed.
func (c *Client) enter() bool {
	c.mu.RLock()
	defer c.mu.RUnlock()
	if c.life.Err() != nil {
		return false
	}
	c.busy.Add(1)
	return true
}

// do runs a request that waits for a match for as long as wait says.
func (c *Client) do(ctx context.Context, r *wire.Request, wait time.Duration) (wire.Result, error) {
	if !c.enter() {
		return wire.Result{}, ErrClosed
	}
	defer c.busy.Done()
	return c.send(ctx, c.life, r, wait)
}

// doNow runs a request that does not wait.
func (c *Client) doNow(ctx context.Context, r *wire.Request) (wire.Result, error) {
	return c.do(ctx, r, 0)
}

// send is do for a caller that has entered. A request that waits is also
// cancelled by the end of life, and then returns the cause of that.
func (c *Client) send(ctx, life context.Context, r *wire.Request, wait time.Duration) (result wire.Result, err error) {
	either := ctx
	if wait > 0 {
		r.Mode = wire.Wait
	}
	if wait > 0 && life != c.life { // Close cancels waits by itself
		var release func()
		either, release = join(ctx, life)
		defer release()
	}
	if wait > 0 && wait != Forever {
		result, err = c.link.DoWithin(either, r, wait)
	} else {
		result, err = c.link.Do(either, r)
	}
	if err == nil {
		return result, nil
	}
	err = public(err)
	stopped := errors.Is(err, context.Canceled) && ctx.Err() == nil || errors.Is(err, ErrUnavailable)
	if stopped && life.Err() != nil {
		err = context.Cause(life)
	}
	return wire.Result{}, err
}

// join returns a context that ends with either of two.
func join(ctx, life context.Context) (either context.Context, release func()) {
	if ctx.Done() == nil {
		return life, func() {}
	}
	either, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(life, cancel)
	return either, func() {
		stop()
		cancel()
	}
}
