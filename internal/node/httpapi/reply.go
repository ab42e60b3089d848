package httpapi

import (
	"encoding/json"
	"net/http"
	"strconv"
	"time"
)

// seconds is a duration written in that one unit, which any language can parse.
type seconds time.Duration

func (s seconds) String() string {
	millis := (time.Duration(s) + time.Millisecond - 1).Milliseconds() // what is left never shows as none
	return strconv.FormatFloat(float64(millis)/1000, 'f', -1, 64) + "s"
}

func (s seconds) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

func formatID(id uint64) string { return strconv.FormatUint(id, 10) }

// reply sends v as the answer, unless there is an error to return instead.
func (c *call) reply(v any, err error) error {
	if err == nil {
		c.send(http.StatusOK, v)
	}
	return err
}

func (c *call) send(status int, v any) {
	c.prepareReply()
	c.w.WriteHeader(status)
	_ = json.NewEncoder(c.w).Encode(v) // it fails only if the caller has gone
}

var jsonType = []string{"application/json"}

func (c *call) prepareReply() {
	c.setReplyDeadline(time.Now().Add(replyTimeout))
	c.w.Header()["Content-Type"] = jsonType
}

func (c *call) setReplyDeadline(t time.Time) {
	_ = http.NewResponseController(c.w).SetWriteDeadline(t) // as will the write, if this fails
}
