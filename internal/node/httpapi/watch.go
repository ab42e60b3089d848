package httpapi

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/tuplespace"
)

// heartbeat is the longest silence of a watch, so that proxies keep it open.
const heartbeat = 15 * time.Second

// watch streams server-sent events. It asks for the next batch only when the
// last is written, so a slow reader holds nothing but its position.
func (c *call) watch() error {
	r, err := c.watchRequest()
	if err != nil {
		return err
	}
	result, err := c.do(r)
	if err != nil {
		return err
	}
	c.w.Header().Set("Content-Type", "text/event-stream")
	c.w.Header().Set("X-Accel-Buffering", "no")
	ctx, done := c.linger()
	defer done()
	for c.sendEvents(result) == nil && c.r.Method != http.MethodHead {
		r.Begin, r.Position = false, result.Position
		if result, err = c.await(ctx, r, heartbeat); err != nil {
			c.setReplyDeadline(time.Now().Add(replyTimeout))
			_ = c.writeEvent("event: error\n", errorReply{c.explain(err)}) // the stream ends either way
			break
		}
	}
	return nil
}

func (c *call) watchRequest() (*wire.Request, error) {
	if !c.query.Has("template") {
		return nil, invalid("a watch needs a template in its URL, such as ?template=(job,...)")
	}
	r := &wire.Request{Op: wire.OpWatch}
	t, err := tuplespace.ParseTemplate(c.query.Get("template"))
	if err == nil {
		r.Template, err = t.MarshalBinary()
	}
	if err != nil {
		return nil, badValue("template", err)
	}
	// An EventSource that reconnects keeps its URL, so the header is the later.
	after := cmp.Or(c.r.Header.Get("Last-Event-ID"), c.query.Get("after"))
	if r.Begin = after == ""; !r.Begin {
		if r.Position, err = strconv.ParseUint(after, 10, 64); err != nil {
			return nil, invalid("a watch resumes after an id that it sent, not after %.40q", after)
		}
	}
	return r, nil
}

// sendEvents writes a batch, and then the position reached. An id without data is
// no event, but it is where a client resumes.
func (c *call) sendEvents(result wire.Result) error {
	c.setReplyDeadline(time.Now().Add(replyTimeout))
	for _, m := range result.Matches {
		match, err := c.form.match(m)
		if err == nil {
			err = c.writeEvent(fmt.Sprintf("id: %d\nevent: %v\n", m.Position, m.Event), match)
		}
		if err != nil {
			return err
		}
	}
	if n := len(result.Matches); n == 0 || result.Matches[n-1].Position != result.Position {
		fmt.Fprintf(c.w, "id: %d\n\n", result.Position)
	}
	return http.NewResponseController(c.w).Flush()
}

// writeEvent relies on JSON having no line break, which would end the data.
func (c *call) writeEvent(header string, v any) error {
	data, err := json.Marshal(v)
	if err == nil {
		_, err = fmt.Fprintf(c.w, "%sdata: %s\n\n", header, data)
	}
	return err
}
