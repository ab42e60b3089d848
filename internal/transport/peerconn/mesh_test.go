package peerconn

import (
	"context"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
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
	port                *portmux.Port
	heard, refused      chan view.NodeID
	strayed, superseded atomic.Bool
}

// start returns a node whose view lists only the given others.
func start(t *testing.T, id view.NodeID, cluster, epoch uint64, others ...*node) *node {
	log := slog.New(slog.DiscardHandler)
	p, err := portmux.Listen("127.0.0.1:0", "", portmux.Credentials{}, log)
	if err != nil {
		t.Fatal(err)
	}
	v := &view.View{Cluster: cluster, ClusterVersion: view.OldestVersion, Epoch: epoch, Settings: view.Settings{FailureTimeout: time.Minute}}
	for _, other := range others {
		v.Nodes = append(v.Nodes, view.Node{ID: other.cfg.Self, Addr: other.cfg.Addr})
	}
	n := &node{port: p, heard: make(chan view.NodeID, 1), refused: make(chan view.NodeID, 1000)}
	n.Mesh = New(Config{Self: id, Addr: p.Addr(), View: v, Dial: p.Dial, Logger: log, Deliver: func(from view.NodeID, _ []wire.Message) {
		select {
		case n.heard <- from:
		default:
		}
	}})
	n.cfg.Refused = func(id view.NodeID) { n.refused <- id }
	n.cfg.Strayed = func() { n.strayed.Store(true) }
	n.cfg.Superseded = func() { n.superseded.Store(true) }
	p.Serve(portmux.Handlers{Peer: n.Serve, Consensus: n.Transport().Serve})
	t.Cleanup(p.Close)
	t.Cleanup(n.Close)
	return n
}

// reach sends until a message arrives.
func (n *node) reach(t *testing.T, to *node) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); {
		w := n.Send(to.cfg.Self, &wire.Gossip{})
		if w != nil {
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
		_, _, err := stranger.dial(t.Context(), member.cfg.Addr, wire.TagPeer, control, greetBuffer)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		outdated := stranger.cfg.View.Epoch == 1
		if outdated != (stranger.Refusal() != "") {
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

	wanted := make(chan struct{})
	close(wanted)
	// A dial would go on to serve its connection, and so would not return.
	if err := n.connectNode(route{node: 2}, wanted); err != nil {
		t.Fatal(err)
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	for c := range n.conns {
		if c != n.peer(3).lanes[c.lane] {
			t.Error("the address was dialled again")
		}
	}
}

func TestANodeThatWasConnectedAndRefusesIsReportedUnasked(t *testing.T) {
	dying := start(t, 2, 1, 1)
	n := start(t, 1, 1, 1, dying)
	n.reach(t, dying)
	dying.Close()
	dying.port.Close()
	id := <-n.refused
	if id != 2 {
		t.Errorf("node %v was reported", id)
	}
}

// with gives the node a view of the newest version, changed by f.
func (n *node) with(f func(*view.View)) *node {
	v := n.currentView().Clone()
	v.ClusterVersion, v.Version = view.NewestVersion, 10
	f(v)
	n.SetView(v)
	return n
}

func TestNodesOfDifferentHistoriesStayApart(t *testing.T) {
	for _, tag := range []byte{wire.TagPeer, wire.TagConsensus} {
		member := start(t, 1, 1, 2).with(func(v *view.View) { v.Lineage = 7 })
		abandoned := start(t, 2, 1, 2, member).with(func(v *view.View) { v.Lineage = 8 })
		_, _, err := abandoned.dial(t.Context(), member.cfg.Addr, tag, control, greetBuffer)
		if err == nil || !strings.Contains(abandoned.Refusal(), "different histories") || member.strayed.Load() {
			t.Errorf("got %v, and the refusal %q", err, abandoned.Refusal())
		}
	}
}

func TestAnOldCopyLearnsThatItHasStrayed(t *testing.T) {
	copied := start(t, 1, 1, 1).with(func(v *view.View) {
		v.Voters = []view.NodeID{1}
		v.Branch(5)
	})
	member := start(t, 2, 1, 1, copied).with(func(v *view.View) { v.Version, v.Voters = 50, []view.NodeID{1} })
	if _, _, err := member.dial(t.Context(), copied.cfg.Addr, wire.TagPeer, control, greetBuffer); err == nil {
		t.Fatal("they connected")
	}
	copied.port.Close() // which waits for its end of the handshake
	if !copied.strayed.Load() || member.strayed.Load() {
		t.Errorf("the copy has strayed: %v; the member: %v", copied.strayed.Load(), member.strayed.Load())
	}
}

func TestNoHandshakeEndsBeforeTheIntroduction(t *testing.T) {
	for _, tag := range []byte{wire.TagPeer, wire.TagConsensus} {
		introduce := make(chan struct{})
		copied := start(t, 1, 1, 1).with(func(v *view.View) { v.Voters = []view.NodeID{1} })
		copied.cfg.Introduce = introduce
		member := start(t, 2, 1, 1, copied).with(func(v *view.View) { v.Version, v.Voters = 50, []view.NodeID{1} })
		for _, pair := range [][2]*node{{member, copied}, {copied, member}} {
			ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
			_, _, err := pair[0].dial(ctx, pair[1].cfg.Addr, tag, control, greetBuffer)
			cancel()
			if err == nil {
				t.Fatalf("node %v connected to node %v", pair[0].cfg.Self, pair[1].cfg.Self)
			}
		}
		close(introduce)
		member.reach(t, copied)
	}
}

func TestAnOldCopyOfAFormerVoterDoesNotStopItsSuccessor(t *testing.T) {
	successor := start(t, 2, 1, 1).with(func(v *view.View) {
		v.Version, v.Voters, v.Nodes = 50, []view.NodeID{2}, []view.Node{{ID: 1, State: view.Killed}}
	})
	copied := start(t, 1, 1, 1, successor).with(func(v *view.View) {
		v.Voters = []view.NodeID{1}
		v.Branch(5)
	})
	_, _, err := copied.dial(t.Context(), successor.cfg.Addr, wire.TagPeer, control, greetBuffer)
	successor.port.Close() // which waits for its end of the handshake
	if err == nil || successor.strayed.Load() {
		t.Errorf("got %v, and the successor has strayed: %v", err, successor.strayed.Load())
	}
}

func TestAnOlderBinaryIsRefusedOnceTheVersionIsRaised(t *testing.T) {
	n := start(t, 1, 1, 1)
	hello := &wire.Hello{Oldest: 1, Newest: view.OldestVersion, Cluster: 1, Epoch: 1, Node: 2}
	if err := n.check(hello); err != nil {
		t.Fatal(err)
	}
	n.with(func(*view.View) {})
	if err := n.check(hello); err == nil || err.Code != wire.Refused || !strings.Contains(err.Message, "upgrade it") {
		t.Errorf("got %v", err)
	}
}

func TestGossipOvertakesReplicationThatIsHeldUp(t *testing.T) {
	far := start(t, 2, 1, 1)
	held, release := make(chan struct{}), make(chan struct{})
	defer close(release)
	hold, deliver := sync.OnceFunc(func() { close(held) }), far.cfg.Deliver
	far.cfg.Deliver = func(from view.NodeID, batch []wire.Message) {
		if _, ok := batch[0].(wire.Replication); !ok {
			deliver(from, batch)
			return
		}
		hold()
		<-release
	}
	near := start(t, 1, 1, 1, far)
	for waiting := true; waiting; {
		if w := near.Send(2, &wire.Append{}); w != nil {
			w.Flush()
		}
		select {
		case <-held:
			waiting = false
		case <-time.After(10 * time.Millisecond):
		}
	}
	near.reach(t, far)
}

func TestANodeOfAnEarlierEpochLearnsItWhicheverEndDials(t *testing.T) {
	for _, oldDials := range []bool{true, false} {
		old, recovered := start(t, 1, 1, 1), start(t, 2, 1, 2)
		dialer, listener := old, recovered
		if !oldDials {
			dialer, listener = recovered, old
		}
		_, _, err := dialer.dial(t.Context(), listener.cfg.Addr, wire.TagPeer, control, greetBuffer)
		if err == nil || !old.superseded.Load() || recovered.superseded.Load() {
			t.Errorf("got %v; the old node is superseded: %v; the other: %v", err, old.superseded.Load(), recovered.superseded.Load())
		}
	}
}
