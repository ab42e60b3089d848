package driver_test

import (
	"bytes"
	"context"
	"io"
	"net"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"tuplespace.example/tsd/bootstrap"
	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc"
	"tuplespace.example/tsd/internal/transport/frameconn"
	"tuplespace.example/tsd/tuplespace"
)

const mib = 1 << 20

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// node is a cluster of one, with the least budget.
type node struct {
	*bootstrap.Cluster
	t    *testing.T
	addr string
	link *rpc.Link
}

func startNode(t *testing.T) *node {
	t.Parallel()
	cluster := must(bootstrap.StartCluster(t.Context(), 1, bootstrap.Config{MaxBytes: 64 * mib, FailureTimeout: 5 * time.Second}))
	t.Cleanup(func() { _ = cluster.Close() })
	n := &node{Cluster: cluster, t: t, addr: cluster.Addrs()[0]}
	n.link = rpc.Open(rpc.Config{Seeds: cluster.Addrs(), Patience: time.Minute})
	t.Cleanup(n.link.Close)
	return n
}

var anything = must(must(tuplespace.ParseTemplate("(...)")).MarshalBinary())

// out returns a request that puts so many tuples of nearly 1 MiB.
func out(tuples int) *wire.Request {
	r := &wire.Request{Op: wire.OpOut, Space: "jobs"}
	for range tuples {
		r.Tuples = append(r.Tuples, wire.Put{Tuple: must(tuplespace.Tuple{make([]byte, mib-64)}.MarshalBinary())})
	}
	return r
}

func read(most int) *wire.Request {
	return &wire.Request{Op: wire.OpRd, Space: "jobs", Template: anything, Max: most}
}

func (n *node) do(r *wire.Request) wire.Result { return must(n.link.Do(n.t.Context(), r)) }

func (n *node) metric(name string) float64 {
	web := http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	response := must(web.Get("http://" + n.addr + "/metrics"))
	defer response.Body.Close()
	line := regexp.MustCompile("\n" + regexp.QuoteMeta(name) + " (.*)").FindSubmatch(must(io.ReadAll(response.Body)))
	return must(strconv.ParseFloat(string(line[1]), 64))
}

func (n *node) used(part string) float64 {
	return n.metric(`tsd_budget_used_bytes{part="` + part + `"}`)
}

func (n *node) eventually(what string, condition func() bool) {
	n.t.Helper()
	for deadline := time.Now().Add(time.Minute); !condition(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			n.t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// rawClient reads only when its test does.
type rawClient struct {
	net.Conn
	reader *wire.Reader
}

func (n *node) connect() rawClient {
	conn := must(frameconn.Dial(n.t.Context(), n.addr, nil, wire.TagClient))
	n.t.Cleanup(func() { conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(2 * time.Minute))
	c := rawClient{conn, wire.NewReader(conn, 4096)}
	must(frameconn.Greet(conn, c.reader, wire.NewHello()))
	c.reader.Limit = wire.MaxClientFrame
	return c
}

// ask sends copies of r, in one write.
func (c rawClient) ask(r *wire.Request, copies int) {
	var frames []byte
	for id := range uint64(copies) {
		r.ID = id + 1
		frames = append(frames, wire.Frame(r)...)
	}
	must(c.Write(frames))
}

func next[M wire.Message](c rawClient) M {
	for {
		if m, ok := must(c.reader.Read()).(M); ok {
			return m
		}
	}
}

func (c rawClient) result() (result wire.Result) {
	if err := codec.Decode(next[*wire.Reply](c).Result, &result); err != nil {
		panic(err)
	}
	return result
}

func TestAClientThatDoesNotReadCostsBoundedMemoryAndStopsNobody(t *testing.T) {
	n := startNode(t)
	n.do(out(4))
	const reads = 30
	deaf := n.connect()
	deaf.ask(read(4), reads)
	n.eventually("the reads have run", func() bool { return n.metric(`tsd_requests_total{op="rd"}`) >= reads })
	used := n.used("replies")
	if used < 4*mib || used > 21*mib {
		t.Errorf("the node holds %.0f MiB of replies", used/mib)
	}
	got := n.do(read(4))
	if len(got.Matches) != 4 {
		t.Errorf("another client read %d tuples; want 4", len(got.Matches))
	}

	codes := map[wire.Code]int{}
	for range reads {
		codes[deaf.result().Code]++
	}
	if codes[wire.OK] == 0 || codes[wire.OK]+codes[wire.Retry] != reads {
		t.Errorf("once it read, the client got %v; want answers, and invitations to ask again", codes)
	}
	n.eventually("the replies are let go", func() bool { return n.used("replies") == 0 })
}

// slowConn reads nothing after the greeting until it is let go.
type slowConn struct {
	net.Conn
	bytes int
	letGo <-chan struct{}
}

func (c *slowConn) Read(b []byte) (int, error) {
	if c.bytes > 64<<10 {
		<-c.letGo
	}
	n, err := c.Conn.Read(b)
	c.bytes += n
	return n, err
}

func TestAClientWithManyLargeRepliesInFlightGetsThemAll(t *testing.T) {
	tuples, reads := 16, 20 // more than frameconn.MaxBacklog
	if testing.Short() {
		tuples = 2
	}
	n := startNode(t)
	n.do(out(tuples))
	letGo := make(chan struct{})
	slow := rpc.Open(rpc.Config{Seeds: n.Addrs(), Patience: time.Minute, Connect: func(ctx context.Context, addr string) (net.Conn, error) {
		conn, err := frameconn.Dial(ctx, addr, nil, wire.TagClient)
		return &slowConn{Conn: conn, letGo: letGo}, err
	}})
	defer slow.Close()
	var calls sync.WaitGroup
	for range reads {
		calls.Go(func() {
			got, err := slow.Do(t.Context(), read(tuples))
			if len(got.Matches) != tuples {
				t.Errorf("got %d tuples, and %v", len(got.Matches), err)
			}
		})
	}
	n.eventually("replies wait", func() bool { return n.used("replies") > 0 })
	close(letGo)
	calls.Wait()
	made := n.metric(`tsd_requests_total{op="rd"}`)
	if made > float64(3*reads) {
		t.Errorf("the node made %.0f replies for %d reads", made, reads)
	}
}

func TestLargeRequestsWaitForRoomAndAreToldThatTheNodeIsThere(t *testing.T) {
	n := startNode(t)
	frame := wire.Frame(out(16))
	var stalled []rawClient
	for range 3 { // two fill the budget, and the third may pass it
		c := n.connect()
		stalled = append(stalled, c)
		go c.Write(frame[:len(frame)-1]) //nolint:errcheck // it may be closed first
	}
	n.eventually("the budget is spent", func() bool { return n.used("requests") >= 32*mib })

	late := n.connect()
	large := out(1)
	large.Keyed = true
	go late.ask(large, 1)
	for range 2 {
		next[*wire.Notice](late)
	}
	n.do(&wire.Request{Op: wire.OpOut, Space: "jobs", Tuples: []wire.Put{{Tuple: must(tuplespace.Tuple{1}.MarshalBinary())}}})
	got := n.do(&wire.Request{Op: wire.OpCount, Space: "jobs", Template: anything})
	if got.Count != 1 {
		t.Errorf("the space has %d tuples; want only the small one", got.Count)
	}
	for _, c := range stalled {
		c.Close()
	}
	got = late.result()
	if got.Code != wire.OK {
		t.Errorf("once there was room, the large request got %v", got.Err())
	}
	n.eventually("the requests are let go", func() bool { return n.used("requests") == 0 })
}

func TestAClientIsToldOfItsMistakesAndOfTheNodesEnd(t *testing.T) {
	n := startNode(t)
	c := n.connect()
	bad := read(1)
	bad.Template = bytes.Repeat([]byte{0xff}, 3)
	c.ask(bad, 1)
	got := c.result()
	if got.Code != wire.Invalid {
		t.Errorf("a malformed template got %v", got.Code)
	}
	must(c.Write(wire.Frame(&wire.Reply{})))
	notice := next[*wire.Notice](c)
	if !notice.Goodbye || !strings.Contains(notice.Reason, "only requests and pings") {
		t.Errorf("a frame that no client sends got %+v", notice)
	}

	c = n.connect()
	next[*wire.NewView](c)
	n.eventually("only the client and the scraper count", func() bool { return n.metric("tsd_connections") == 2 })
	_ = n.Close()
	notice = next[*wire.Notice](c)
	if !notice.Goodbye || !strings.Contains(notice.Reason, "stopping") {
		t.Errorf("the node's last word is %+v", notice)
	}
}

func TestTheWaitsOfAClientEndWithItsConnection(t *testing.T) {
	n := startNode(t)
	c, r := n.connect(), read(1)
	r.Mode = wire.Wait
	c.ask(r, 5)
	n.eventually("it waits", func() bool { return n.metric("tsd_waiters") == 5 })
	c.Close()
	n.eventually("nobody waits", func() bool { return n.metric("tsd_waiters") == 0 })
}

func TestReadersThatWaitedForOneTupleShareItsReply(t *testing.T) {
	n := startNode(t)
	const clients, waits = 4, 24 // more than a socket takes
	r := read(1)
	r.Mode = wire.Wait
	var all []rawClient
	for range clients {
		c := n.connect()
		c.ask(r, waits)
		all = append(all, c)
	}
	n.eventually("they wait", func() bool { return n.metric("tsd_waiters") == clients*waits })
	n.do(out(1))
	n.eventually("they are answered", func() bool { return n.metric(`tsd_requests_total{op="rd"}`) == clients*waits })
	used := n.used("replies")
	if used == 0 || used > 2*mib {
		t.Errorf("the node holds %.1f MiB for one tuple", used/mib)
	}
	for range waits {
		if len(all[0].result().Matches) != 1 {
			t.Fatal("a reader that waited was not given the tuple")
		}
	}
}
