package retry

import (
	"testing"
	"time"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// recycler is a shell that wipes a call as soon as it is handed back, as a pool does.
type recycler struct{ last wire.Request }

func (r *recycler) Send(_ string, m wire.Message) { r.last = *m.(*wire.Request) }
func (*recycler) Finish(call *Call)               { *call = Call{} }
func (*recycler) Dial(_, _ string)                {}
func (*recycler) Hangup(string)                   {}
func (*recycler) Tell(News)                       {}
func (*recycler) Now() time.Duration              { return 0 }

func TestAPositionGoesToItsOwnBucketThoughTheCallIsReused(t *testing.T) {
	v := &view.View{Version: 1, Nodes: []view.Node{{ID: 1, Addr: "a"}}, Buckets: []view.Placement{{Primary: 1}, {Primary: 1}}}
	space := "s"
	for v.BucketOf(space) == 0 {
		space += "s"
	}
	shell := new(recycler)
	c := New(Config{Seeds: []string{"a"}, ID: 1, Patience: time.Minute, Fresh: time.Minute}, shell)
	c.Connected("a", 1)
	c.Receive("a", &wire.NewView{View: v})
	out := func() { c.Start(&Call{Request: wire.Request{Op: wire.OpOut, Space: space}}) }
	answer := func(committed uint64) {
		c.Receive("a", &wire.Reply{ID: shell.last.ID, Committed: committed, Result: new(wire.Result).Encode()})
	}

	out()
	answer(10) // the probe
	answer(11)
	out()
	if shell.last.After != 11 || c.buckets[0].known {
		t.Errorf("the next write has position %d, want 11; the unused bucket is %+v", shell.last.After, c.buckets[0])
	}
}
