package discovery

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

const (
	version = 1

	// maxNodes bounds a group, and every other table of addresses.
	maxNodes = 1024
	maxAddr  = 261 // a host name, a colon and a port
	maxName  = 128
	// maxMessage has room for maxNodes addresses, each in quotes.
	maxMessage = (maxNodes + 16) * (maxAddr + 3)
)

type kind string

// The first two kinds travel by multicast, and the others by connection.
const (
	kindAnnounce kind = "announce" // I lead a fresh group called Name
	kindBeacon   kind = "beacon"   // I am in Cluster, called Name
	kindProbe    kind = "probe"    // I know you as Seed, and follow Leader; and you?
	kindAnswer   kind = "answer"   // I follow Leader
	kindRefer    kind = "refer"    // I follow you, and have heard of Leader
	kindHandOver kind = "handover" // take me and my Nodes
	kindGoodbye  kind = "goodbye"  // wait for Leader to contact you
	kindContact  kind = "contact"  // follow me, and pledge to Ballot if there is one
	kindPresent  kind = "present"  // I follow you, pledged to Ballot if there is one
	kindRelease  kind = "release"  // Ballot is closed, and founded nothing
	kindFormed   kind = "formed"   // join Cluster, at Nodes
)

func (k kind) multicast() bool { return k == kindAnnounce || k == kindBeacon }

// Message is what one Machine says to another. On the wire it is a line of JSON.
type Message struct {
	Version int      `json:"v"`
	Kind    kind     `json:"kind"`
	From    peer     `json:"from"`
	Leader  peer     `json:"leader,omitzero"`
	Name    string   `json:"name,omitempty"`
	Seed    string   `json:"seed,omitempty"`
	Expect  int      `json:"expect,omitempty"`
	Ballot  uint64   `json:"ballot,omitempty"`
	Cluster uint64   `json:"cluster,omitempty"`
	Nodes   []string `json:"nodes,omitempty"`
}

// A rank is a node's claim to lead, which counts before its address.
type rank uint8

const (
	rankJoiner    rank = iota // it will never found a cluster
	rankCandidate             // it may
	rankFounder               // it is founding one
)

// A peer is a node, under the address that it advertises.
type peer struct {
	Addr string `json:"addr"`
	Rank rank   `json:"rank"`
}

// outranks reports whether p should lead q.
func (p peer) outranks(q peer) bool {
	return p.Addr != q.Addr && cmp.Or(cmp.Compare(q.Rank, p.Rank), compareAddrs(p.Addr, q.Addr)) < 0
}

// compareAddrs orders by IP and then port. Host names come last, as text.
func compareAddrs(a, b string) int {
	x, errX := netip.ParseAddrPort(a)
	y, errY := netip.ParseAddrPort(b)
	switch {
	case errX == nil && errY == nil:
		return cmp.Or(x.Compare(y), cmp.Compare(a, b))
	case errX == nil:
		return -1
	case errY == nil:
		return 1
	}
	return cmp.Compare(a, b)
}

// validAddr reports whether addr is a host and a port, and safe to print.
func validAddr(addr string) bool {
	host, port, err := net.SplitHostPort(addr)
	if err != nil || host == "" || len(addr) > maxAddr {
		return false
	}
	_, err = strconv.ParseUint(port, 10, 16)
	return err == nil && !strings.ContainsFunc(host, func(r rune) bool {
		return r <= ' ' || r > '~' || strings.ContainsRune(`"\<>&`, r)
	})
}

func (m Message) encode() []byte {
	data, err := json.Marshal(m)
	if err != nil {
		panic(err) // It holds only strings and numbers.
	}
	return append(data, '\n')
}

func decode(data []byte) (Message, error) {
	if len(data) > maxMessage {
		return Message{}, errors.New("a discovery message is too long")
	}
	var m Message
	err := json.Unmarshal(data, &m)
	switch {
	case m.Version > version:
		return Message{}, fmt.Errorf("a discovery message has version %d, and this tsd speaks %d; run the same release on new nodes", m.Version, version)
	case err != nil || !m.valid():
		return Message{}, errors.New("a discovery message is malformed")
	}
	return m, nil
}

func (m Message) valid() bool {
	validPeer := func(p peer) bool { return validAddr(p.Addr) && p.Rank <= rankFounder }
	if m.Version != version || !validPeer(m.From) || len(m.Name) > maxName || m.Seed != "" && !validAddr(m.Seed) ||
		m.Expect < 0 || m.Expect > maxNodes || len(m.Nodes) > maxNodes ||
		slices.ContainsFunc(m.Nodes, func(addr string) bool { return !validAddr(addr) }) {
		return false
	}
	switch m.Kind {
	case kindProbe, kindAnswer, kindRefer, kindGoodbye:
		return validPeer(m.Leader)
	case kindFormed:
		return len(m.Nodes) > 0
	case kindAnnounce, kindBeacon, kindHandOver, kindContact, kindPresent, kindRelease:
		return true
	}
	return false
}
