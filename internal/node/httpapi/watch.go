package httpapi

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc"
	"tuplespace.example/tsd/tuplespace"
)

const (
	// heartbeat is the longest silence of a watch, so that proxies keep it open.
	heartbeat = 15 * time.Second
	// existing is where a watch starts to hear first of the matches that are there.
	// While it does, its IDs are this word and a cursor.
	existing = "existing"

	eventStream = "text/event-stream"
)

// watch streams server-sent events. It asks for the next batch only when the
// last is written, so a slow reader holds nothing but its position.
func (c *call) watch() error {
	r, err := c.watchRequest()
	if err != nil {
		return err
	}
	first, err := c.nextBatch(r, 0)
	if err != nil {
		return err
	}
	c.beginEvents()
	if c.r.Method == http.MethodHead {
		return nil
	}
	if err := c.follow(r, first); err != nil {
		c.sendError(c.explain(err))
	}
	return nil
}

// follow sends the batch that answered r, and all that come after it. It returns
// nil once the caller can no longer be written to.
func (c *call) follow(r *wire.Request, batch wire.Result) (err error) {
	for err == nil && c.sendBatch(r, batch) == nil {
		if r.Op == wire.OpScan && batch.More {
			cursor{r.Tx, batch.Position, batch.ID}.resume(r)
		} else {
			*r = wire.Request{Op: wire.OpWatch, Template: r.Template, Position: batch.Position}
		}
		batch, err = c.nextBatch(r, heartbeat)
	}
	return err
}

// nextBatch runs a request of a watch. It waits for events only if timeout is set.
func (c *call) nextBatch(r *wire.Request, timeout time.Duration) (batch wire.Result, err error) {
	switch {
	case r.Op == wire.OpScan:
		return c.readPage(r)
	case timeout == 0:
		batch, err = c.do(r)
	default:
		batch, err = c.await(r, timeout)
	}
	if err != nil {
		return batch, err
	}
	return c.fit(r, batch)
}

// watchRequest returns the first request of a watch: a scan if it starts among the
// existing tuples.
func (c *call) watchRequest() (*wire.Request, error) {
	if !c.query.Has("template") {
		return nil, invalid("a watch needs a template in its URL, such as ?template=(job,...)")
	}
	t, err := tuplespace.ParseTemplate(c.query.Get("template"))
	if err != nil {
		return nil, badValue("template", err)
	}
	template, err := t.MarshalBinary()
	if err != nil {
		return nil, badValue("template", err)
	}

	// An EventSource that reconnects keeps its URL, so the header is the later.
	after := cmp.Or(c.r.Header.Get("Last-Event-ID"), c.query.Get("after"))
	if after == "" {
		return &wire.Request{Op: wire.OpWatch, Template: template, Begin: true}, nil
	}
	position, err := strconv.ParseUint(after, 10, 64)
	if err == nil {
		return &wire.Request{Op: wire.OpWatch, Template: template, Position: position}, nil
	}
	scan := &wire.Request{Op: wire.OpScan, Template: template, Held: true, Keep: true, Begin: true, Tx: rpc.RandomID()}
	if after == existing {
		return scan, nil
	}
	rest, listing := strings.CutPrefix(after, existing+"-")
	from, ok := parseCursor(rest)
	if !listing || !ok {
		return nil, invalid("a watch starts with %s, or resumes after an id that it sent, not after %.40q", existing, after)
	}
	from.resume(scan)
	return scan, nil
}

func (c *call) beginEvents() {
	c.w.Header().Set("Content-Type", eventStream)
	c.w.Header().Set("X-Accel-Buffering", "no")
}

// sendBatch writes the result of r, and then the position reached, unless the last
// event has told it.
func (c *call) sendBatch(r *wire.Request, batch wire.Result) error {
	c.setReplyDeadline(time.Now().Add(replyTimeout))
	w := c.newMatchWriter(batch.Matches)
	var told string
	for i, m := range batch.Matches {
		told = formatID(m.Position)
		if r.Op == wire.OpScan {
			m.Event, told = wire.EventOut, existing+"-"+cursor{r.Tx, batch.Position, m.ID}.String()
		}
		w.text("id: " + told + "\nevent: " + m.Event.String() + "\ndata: ")
		w.match(i)
		w.text("\n\n")
	}
	reached := formatID(batch.Position)
	listing := r.Op == wire.OpScan && batch.More
	if !listing && told != reached {
		w.text("id: " + reached + "\nevent: position\ndata: " + `{"position":"` + reached + `"}` + "\n\n")
	}
	defer clear(batch.Matches) // the stream may now be idle for long
	return w.close()
}

// sendError writes the last event of a stream. JSON has no line break, which would
// end the data.
func (c *call) sendError(r *refusal) {
	c.setReplyDeadline(time.Now().Add(replyTimeout))
	data, _ := json.Marshal(errorReply{r}) // it is only strings
	fmt.Fprintf(c.w, "retry: 1000\nevent: error\ndata: %s\n\n", data)
}

// wantsEvents reports whether r may come from a browser's EventSource.
func wantsEvents(r *http.Request) bool {
	return r.Method == get && strings.HasSuffix(r.URL.Path, "/watch") && strings.Contains(r.Header.Get("Accept"), eventStream)
}

// postponeWatch refuses a watch with a stream that ends at once. An EventSource
// reconnects after that, whereas any status but 200 would stop it for good.
func (c *call) postponeWatch(r *refusal) {
	c.beginEvents()
	c.sendError(r)
}
