package httpapi

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"sync"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/transport/inflight"
	"tuplespace.example/tsd/tuplespace"
)

// tupleForm is a way to write a tuple as JSON.
type tupleForm uint8

const (
	plainForm tupleForm = iota
	taggedForm
	textForm
)

func chooseForm(query url.Values) (tupleForm, error) {
	switch {
	case query.Has("ints") && query.Get("ints") != "tagged":
		return 0, invalid(`the URL's ints can only be "tagged"`)
	case query.Has("form") && query.Get("form") != "text":
		return 0, invalid(`the URL's form can only be "text"`)
	case query.Has("form"):
		return textForm, nil
	case query.Has("ints"):
		return taggedForm, nil
	}
	return plainForm, nil
}

// encode returns a tuple's JSON, which holds nothing that could pass for markup.
func (f tupleForm) encode(packed []byte) (text []byte, err error) {
	var t tuplespace.Tuple
	if err := t.UnmarshalBinary(packed); err != nil {
		return nil, fmt.Errorf("a server sent a malformed tuple: %w", err)
	}
	switch f {
	case textForm:
		return json.Marshal(t.String())
	case taggedForm:
		text, err = marshalTagged(t)
	default:
		text, err = t.MarshalJSON()
	}
	if !bytes.ContainsAny(text, "<>&") {
		return text, err
	}
	var escaped bytes.Buffer
	json.HTMLEscape(&escaped, text)
	return escaped.Bytes(), err
}

// chunkSize is how much of a reply is gathered before it is written.
const chunkSize = 16 << 10

var chunks = sync.Pool{New: func() any { return new([]byte) }}

// matchWriter writes a reply that has matches. Their JSON can be several times their
// size, so it holds that of only one at a time. What it holds counts in the node's budget.
type matchWriter struct {
	call    *call
	matches []wire.Match
	// shared has an element for each match, or is nil if none of them is large.
	shared []*sharedTuple

	pooled *[]byte
	chunk  []byte
	// begun is set by the first write, after which no header can be added.
	begun bool
	err   error
}

// newMatchWriter takes the matches over. The caller must close it.
func (c *call) newMatchWriter(matches []wire.Match) matchWriter {
	w := matchWriter{call: c, matches: matches, pooled: chunks.Get().(*[]byte)}
	w.chunk = (*w.pooled)[:0]
	small := 0
	for i := range matches {
		m := &matches[i]
		if len(m.Tuple) < largeTuple {
			small += len(m.Tuple)
			continue
		}
		if w.shared == nil {
			w.shared = make([]*sharedTuple, len(matches))
		}
		w.shared[i] = c.api.largeTuples.share(m.Tuple, c.form)
		m.Tuple = nil
	}
	c.outgoing.Release() // the room that it may have waited for
	if small > inflight.Free {
		c.outgoing.Add(small)
	}
	return w
}

func (w *matchWriter) text(s string) { w.chunk = append(w.chunk, s...) }

func (w *matchWriter) number(n uint64) { w.chunk = strconv.AppendUint(w.chunk, n, 10) }

// match writes the i'th match, on one line.
func (w *matchWriter) match(i int) {
	if w.err != nil {
		return
	}
	m := &w.matches[i]
	w.text(`{"id":"`)
	w.number(m.ID)
	w.text(`","tuple":`)
	w.tuple(i)
	w.text(`,"attempts":`)
	w.number(uint64(m.Attempts))
	if m.State != 0 {
		w.details(m)
	}
	w.text("}")
	if len(w.chunk) >= chunkSize {
		w.flush()
	}
}

func (w *matchWriter) tuple(i int) {
	var text []byte
	if w.shared == nil || w.shared[i] == nil {
		text, w.err = w.call.form.encode(w.matches[i].Tuple)
		w.chunk = append(w.chunk, text...)
		return
	}
	text, w.err = w.shared[i].json()
	w.flush()
	w.write(text)
	w.shared[i].release()
	w.shared[i] = nil
}

// details writes what only a read that names a state is told.
func (w *matchWriter) details(m *wire.Match) {
	w.chunk = fmt.Appendf(w.chunk, `,"state":"%v","age":"%v"`, m.State, seconds(m.Age))
	if m.TTL != 0 {
		w.chunk = fmt.Appendf(w.chunk, `,"ttl":"%v"`, seconds(m.TTL))
	}
	if m.Due != 0 {
		w.chunk = fmt.Appendf(w.chunk, `,"due":"%v"`, seconds(m.Due))
	}
	if m.BackingOff {
		w.text(`,"backing_off":true`)
	}
}

func (w *matchWriter) flush() {
	w.write(w.chunk)
	w.chunk = w.chunk[:0]
}

func (w *matchWriter) write(b []byte) {
	w.begun = true
	if w.err == nil {
		_, w.err = w.call.w.Write(b)
	}
}

// close writes what is left, and gives back what the reply held. It returns nil only if
// the socket has taken every byte.
func (w *matchWriter) close() error {
	w.flush()
	if w.err == nil {
		w.err = http.NewResponseController(w.call.w).Flush()
	}
	*w.pooled = w.chunk
	chunks.Put(w.pooled)
	for _, t := range w.shared {
		if t != nil {
			t.release()
		}
	}
	w.call.outgoing.Release()
	return w.err
}

// errBrokenOff means that a reply was begun, and could not be finished.
var errBrokenOff = errors.New("the reply broke off")

// replyMatches sends an object with the matches, and then rest: any further members,
// each with a comma before it.
func (c *call) replyMatches(matches []wire.Match, rest string) error {
	c.prepareReply()
	// A stopping node needs its last moments to put back what a slow caller has not read.
	defer c.api.Service.OnStop(func() { c.setReplyDeadline(time.Now().Add(stoppingReplyTimeout)) })()
	w := c.newMatchWriter(matches)
	w.text(`{"matches":[`)
	for i := range matches {
		if i > 0 {
			w.text(",")
		}
		w.match(i)
	}
	w.text("]")
	w.text(rest)
	w.text("}\n")
	if !w.begun {
		// Without a length, the end of the reply would take a second write.
		c.w.Header().Set("Content-Length", strconv.Itoa(len(w.chunk)))
	}
	if w.close() != nil {
		return errBrokenOff
	}
	return nil
}
