package httpapi

import (
	"fmt"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc"
)

// A page of a scan ends at whichever of these it reaches first.
const (
	defaultPageMatches = 1000
	pageBytes          = 1 << 20
)

// cursor is a place in a scan. It is all in the caller's hands, so that any node
// can serve the next page.
type cursor struct {
	scan     uint64 // the scan's random name
	position uint64 // its instant
	after    uint64 // the ID of the last tuple that was read
}

const cursorFormat = "%x-%x-%x"

func (c cursor) String() string { return fmt.Sprintf(cursorFormat, c.scan, c.position, c.after) }

func parseCursor(s string) (c cursor, ok bool) {
	_, err := fmt.Sscanf(s, cursorFormat, &c.scan, &c.position, &c.after)
	return c, err == nil && c.String() == s
}

// resume makes r ask for the page that follows the cursor.
func (c cursor) resume(r *wire.Request) {
	r.Begin, r.Tx, r.Position, r.TupleID = false, c.scan, c.position, c.after
}

func (c *call) scan() error {
	b := &c.body
	b.require("template")
	r := &wire.Request{
		Op: wire.OpScan, Template: b.template("template"), Max: b.max(defaultPageMatches),
		Begin: true, Tx: rpc.RandomID(), TupleID: b.id("after"),
	}
	r.State = b.state()
	if b.has("cursor") {
		from, ok := parseCursor(b.text("cursor"))
		if !ok {
			b.reject(invalid("cursor must be the string that the page before gave"))
		}
		from.resume(r)
	}
	page, err := c.fillPage(r)
	if err != nil {
		return err
	}
	var rest string
	if page.More {
		rest = `,"cursor":"` + cursor{r.Tx, page.Position, page.ID}.String() + `"`
	}
	return c.replyMatches(page.Matches, rest)
}

// readPage waits for room before it asks, since a scan's last page may not be there
// to read again.
func (c *call) readPage(r *wire.Request) (wire.Result, error) {
	c.outgoing.Release()
	if err := c.awaitRoom(pageBytes); err != nil {
		return wire.Result{}, err
	}
	return c.do(r)
}

// fillPage asks until it has a whole page. A server ends each of its own after a
// slice of work, and so may find little or nothing in one.
func (c *call) fillPage(r *wire.Request) (wire.Result, error) {
	var matches []wire.Match
	wanted, bytes := r.Max, 0
	for {
		page, err := c.readPage(r)
		if err != nil {
			return page, err
		}
		bytes += sizeOf(page.Matches)
		matches = append(matches, page.Matches...)
		if !page.More || len(matches) == wanted || bytes >= pageBytes {
			page.Matches = matches
			return page, nil
		}
		cursor{r.Tx, page.Position, page.ID}.resume(r)
		r.Max = wanted - len(matches)
	}
}
