package rpc

import (
	"testing"
	"testing/synctest"

	"tuplespace.example/tsd/internal/protocol/wire"
)

func TestARequestDoesNotWaitForWokenCallersThatNeverAskAgain(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		l, node := openLocal(t)
		count := func() (wire.Result, error) {
			return l.Forward(t.Context(), &wire.Request{Op: wire.OpCount, Space: "jobs"}, nil, 0, nil)
		}
		answerTogether := func(want int) {
			synctest.Wait() // no time passes, so no tick can flush
			if len(node.requests) != want {
				t.Fatalf("the node has %d requests; want %d", len(node.requests), want)
			}
			var replies []wire.Message
			for range want {
				replies = append(replies, replyTo(&(<-node.requests).Request, wire.Result{}))
			}
			node.batches <- replies
		}
		for range 20 {
			const callers = 12
			for i := range callers {
				go func() {
					for range 1 + i%2 {
						_, _ = count() // the node's count shows what became of it
					}
				}()
			}
			answerTogether(callers)
			answerTogether(callers / 2)
		}
	})
}
