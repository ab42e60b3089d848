package httpapi_test

import (
	"bufio"
	"context"
	"fmt"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"tuplespace.example/tsd/bootstrap"
	"tuplespace.example/tsd/internal/node/httpapi"
	"tuplespace.example/tsd/internal/node/service"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc"
	"tuplespace.example/tsd/internal/transport/auth"
	"tuplespace.example/tsd/internal/transport/frameconn"
)

// relay is a node's front end by itself. While it is deaf, its requests reach the cluster
// and the replies wait, as they do in a failover.
type relay struct {
	user
	service *service.Service
	deaf    sync.RWMutex
	// hungUp gets a value when the relay has noticed that a caller has gone.
	hungUp chan struct{}
}

type deafConn struct {
	net.Conn
	deaf *sync.RWMutex
}

func (c deafConn) Read(b []byte) (int, error) {
	n, err := c.Conn.Read(b)
	c.deaf.RLock()
	defer c.deaf.RUnlock()
	return n, err
}

func (u user) relay(patience time.Duration) *relay {
	r := &relay{hungUp: make(chan struct{}, 1)}
	connect := func(ctx context.Context, addr string) (net.Conn, error) {
		conn, err := frameconn.Dial(ctx, addr, nil, wire.TagHop)
		if err != nil {
			return nil, err
		}
		return deafConn{conn, &r.deaf}, auth.Prove(conn, nil, true, nil)
	}
	link := rpc.Open(rpc.Config{Seeds: []string{u.addr}, Patience: patience, Connect: connect})
	u.t.Cleanup(link.Close)
	r.service = service.New(link, quiet)
	server := httpapi.NewServer(httpapi.Config{Service: r.service})
	api := server.Handler
	server.Handler = http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		defer context.AfterFunc(request.Context(), func() { r.hungUp <- struct{}{} })()
		api.ServeHTTP(w, request)
	})
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(u.t, err)
	go func() { _ = server.Serve(listener) }()
	u.t.Cleanup(func() { server.Close() })
	r.user = u.at(listener.Addr().String())
	return r
}

// deafen lasts until the result is called, or the test ends.
func (r *relay) deafen() (hear func()) {
	r.deaf.Lock()
	hear = sync.OnceFunc(r.deaf.Unlock)
	r.t.Cleanup(hear)
	return hear
}

func (u user) awaitTuples(n int) {
	u.t.Helper()
	eventually(u.t, fmt.Sprint(n, " tuples are ready"), func() bool { return u.get("").ok().Tuples == n })
}

const waitingTake = `{"template": "(job, ?)", "timeout": "1h"}`

func TestATakeWhoseCallerHungUpGoesBackAsItWas(t *testing.T) {
	u := visitor(t)
	id := u.post("out", `{"tuples": [["job", 1], ["later"]], "ttl": "1h"}`).ok().IDs[0]
	tx := u.post("inp", `{"template": "(job, ?)", "lease": "1h"}`).ok().Tx
	events := u.watch(`(...)`)
	r := u.relay(time.Hour)
	ctx, hangUp := context.WithCancel(t.Context())
	r.waiting(ctx, "in", waitingTake)
	hear := r.deafen()
	u.post("tx/"+tx+"/abort", ``).ok()
	match := `{"id":"` + id + `","tuple":["job",1],"attempts":1`
	events.expect("in", match)
	hangUp()
	<-r.hungUp
	hear()

	events.expect("out", match)
	back := u.post("rdp", `{"template": "(...)", "state": "ready"}`).body
	if !strings.Contains(back, match) || !strings.Contains(back, `"ttl":"3`) {
		t.Errorf("the oldest tuple is %s; want %s with most of an hour to live", back, match)
	}
	u.holds(`["job",1] ["later"]`)
}

func TestATakeOfUnknownOutcomeGoesBackOnceAServerAnswers(t *testing.T) {
	u := visitor(t)
	events := u.watch(`(...)`)
	r := u.relay(time.Second)
	answer := r.waiting(t.Context(), "in", waitingTake)
	hear := r.deafen()
	u.put(`["job", 1]`)
	events.expect("out", `["job",1]`)
	events.expect("in", `["job",1]`)
	(<-answer).refused(504, "unknown_outcome", "puts back")
	hear()
	events.expect("out", `["job",1]`)
	u.holds(`["job",1]`)
}

func TestAnUnsentTakeInATransactionAbortsItAndCountsNoAttempt(t *testing.T) {
	u := visitor(t)
	tx := u.post("tx", `{"lease": "1h"}`).ok().Tx
	for _, how := range []string{`"lease": "1h"`, `"tx": "` + tx + `"`} {
		r := u.relay(time.Hour)
		ctx, hangUp := context.WithCancel(t.Context())
		r.waiting(ctx, "in", `{"template": "(job)", "timeout": "1h", `+how+`}`)
		hear := r.deafen()
		u.put(`["job"]`)
		hangUp()
		<-r.hungUp
		hear()
		u.awaitTuples(1)
		attempts := u.post("inp", `{"template": "(job)"}`).ok().Matches[0].Attempts
		if attempts != 0 {
			t.Errorf("with %s the tuple has %d attempts; want none", how, attempts)
		}
	}
	u.post("tx/"+tx+"/commit", ``).refused(409, "tx_ended", "not open")
}

// takeWithoutReading puts more than the sockets can hold, takes it all, and reads only the
// reply's first line.
func (u user) takeWithoutReading() (conn net.Conn, tuples int) {
	u.t.Helper()
	tuples = 4
	for range tuples {
		u.put(`["` + strings.Repeat("<", 512<<10) + `"]`) // six bytes each in the reply
	}
	conn, err := net.Dial("tcp", u.addr)
	check(u.t, err)
	u.t.Cleanup(func() { conn.Close() })
	const body = `{"template": "(?)", "max": 100}`
	fmt.Fprintf(conn, "POST /v1/spaces/%s/inp HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n%s", u.space, len(body), body)
	line, err := bufio.NewReader(conn).ReadString('\n')
	if !strings.Contains(line, "200") {
		u.t.Fatalf("the take got %q, %v", line, err)
	}
	u.awaitTuples(0)
	return conn, tuples
}

func TestATakeWhoseReplyBreaksOffGoesBack(t *testing.T) {
	u := visitor(t)
	conn, tuples := u.takeWithoutReading()
	conn.Close()
	u.awaitTuples(tuples)
}

func TestAStoppingNodePutsBackWhatItIsStillSending(t *testing.T) {
	u, cluster := private(t, 3, bootstrap.Config{FailureTimeout: 10 * time.Second})
	_, tuples := u.takeWithoutReading()
	check(t, cluster.Nodes()[0].Close())
	u.at(cluster.Addrs()[1]).awaitTuples(tuples)
}

func TestATakeThatWasSentStaysTakenWhenItsCallerHangsUp(t *testing.T) {
	u := visitor(t)
	r := u.relay(time.Hour)
	u.put(numbered(20))
	for i := range 20 {
		r.with("Connection", "close").post("inp", `{"template": "(?)"}`).has(fmt.Sprintf(`[%d]`, i))
	}
	r.service.Stop(t.Context()) // it waits for anything that is being put back
	u.holds(``)
}

func TestOnlyANodeMayPutATakeBack(t *testing.T) {
	u := visitor(t)
	link := rpc.Open(rpc.Config{Seeds: []string{u.addr}})
	defer link.Close()
	_, err := link.Do(t.Context(), &wire.Request{Op: wire.OpIn, Mode: wire.PutBack, Space: u.space})
	if err == nil || !strings.Contains(err.Error(), "only a node") {
		t.Errorf("a client's put-back got %v; want a refusal", err)
	}
}
