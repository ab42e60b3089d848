package clusterops

import (
	"context"
	"log/slog"
	"net"
	"strings"
	"testing"
	"time"

	"tuplespace.example/tsd/bootstrap"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc"
)

// startOne starts a node that forms a cluster of one, or waits on standby.
func startOne(t *testing.T, standby bool) *bootstrap.Node {
	t.Helper()
	node, err := bootstrap.Start(bootstrap.Config{
		Listen: "127.0.0.1:0", DataDir: t.TempDir(), Standby: standby, Logger: slog.New(slog.DiscardHandler),
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { node.Close() })
	return node
}

func TestANodeJoinsAgreesAndOutlivesTheFounder(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	founder, joiner := startOne(t, false), startOne(t, true)
	cfg := rpc.Config{Seeds: []string{founder.Addr()}, Patience: time.Minute}
	c := NewCluster(cfg)

	joined, err := c.Join(ctx, joiner.Addr(), ignoreProgress)
	if err != nil || joined.State != "live" || joined.Copies == 0 {
		t.Fatalf("joining gave %+v, %v", joined, err)
	}
	l, err := rpc.Dial(ctx, cfg)
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	if verdict, err := Verify(ctx, l); err != nil || verdict.Copies != 2*verdict.Buckets || len(verdict.Differences) > 0 {
		t.Errorf("verifying gave %+v, %v", verdict, err)
	}

	if _, err := c.Kill(ctx, "nobody", ignoreProgress); !is(err, wire.Invalid) {
		t.Errorf("killing a stranger gave %v", err)
	}
	if killed, err := c.Kill(ctx, founder.Addr(), ignoreProgress); err != nil || killed.State != "killed" {
		t.Fatalf("killing the only seed gave %+v, %v", killed, err)
	}
	s, err := c.managedStatus(ctx)
	if err != nil || s.ManagerLeader != joiner.Addr() {
		t.Errorf("afterwards the status is %+v, %v", s, err)
	}
}

func TestStatusNamesTheNodeThatDoesNotAnswer(t *testing.T) {
	t.Parallel()
	mute, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer mute.Close()
	addr := mute.Addr().String()
	_, err = NewCluster(rpc.Config{Seeds: []string{addr}, Patience: 50 * time.Millisecond}).Status(t.Context())
	if !is(err, wire.Unavailable) || !strings.Contains(err.Error(), addr) {
		t.Errorf("got %v", err)
	}
}

func TestAnAddressThatTwoNodesHaveNamesNeither(t *testing.T) {
	v := threeNodes()
	v.Nodes[1].Addr = "a"
	if err := unambiguous(v, "a"); !is(err, wire.Invalid) {
		t.Errorf("the shared address gave %v", err)
	}
	if err := unambiguous(v, "c"); err != nil {
		t.Errorf("another gave %v", err)
	}
}
