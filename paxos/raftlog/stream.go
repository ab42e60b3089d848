package raftlog

import (
	"net"
	"strconv"
	"time"

	"github.com/hashicorp/raft"

	"tuplespace.example/tsd/paxos/internal/engine"
)

// protocolVersion is the version of raft's messages, which each one carries.
const protocolVersion = 3

func serverID(id uint64) raft.ServerID     { return raft.ServerID(strconv.FormatUint(id, 10)) }
func address(id uint64) raft.ServerAddress { return raft.ServerAddress(serverID(id)) }

// nodeID returns zero for raft's empty ID.
func nodeID(id raft.ServerID) uint64 {
	n, _ := strconv.ParseUint(string(id), 10, 64)
	return n
}

// stream is the network as a raft.StreamLayer. It leaves the network alone
// until it is started, so that a failed Open does not consume the Transport.
type stream struct {
	id      uint64
	network *engine.Network
	closed  chan struct{}
	decided chan struct{}
	started bool // written before decided closes
}

func newStream(id uint64, network *engine.Network) *stream {
	return &stream{id: id, network: network, closed: make(chan struct{}), decided: make(chan struct{})}
}

func (s *stream) start() {
	s.started = true
	close(s.decided)
}

func (s *stream) Accept() (net.Conn, error) {
	<-s.decided
	if !s.started {
		return nil, net.ErrClosed
	}
	return s.network.Accept()
}

// Close is called once, by raft's transport.
func (s *stream) Close() error {
	close(s.closed)
	if !s.started {
		close(s.decided)
		return nil
	}
	return s.network.Close()
}

func (s *stream) Dial(to raft.ServerAddress, _ time.Duration) (net.Conn, error) {
	return s.network.Dial(nodeID(raft.ServerID(to)))
}

func (s *stream) Addr() net.Addr { return nodeAddr(address(s.id)) }

type nodeAddr string

func (a nodeAddr) Network() string { return "node" }
func (a nodeAddr) String() string  { return string(a) }
