package httpapi

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/tupleform"
	"tuplespace.example/tsd/tuplespace"
)

// tupleForm writes a tuple as JSON.
type tupleForm func(tuplespace.Tuple) ([]byte, error)

func chooseForm(query url.Values) (tupleForm, error) {
	switch {
	case query.Has("ints") && query.Get("ints") != "tagged":
		return nil, invalid(`the URL's ints can only be "tagged"`)
	case query.Has("form") && query.Get("form") != "text":
		return nil, invalid(`the URL's form can only be "text"`)
	case query.Has("form"):
		return func(t tuplespace.Tuple) ([]byte, error) { return json.Marshal(t.String()) }, nil
	case query.Has("ints"):
		return tupleform.MarshalTagged, nil
	}
	return tuplespace.Tuple.MarshalJSON, nil
}

type matchReply struct {
	ID       uint64          `json:"id,string"`
	Tuple    json.RawMessage `json:"tuple"`
	Attempts uint32          `json:"attempts"`
}

func (f tupleForm) match(m wire.Match) (reply matchReply, err error) {
	var t tuplespace.Tuple
	if err := t.UnmarshalBinary(m.Tuple); err != nil {
		return reply, fmt.Errorf("a server sent a malformed tuple: %w", err)
	}
	reply = matchReply{ID: m.ID, Attempts: m.Attempts}
	reply.Tuple, err = f(t)
	return reply, err
}

func formatID(id uint64) string { return strconv.FormatUint(id, 10) }

// reply sends v as the answer, unless there is an error to return instead.
func (c *call) reply(v any, err error) error {
	if err == nil {
		c.send(http.StatusOK, v)
	}
	return err
}

func (c *call) send(status int, v any) {
	c.setReplyDeadline(time.Now().Add(replyTimeout))
	c.w.Header().Set("Content-Type", "application/json")
	c.w.WriteHeader(status)
	_ = json.NewEncoder(c.w).Encode(v) // it fails only if the caller has gone
}

func (c *call) setReplyDeadline(t time.Time) {
	_ = http.NewResponseController(c.w).SetWriteDeadline(t) // as will the write, if this fails
}
