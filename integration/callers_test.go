//go:build unix

package integration

import (
	"context"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"testing"
	"time"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/integration/internal/testcluster"
	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/tuplespace"
)

func TestBadInputGetsAClearErrorAndHarmsNothing(t *testing.T) {
	t.Parallel()
	c := testcluster.New(t)
	n := c.Form(1)[0]
	load := startLoad(t, c.Client())

	for name, bad := range map[string]struct {
		frame []byte
		want  string
	}{
		"empty":         {[]byte{0, 0, 0, 0}, "a length of 0 bytes"},
		"oversized":     {[]byte{0xff, 0xff, 0xff, 0xff}, "a length of 4294967295 bytes"},
		"cut off":       {[]byte{0, 0, 0, 100, 1}, "ended in the middle"},
		"half a length": {[]byte{0, 0}, "ended in the middle"},
		"unknown kind":  {[]byte{0, 0, 0, 1, 0xee}, "bad frame"},
		"no fields":     {[]byte{0, 0, 0, 1, wire.Frame(&wire.Request{})[4]}, "bad frame"},
		"misplaced":     {wire.Frame(&wire.Reply{}), ""},
	} {
		t.Run(name, func(t *testing.T) {
			first := connect(t, n)
			first.send(append([]byte{wire.TagClient}, bad.frame...)...)
			must(t, first.conn.CloseWrite())
			refusal := next[*wire.Welcome](first)
			if refusal.Code != wire.Invalid || refusal.Message == "" {
				t.Fatalf("in place of a hello, it got %+v", refusal)
			}
			later := connect(t, n).greet()
			later.send(bad.frame...)
			must(t, later.conn.CloseWrite())
			goodbye := next[*wire.Notice](later)
			wantText(t, goodbye.Reason, "bad frame", bad.want)
			if !goodbye.Goodbye {
				t.Fatalf("it got %+v", goodbye)
			}
		})
	}
	t.Run("a bad tuple in a good frame", func(t *testing.T) {
		r := newReader(t, n, "s")
		r.send(wire.Frame(&wire.Request{ID: 9, Op: wire.OpOut, Space: "s", Sequence: 1, Tuples: []wire.Put{{Tuple: []byte{0xff}}}})...)
		var result wire.Result
		must(t, codec.Decode(next[*wire.Reply](r.session).Result, &result))
		r.ask()
		after := r.answer()
		if result.Code != wire.Invalid || after != "no_match" {
			t.Fatalf("the out got %v, and the next read %s", result.Code, after)
		}
	})
	t.Run("another protocol", func(t *testing.T) {
		s := connect(t, n)
		s.send([]byte("PING\r\n\r\n")...)
		reply, _ := io.ReadAll(s.conn)
		wantText(t, string(reply), "400 Bad Request")
	})

	samePort, sameDir := c.Add(), c.Add()
	wantRefusal(t, samePort, []string{"--listen", n.Addr}, n.Addr, "in use", "--listen")
	wantRefusal(t, sameDir, []string{"--data-dir", n.Dir}, n.Dir, "in use", "--data-dir")
	load.finish()
}

func TestCallersThatGiveUpLoseNothingAndLeaveNothing(t *testing.T) {
	t.Parallel()
	c := testcluster.New(t, "--failure-timeout=2s")
	n := c.Form(2)[0]
	space := c.SpaceLedBy(n)
	s := c.Client().Space(space)

	t.Run("an in whose end races an out", func(t *testing.T) {
		for _, timeout := range []bool{true, false} {
			// The wait shrinks after a win and grows after a loss, so that on any
			// machine it stays near the moment at which the out arrives.
			wait, wins, losses := time.Millisecond, 0, 0
			for i := 0; i < 100 || min(wins, losses) < 10; i++ {
				out := background(func() error { time.Sleep(2 * time.Millisecond); return s.Out(t.Context(), "race", i) })
				taken, err := takeBriefly(s, wait, timeout)
				must(t, err)
				must(t, <-out)
				left, err := s.Take(bounded(t), 2, 0, "race", tuplespace.Any)
				must(t, err)
				switch {
				case taken+len(left) != 1:
					t.Fatalf("round %d: the in took %d tuples and left %d", i, taken, len(left))
				case i == 1000:
					t.Fatalf("there is no race: the in won %d times and lost %d", wins, losses)
				case taken == 1:
					wait, wins = wait*4/5, wins+1
				default:
					wait, losses = wait*5/4, losses+1
				}
			}
		}
	})
	t.Run("a blocked in, and then a cancelled one", func(t *testing.T) {
		ctx, cancel := context.WithCancel(bounded(t))
		defer cancel()
		in := background(func() error { _, err := s.In(ctx, "next"); return err })
		awaitWaiters(t, n, space, 1)
		wantCount(t, s, 0) // on the same connection
		cancel()
		if err := <-in; !errors.Is(err, context.Canceled) {
			t.Fatalf("the in returned %v", err)
		}
		must(t, s.Out(bounded(t), "next"))
		wantTuples(t, s, `("next")`)
	})
	t.Run("callers that hang up", func(t *testing.T) {
		const callers = 100
		before, logged := goroutines(t, n), len(n.Log())
		var sessions []*session
		for range callers / 2 {
			binary, web := newReader(t, n, space), connect(t, n)
			binary.request.Mode, binary.request.Template = wire.Wait, []byte{0} // null
			binary.ask()
			body := `{"template": "(gone)", "timeout": "1h"}`
			web.send(fmt.Appendf(nil, "POST /v1/spaces/%s/in HTTP/1.1\r\nHost: %s\r\nContent-Length: %d\r\n\r\n%s", space, n.Addr, len(body), body)...)
			sessions = append(sessions, binary.session, web)
		}
		awaitWaiters(t, n, space, callers)
		for _, s := range sessions {
			s.conn.Close()
		}
		awaitWaiters(t, n, space, 0)
		testcluster.Await(t, "their goroutines to end", func() error {
			now := goroutines(t, n)
			if now > before+callers/10 {
				return fmt.Errorf("there are %d, and were %d", now, before)
			}
			return nil
		})
		must(t, s.Out(bounded(t), "gone"))
		wantTuples(t, s, `("next") ("gone")`)
		noise := n.Log()[logged:]
		if noise != "" {
			t.Fatalf("the node logged:\n%s", noise)
		}
	})
}

// takeBriefly waits with a timeout, or else with a context that ends.
func takeBriefly(s *client.Space, wait time.Duration, timeout bool) (int, error) {
	ctx := context.Background()
	if !timeout {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, wait)
		defer cancel()
		wait = client.Forever
	}
	taken, err := s.Take(ctx, 1, wait, "race", tuplespace.Any)
	if errors.Is(err, context.DeadlineExceeded) && !errors.Is(err, client.ErrUnknown) {
		err = nil
	}
	return len(taken), err
}

func goroutines(t *testing.T, n *testcluster.Node) int {
	t.Helper()
	_, metrics, err := request(n, "GET", "/metrics", "", "")
	must(t, err)
	found := regexp.MustCompile(`(?m)^go_goroutines (\d+)`).FindStringSubmatch(metrics)
	if found == nil {
		t.Fatalf("the metrics are:\n%s", metrics)
	}
	count, err := strconv.Atoi(found[1])
	must(t, err)
	return count
}
