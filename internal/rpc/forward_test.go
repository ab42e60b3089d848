package rpc

import (
	"context"
	"errors"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// localNode is a node in the process, which a test plays.
type localNode struct {
	requests chan *Compiled
	batches  chan []wire.Message
}

func (n *localNode) Serve(ctx context.Context, receive func([]wire.Message)) error {
	receive([]wire.Message{&welcome, loneView()})
	for {
		select {
		case batch := <-n.batches:
			receive(batch)
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (n *localNode) Submit(batch []wire.Message) {
	for _, m := range batch {
		if r, ok := m.(*Compiled); ok {
			n.requests <- r
		} else {
			n.batches <- []wire.Message{&wire.Notice{}}
		}
	}
}

func (n *localNode) answer(r *Compiled, result wire.Result) {
	n.batches <- []wire.Message{replyTo(&r.Request, result)}
}

func openLocal(t *testing.T) (*Link, *localNode) {
	node := &localNode{make(chan *Compiled, 16), make(chan []wire.Message, 16)}
	l := Open(Config{Seeds: []string{nodeAddr}, Local: &Local{nodeAddr, func() (LocalConn, error) { return node, nil }}})
	t.Cleanup(l.Close)
	return l, node
}

// inBubble runs a test on a clock of its own. Two collections empty the pool of calls,
// whose channels must not pass into the bubble or out of it.
func inBubble(t *testing.T, test func(*testing.T)) {
	runtime.GC()
	runtime.GC()
	defer runtime.GC()
	defer runtime.GC()
	synctest.Test(t, test)
}

func TestAKeyedTakeThatIsGivenUpSaysOnlyWhatIsKnown(t *testing.T) {
	taken := wire.Result{Matches: []wire.Match{{ID: 5, Tuple: []byte{1}}}}
	refused := wire.Result{Code: wire.Retry}
	for name, c := range map[string]struct {
		resent bool
		// These are the server's answers after the withdrawal, in order.
		toTake, toBarrier *wire.Result
		want              wire.Code
	}{
		"it had not run":             {toBarrier: &wire.Result{}, want: wire.Cancelled},
		"it was still waiting":       {toTake: &wire.Result{Code: wire.Waiting}, toBarrier: &wire.Result{}, want: wire.Cancelled},
		"it had just taken":          {toTake: &taken, toBarrier: &wire.Result{}, want: wire.OK},
		"it may yet commit":          {toTake: &refused, toBarrier: &wire.Result{}, want: wire.Unknown},
		"the space has moved":        {toBarrier: &refused, want: wire.Unknown},
		"the server is stuck":        {want: wire.Unknown},
		"an earlier copy may be out": {resent: true, want: wire.Unknown},
	} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, func(t *testing.T) {
				l, node := openLocal(t)
				ctx, giveUp := context.WithCancel(t.Context())
				template := new(tuplecodec.Template)
				done := start(func() (wire.Result, error) {
					return l.Forward(ctx, &wire.Request{Op: wire.OpIn, Mode: wire.Wait, Keyed: true, Space: "jobs"}, template, time.Hour, nil)
				})
				take := <-node.requests
				if c.resent {
					node.answer(take, refused)
					take = <-node.requests
				}
				giveUp()
				next := <-node.requests
				if next.Mode != wire.Withdraw || take.Template != template {
					t.Fatalf("a take with the template %p was followed by %+v", take.Template, next)
				}
				if c.toTake != nil {
					node.answer(take, *c.toTake)
				}
				synctest.Wait()
				if c.toBarrier != nil {
					node.answer(<-node.requests, *c.toBarrier)
				} else if c.resent && len(node.requests) > 0 {
					node.answer(<-node.requests, wire.Result{})
				}
				got := <-done
				code := codeOf(got.err)
				if errors.Is(got.err, context.Canceled) {
					code = wire.Cancelled
				}
				if code != c.want || (len(got.Matches) == 1) != (c.want == wire.OK) {
					t.Errorf("got %v, with %d matches; want %v", got.err, len(got.Matches), c.want)
				}
			})
		})
	}
}
