package rpc

import (
	"context"
	"errors"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
)

func open(t *testing.T) (*Link, stage) {
	s := make(stage, 4)
	l := Open(Config{Seeds: []string{nodeAddr}, Connect: s.connect})
	t.Cleanup(l.Close)
	return l, s
}

func TestACallIsSentAgainWhenItsConnectionBreaks(t *testing.T) {
	t.Parallel()
	l, stage := open(t)
	done := start(func() (wire.Result, error) { return l.Do(t.Context(), waitingRead()) })
	first := stage.accept(t)
	sent := first.request()
	first.Close()
	second := stage.accept(t)
	again := second.request()
	second.send(replyTo(again, wire.Result{Count: 3}))
	got := <-done
	if got.Count != 3 || got.err != nil || again.ID != sent.ID {
		t.Errorf("got %+v, for request %d and then %d", got, sent.ID, again.ID)
	}
}

func TestAWaitThatHasLastedItsTimeAsksForWhatThereIs(t *testing.T) {
	t.Parallel()
	l, stage := open(t)
	done := start(func() (wire.Result, error) { return l.DoWithin(t.Context(), waitingRead(), 20*time.Millisecond) })
	far := stage.accept(t)
	r := far.request()
	if r.Mode == wire.Wait {
		r = far.request()
	}
	far.send(replyTo(r, wire.Result{Code: wire.NoMatch}))
	got := <-done
	if r.Mode != wire.Now || got.Code != wire.NoMatch || got.err != nil {
		t.Errorf("got %+v, after a request in mode %d", got, r.Mode)
	}
}

// halfPipe is a connection in memory that notes when its writing ends.
type halfPipe struct {
	net.Conn
	ended *atomic.Bool
}

func (p halfPipe) CloseWrite() error {
	p.ended.Store(true)
	return nil
}

func TestALinkThatClosesLetsItsServerReadItsLastFrames(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		var ended atomic.Bool
		near, far := net.Pipe()
		l := Open(Config{Seeds: []string{nodeAddr}, Connect: func(context.Context, string) (net.Conn, error) {
			return halfPipe{near, &ended}, nil
		}})
		start(func() (wire.Result, error) { return l.Do(t.Context(), waitingRead()) })
		stage := make(stage, 1)
		stage <- &server{Conn: far, reader: wire.NewReader(far, 4096)}
		node := stage.accept(t)
		node.request()

		began := time.Now()
		closed := start(func() (wire.Result, error) {
			l.Close()
			return wire.Result{}, nil
		})
		synctest.Wait() // the node is slow to read
		if node.request().Mode != wire.Withdraw {
			t.Error("the last frame is not the withdrawal")
		}
		synctest.Wait()
		// A socket that had been closed would answer this with a reset.
		_, err := node.Write(wire.Frame(&wire.Notice{}))
		if err != nil || !ended.Load() {
			t.Errorf("a late reply met %v, and the link has ended its writing: %v", err, ended.Load())
		}
		<-closed // the node never hangs up
		if time.Since(began) != goodbyeTimeout {
			t.Errorf("closing took %v", time.Since(began))
		}
		if _, err := l.Do(t.Context(), waitingRead()); !errors.Is(err, ErrClosed) {
			t.Errorf("a call on a closed link: %v", err)
		}
	})
}

func TestAnAddressThatSwallowsPacketsIsReachedThroughTheSeedBeforeItsDialTimesOut(t *testing.T) {
	t.Parallel()
	stage, direct := make(stage, 4), make(chan error, 4)
	l := Open(Config{Seeds: []string{"balancer.invalid:1"}, Connect: func(ctx context.Context, addr string) (net.Conn, error) {
		if addr != nodeAddr {
			return stage.connect(ctx, addr)
		}
		<-ctx.Done()
		direct <- ctx.Err()
		return nil, ctx.Err()
	}})
	defer l.Close()
	done := start(func() (wire.Result, error) { return l.Do(t.Context(), waitingRead()) })

	// The balancer picks some other node of the cluster.
	seed := <-stage
	defer seed.Close()
	must(seed.reader.Read())
	seed.send(&wire.Welcome{Version: wire.NewestVersion, Cluster: 1, Node: nodeID + 1}, loneView())

	detour := stage.accept(t)
	detour.send(replyTo(detour.request(), wire.Result{}))
	got := <-done
	if got.err != nil || detour.hello.Through != nodeAddr {
		t.Errorf("got %v, through %q", got.err, detour.hello.Through)
	}
	if err := <-direct; !errors.Is(err, context.Canceled) {
		t.Errorf("the direct dial ended with %v; want it to be overtaken", err)
	}
}

func TestDialSaysWhyItWasRefused(t *testing.T) {
	t.Parallel()
	stage := make(stage, 1)
	go func() {
		far := <-stage
		defer far.Close()
		must(far.reader.Read())
		far.send(&wire.Welcome{Code: wire.Unauthenticated, Message: "the token is wrong"})
	}()
	_, err := Dial(t.Context(), Config{Seeds: []string{nodeAddr}, Connect: stage.connect})
	if codeOf(err) != wire.Unauthenticated || !strings.Contains(err.Error(), "the token is wrong") {
		t.Errorf("got %v", err)
	}
}

func TestAskDecodesTheAnswerOrNamesTheNodeThatHungUp(t *testing.T) {
	t.Parallel()
	stage := make(stage, 1)
	var answer struct{ Name string }
	ask := func() (wire.Result, error) {
		return wire.Result{}, Ask(t.Context(), Config{Connect: stage.connect}, nodeAddr, &wire.Request{Op: wire.OpStatus}, &answer)
	}
	done := start(ask)
	far := stage.accept(t)
	far.send(replyTo(far.request(), wire.Result{Body: []byte(`{"Name": "it"}`)}))
	got := <-done
	if got.err != nil || answer.Name != "it" {
		t.Errorf("got %v and %+v", got.err, answer)
	}
	done = start(ask)
	stage.accept(t).Close()
	got = <-done
	if codeOf(got.err) != wire.Unavailable || !strings.Contains(got.err.Error(), nodeAddr) {
		t.Errorf("got %v", got.err)
	}
}
