package httpapi

import (
	"net/http"
	"net/url"
	"strings"
	"time"

	"tuplespace.example/tsd/internal/node/service"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/transport/inflight"
)

// call is one HTTP request, from its route to its reply.
type call struct {
	api   *api
	route *route
	w     http.ResponseWriter
	r     *http.Request

	space string
	who   service.Caller
	query url.Values
	form  tupleForm
	// bodyRead is set once nothing is left of the body on the connection.
	bodyRead bool
	body     body
	key      *retryKey // nil without an Idempotency-Key
	// These are what its body and its reply take of the node's budget.
	incoming, outgoing inflight.Claim
}

// run checks all that the routes have in common, and serves the request.
func (c *call) run() error {
	method := c.r.Method
	if method != c.route.method && (method != http.MethodHead || c.route.method != get) {
		c.w.Header().Set("Allow", c.route.method)
		return &refusal{http.StatusMethodNotAllowed, "method_not_allowed", "this route takes only " + c.route.method}
	}
	if err := c.identify(); err != nil {
		return err
	}
	if err := c.readQuery(); err != nil {
		return err
	}
	c.incoming.Account, c.outgoing.Account = &c.api.Budget.Requests, &c.api.Budget.Replies
	defer c.incoming.Release()
	defer c.outgoing.Release()
	if c.route.method == post {
		if err := c.readPost(); err != nil {
			return err
		}
	}
	return c.route.serve(c)
}

func (c *call) readPost() error {
	raw, err := readBody(c.r.Context(), c.r.Body, c.r.ContentLength, &c.incoming)
	if err != nil {
		return err
	}
	c.bodyRead = true
	c.body, err = parseBody(raw, c.route)
	if err != nil {
		return err
	}
	return c.readKey(raw)
}

// readQuery refuses parameters that the API would ignore. Probes and scrapers
// may add what they like to the other routes.
func (c *call) readQuery() (err error) {
	if c.r.URL.RawQuery == "" {
		return nil
	}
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

// do runs a request that does not wait, unless the body was found wanting.
func (c *call) do(r *wire.Request) (wire.Result, error) {
	if c.body.err != nil {
		return wire.Result{}, c.body.err
	}
	return c.api.Service.Do(c.r.Context(), &c.who, c.stamp(r))
}

// await runs a request that waits for a match, for at most timeout.
func (c *call) await(r *wire.Request, timeout time.Duration) (wire.Result, error) {
	if c.body.err != nil {
		return wire.Result{}, c.body.err
	}
	c.dropBody()
	return c.api.Service.Wait(c.r.Context(), &c.who, c.stamp(r), timeout)
}

// dropBody comes before a wait, which may be long and must not keep large bodies out.
func (c *call) dropBody() {
	c.body.fields = nil
	c.incoming.Release()
}

var errRepliesFull = wire.Errorf(wire.Unavailable, "this node is sending as many large replies as it has room for; try again")

// awaitRoom reserves room for a reply of so many bytes.
func (c *call) awaitRoom(bytes int) error {
	if !c.outgoing.Grow(c.r.Context(), bytes, inflight.MaxWait) {
		return errRepliesFull
	}
	return nil
}

// fit returns the result of a read, if the node has room to send it. If not, it lets
// the result go, waits for room, and reads again. One match always fits: callers that
// read the same large tuple share it.
func (c *call) fit(r *wire.Request, result wire.Result) (wire.Result, error) {
	size := sizeOf(result.Matches)
	if len(result.Matches) <= 1 || size <= inflight.Free || !c.api.Budget.Replies.Full() {
		return result, nil
	}
	clear(result.Matches)
	if err := c.awaitRoom(size); err != nil {
		return wire.Result{}, err
	}
	waited := r.Mode == wire.Wait
	r.Mode = wire.Now
	result, err := c.do(r)
	if waited && result.Code == wire.NoMatch {
		err = errRepliesFull // an empty reply would say that the timeout has passed
	}
	return result, err
}

func sizeOf(matches []wire.Match) (bytes int) {
	for i := range matches {
		bytes += len(matches[i].Tuple)
	}
	return bytes
}
