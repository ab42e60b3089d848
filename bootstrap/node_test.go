package bootstrap

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc"
	"tuplespace.example/tsd/internal/transport/frameconn"
	"tuplespace.example/tsd/tuplespace"
)

// patient keeps a busy machine from causing changes of view.
const patient = 2 * time.Second

func TestANodeResumesAtANewAddressAndKeepsItsClustersSettings(t *testing.T) {
	t.Parallel()
	dir, log := t.TempDir(), new(logbook)
	first := start(t, Config{DataDir: dir, Sync: "background"})
	check(t, dial(t, first.Addr()).Space("s").Out(bounded(t), "kept"))
	check(t, first.Close())
	wantError(t, first.Ready(bounded(t)), "has stopped")

	second := start(t, Config{DataDir: dir, Consensus: "multipaxos", Logger: log.logger(slog.LevelWarn)})
	if _, ok, err := dial(t, second.Addr()).Space("s").Inp(bounded(t), "kept"); !ok {
		t.Errorf("the tuple is gone: %v", err)
	}
	s := second.status()
	if s.Node != first.status().Node || s.Settings.Consensus != "raft" {
		t.Errorf("it came back as %+v", s)
	}
	log.await(t, "flag=--consensus")
}

func TestAnotherClustersDirectoryIsRefused(t *testing.T) {
	t.Parallel()
	ours, theirs := start(t, Config{}), start(t, Config{})
	check(t, ours.Close())
	_, err := Start(Config{Listen: "127.0.0.1:0", DataDir: ours.dir.Path, Join: []string{theirs.Addr()}})
	wantError(t, err, "belongs to cluster")
}

func TestANodeOnStandbySaysSoAndServesNothing(t *testing.T) {
	t.Parallel()
	n := launch(t, Config{Standby: true})
	eventually(t, "it stood by", func() bool { return n.phase.Load().standby })
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	wantError(t, n.Ready(ended), "waiting for tsctl join")
	wantError(t, rpc.Ask(bounded(t), rpc.Config{}, n.Addr(), &wire.Request{Op: wire.OpOut}, nil), "is not running in a cluster")
}

// A caller that was welcomed before the node had a cluster stays with operate.
func TestAWriteIsNotAcknowledgedAsAnOperationOnTheNode(t *testing.T) {
	t.Parallel()
	got := start(t, Config{}).operate(bounded(t), &wire.Request{Op: wire.OpOut})
	if got.Code != wire.Retry {
		t.Errorf("got %+v", got)
	}
}

func TestAnIdleClusterAndCallersWhoLeaveLogNothing(t *testing.T) {
	t.Parallel()
	ctx, log := bounded(t), new(logbook)
	cluster, err := StartCluster(ctx, 3, Config{FailureTimeout: patient, Logger: log.logger(slog.LevelInfo)})
	check(t, err)
	defer cluster.Close()
	eventually(t, "all had one view, with three voters", func() bool {
		for _, n := range cluster.nodes {
			s := n.status()
			if s.Survives != 1 || s.Buckets.Moving > 0 || s.View != cluster.nodes[0].status().View {
				return false
			}
		}
		return true
	})
	before := log.String()

	addr := cluster.Addrs()[0]
	for _, bytes := range []string{"", "GET / HT", "nonsense\r\n\r\n", "\xf1\x00\x00", "\xf2junk"} {
		conn := must(net.Dial("tcp", addr))
		must(conn.Write([]byte(bytes)))
		conn.Close()
	}
	if got, err := dial(t, addr).Space("s").Take(ctx, 1, patient, "never"); len(got) > 0 || err != nil {
		t.Errorf("the wait ended with %v, %v", got, err)
	}
	news := strings.TrimPrefix(log.String(), before)
	if news != "" {
		t.Errorf("the nodes logged:\n%s", news)
	}
}

func TestOneReachableNodeIsEnoughForAClient(t *testing.T) {
	t.Parallel()
	ctx := bounded(t)
	cluster, err := StartCluster(ctx, 2, Config{})
	check(t, err)
	defer cluster.Close()
	reachable, hidden := cluster.Addrs()[0], cluster.Addrs()[1]
	l, err := rpc.Dial(ctx, rpc.Config{Seeds: []string{reachable}, Connect: func(ctx context.Context, addr string) (net.Conn, error) {
		if addr != reachable {
			return nil, errors.New("no route")
		}
		return frameconn.Dial(ctx, addr, nil, wire.TagClient)
	}})
	check(t, err)
	defer l.Close()

	var space string
	tries := 0
	eventually(t, "the hidden node led a space", func() bool {
		tries++
		space = fmt.Sprint("s", tries)
		v := l.View()
		return v.Addr(v.Buckets[v.BucketOf(space)].Primary) == hidden
	})
	_, err = l.Do(ctx, &wire.Request{Op: wire.OpOut, Space: space, Tuples: []wire.Put{{Tuple: must(tuplespace.Tuple{1}.MarshalBinary())}}})
	check(t, err)
	if n, err := dial(t, hidden).Space(space).Count(ctx, 1); n != 1 {
		t.Errorf("counted %d, %v", n, err)
	}
}

func TestANodeCarriesConnectionsOnlyToItsOwnCluster(t *testing.T) {
	t.Parallel()
	n, outsider := start(t, Config{}), launch(t, Config{Standby: true})
	conn := must(frameconn.Dial(bounded(t), n.Addr(), nil, wire.TagClient))
	defer conn.Close()
	hello := wire.NewHello()
	hello.Through = outsider.Addr()
	_, err := frameconn.Greet(conn, wire.NewReader(conn, 64), hello)
	wantError(t, err, "not a node that is up")
}

func TestClosingAnswersThoseWhoWaitOverHTTP(t *testing.T) {
	t.Parallel()
	n := start(t, Config{})
	web := &http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: time.Minute}
	status := make(chan string, 1)
	go func() {
		reply, err := web.Post("http://"+n.Addr()+"/v1/spaces/s/rd", "application/json", strings.NewReader(`{"template": [1], "timeout": "1h"}`))
		if err != nil {
			status <- err.Error()
			return
		}
		reply.Body.Close()
		status <- reply.Status
	}()
	c := dial(t, n.Addr())
	eventually(t, "the caller waited", func() bool { return len(must(c.Spaces(bounded(t)))) == 1 })
	check(t, n.Close())
	got := <-status
	if got != "503 Service Unavailable" {
		t.Errorf("the caller got %s", got)
	}
}

func TestAPlanOfRecoveryForThePresentEpochRestartsNothing(t *testing.T) {
	t.Parallel()
	n := start(t, Config{})
	h := n.phase.Load().driver
	for range 3 { // the channel holds one, so the first has then been dealt with
		n.recover <- h.View()
	}
	if n.phase.Load().driver != h {
		t.Error("the node started again")
	}
}
