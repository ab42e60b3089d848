package httpapi_test

import (
	"fmt"
	"strings"
	"testing"
)

// numbered returns the tuples [0], [1] and so on, joined by commas.
func numbered(n int) string {
	tuples := make([]string, n)
	for i := range tuples {
		tuples[i] = fmt.Sprintf("[%d]", i)
	}
	return strings.Join(tuples, ",")
}

func TestAScanReadsOneInstantInPagesOnAnyNode(t *testing.T) {
	u := visitor(t)
	const many = 2500
	u.put(numbered(many))
	cursor, next := "null", 0
	for page := 0; cursor != `""`; page++ {
		got := u.at(shared.Addrs()[page%3]).post("scan", `{"template": "(?int)", "cursor": %s}`, cursor).ok()
		for _, m := range got.Matches {
			want := fmt.Sprintf("[%d]", next)
			if string(m.Tuple) != want {
				t.Fatalf("got %s; want %s", m.Tuple, want)
			}
			next++
		}
		cursor = fmt.Sprintf("%q", got.Cursor)
		u.put(`[-1]`)
	}
	if next != many {
		t.Errorf("read %d tuples; want %d", next, many)
	}
}

func TestAScanStartsAfterAnIDAndStopsAtMax(t *testing.T) {
	u := visitor(t)
	first := u.put(`[1], ["other"], [2], [3], [4]`)
	page := u.post("scan", `{"template": "(?int)", "after": %q, "max": 2}`, first)
	page.has(`[2] [3]`)
	u.post("scan", `{"template": "(?int)", "after": %q, "cursor": %q}`, first, page.ok().Cursor).has(`[4]`)
}

func TestAScanThatLostItsInstantSaysSo(t *testing.T) {
	u := visitor(t)
	u.put(`[1]`)
	u.post("scan", `{"template": "(?)", "cursor": "1-0-0"}`).refused(410, "behind", "start again")
}
