package httpapi

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"net/http"
	"net/url"
	"strings"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc"
	"tuplespace.example/tsd/internal/transport/auth"
)

const maxKeyBytes = 255

// call is one HTTP request, from its route to its reply.
type call struct {
	api   *api
	route route
	w     http.ResponseWriter
	r     *http.Request

	space string
	grant *auth.Grant
	query url.Values
	form  tupleForm
	body  body
	key   *retryKey // nil without an Idempotency-Key
}

// run checks all that the routes have in common, and serves the request.
func (c *call) run() (err error) {
	if m := c.r.Method; m != c.route.method && (m != http.MethodHead || c.route.method != get) {
		c.w.Header().Set("Allow", c.route.method)
		return &refusal{http.StatusMethodNotAllowed, "method_not_allowed", "this route takes only " + c.route.method}
	}
	if c.grant, err = c.authorize(); err != nil {
		return err
	}
	if err := c.readQuery(); err != nil {
		return err
	}
	if c.route.method == post {
		sender := &meter{from: c.r.Body, budget: &c.api.bodies}
		defer sender.release()
		if err := c.readPost(sender); err != nil {
			return err
		}
	}
	return c.route.serve(c)
}

func (c *call) readPost(sender *meter) error {
	raw, err := sender.readAll(c.r.ContentLength)
	if err != nil {
		return err
	}
	if c.body, err = parseBody(raw, c.route); err != nil {
		return err
	}
	return c.readKey(raw)
}

// readQuery refuses parameters that the API would ignore. Probes and scrapers
// may add what they like to the other routes.
func (c *call) readQuery() (err error) {
	c.query, err = url.ParseQuery(c.r.URL.RawQuery)
	if !strings.HasPrefix(c.route.path, "/v1/") {
		return nil
	}
	if err != nil {
		return invalid("the URL's query is malformed: %v", err)
	}
	for name, values := range c.query {
		if name != "ints" && name != "form" && (c.route.method != get || !c.route.accepts(name)) {
			return invalid("the URL has the unknown parameter %.40q", name)
		}
		if len(values) > 1 {
			return invalid("the URL has the parameter %q twice", name)
		}
	}
	c.form, err = chooseForm(c.query)
	return err
}

// retryKey is what an Idempotency-Key stands for. It is the same on every node.
type retryKey struct {
	name    [sha256.Size]byte // of the key and the space
	request [sha256.Size]byte // of the route and the body
}

func (c *call) readKey(body []byte) error {
	keys := c.r.Header.Values("Idempotency-Key")
	if len(keys) == 0 {
		return nil
	}
	if len(keys) > 1 || keys[0] == "" || len(keys[0]) > maxKeyBytes {
		return invalid("give one Idempotency-Key, of 1 to %d bytes", maxKeyBytes)
	}
	c.key = &retryKey{
		name:    digest([]byte(keys[0]), []byte(c.space), binary.BigEndian.AppendUint64(nil, c.grant.Owner())),
		request: digest([]byte(c.route.path), []byte(c.r.PathValue("tx")), body),
	}
	return nil
}

// digest hashes each part after its length, so that no two lists collide.
func digest(parts ...[]byte) [sha256.Size]byte {
	h := sha256.New()
	for _, p := range parts {
		h.Write(binary.BigEndian.AppendUint64(nil, uint64(len(p))))
		h.Write(p)
	}
	return [sha256.Size]byte(h.Sum(nil))
}

// newTx names a transaction. A retry must arrive at the name that the first try
// gave it.
func (c *call) newTx() uint64 {
	if c.key == nil {
		return link.RandomID()
	}
	return max(binary.BigEndian.Uint64(c.key.name[16:]), 1)
}

// stamp makes r a request of this caller, in this space.
func (c *call) stamp(r *wire.Request) *wire.Request {
	r.Space, r.Session.Owner = c.space, c.grant.Owner()
	if c.key != nil && r.Op.Writes() {
		r.Keyed = true
		r.Session.Client = binary.BigEndian.Uint64(c.key.name[:])
		r.Session.Slot = binary.BigEndian.Uint32(c.key.name[8:])
		r.Series = binary.BigEndian.Uint64(c.key.request[:])
	}
	return r
}

// do runs a request that does not wait, unless the body was found wanting.
func (c *call) do(r *wire.Request) (wire.Result, error) {
	if c.body.err != nil {
		return wire.Result{}, c.body.err
	}
	return c.api.Link.Do(c.r.Context(), c.stamp(r))
}

// await runs a request that waits up to timeout, for as long as ctx lasts.
func (c *call) await(ctx context.Context, r *wire.Request, timeout time.Duration) (wire.Result, error) {
	if c.body.err != nil {
		return wire.Result{}, c.body.err
	}
	r.Mode = wire.Wait
	result, err := c.api.Link.DoWithin(ctx, c.stamp(r), timeout)
	switch {
	case err == nil && !r.Op.Writes():
		_, err = c.authorize() // only a take, which has happened, outlives its token
	case err != nil && ctx.Err() != nil && (r.Keyed || codeOf(err) != wire.Unknown):
		err = context.Cause(ctx) // nothing was taken, or the key still holds it
	}
	return result, err
}

// linger returns the context of a call that may take long. It ends when the
// caller hangs up, when the node stops, and when the token loses its right.
func (c *call) linger() (ctx context.Context, done func()) {
	c.setReplyDeadline(time.Time{})
	ctx, cancel := context.WithCancelCause(c.r.Context())
	forget := context.AfterFunc(c.api.stopping, func() { cancel(errStopping) })
	if c.api.Tokens != nil {
		go c.pass().recheck(ctx, cancel)
	}
	return ctx, func() {
		forget()
		cancel(nil)
	}
}
