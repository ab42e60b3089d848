package mesh

import (
	"log/slog"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/transport/portmux"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type node struct {
	*Mesh
	heard chan view.NodeID
}

// start returns a node whose view lists only the given others.
func start(t *testing.T, id view.NodeID, cluster, epoch uint64, others ...*node) *node {
	log := slog.New(slog.DiscardHandler)
	p, err := port.Listen("127.0.0.1:0", "", port.Credentials{}, log)
	if err != nil {
		t.Fatal(err)
	}
	v := &view.View{Cluster: cluster, Epoch: epoch, Settings: view.Settings{FailureTimeout: time.Minute}}
	for _, other := range others {
		v.Nodes = append(v.Nodes, view.Node{ID: other.cfg.Self, Addr: other.cfg.Addr})
	}
	n := &node{heard: make(chan view.NodeID, 1)}
	n.Mesh = New(Config{Self: id, Addr: p.Addr(), View: v, Dial: p.Dial, Logger: log, Deliver: func(from view.NodeID, _ []wire.Message) {
		select {
		case n.heard <- from:
		default:
		}
	}})
	p.Serve(port.Handlers{Peer: n.Serve})
	t.Cleanup(p.Close)
	t.Cleanup(n.Close)
	return n
}

// reach sends until a message arrives.
func (n *node) reach(t *testing.T, to *node) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); {
		if w := n.Send(to.cfg.Self, &wire.Gossip{}); w != nil {
			w.Flush()
		}
		select {
		case from := <-to.heard:
			if from == n.cfg.Self {
				return
			}
		case <-time.After(10 * time.Millisecond):
		}
	}
	t.Fatal("nothing arrived")
}

func TestANodeAnswersANewcomerAndFindsItAgain(t *testing.T) {
	old := start(t, 1, 1, 1)
	newcomer := start(t, 2, 1, 1, old)
	newcomer.reach(t, old)
	old.reach(t, newcomer)

	newcomer.Close()
	moved := start(t, 2, 1, 1)
	moved.Probe([]string{old.cfg.Addr})
	old.reach(t, moved)
}

func TestOtherClustersAndEpochsStayOut(t *testing.T) {
	member := start(t, 1, 1, 2)
	for want, stranger := range map[string]*node{
		"another cluster":      start(t, 2, 9, 2),
		"recovered without it": start(t, 2, 1, 1),
		"from before":          start(t, 2, 1, 3),
		"own ID":               start(t, 1, 1, 2),
	} {
		_, _, err := stranger.dial(t.Context(), member.cfg.Addr, wire.TagPeer, greetBuffer)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		if outdated := stranger.cfg.View.Epoch == 1; outdated != (stranger.Refusal() != "") {
			t.Errorf("after %q, the refusal is %q", want, stranger.Refusal())
		}
	}
}

func TestAReplacedNodeIsNotDialledAtItsReplacementsAddress(t *testing.T) {
	replacement := start(t, 3, 1, 1)
	n := start(t, 1, 1, 1, replacement)
	n.reach(t, replacement)
	v := n.cfg.View.Clone()
	v.Nodes = append(v.Nodes, view.Node{ID: 2, Addr: replacement.cfg.Addr})
	n.SetView(v)

	n.Send(2, &wire.Gossip{})
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.peers[2].dialling || len(n.conns) != 1 {
		t.Error("the address was dialled again")
	}
}
