// Package discovery is how fresh nodes find each other and decide which of them
// founds a cluster. It knows a cluster only as an ID and some addresses, and
// nothing of how one is founded or joined.
//
// Machine is the protocol, and is pure. Agent is the shell that gives it a
// clock, connections, multicast and a file.
//
// # Meeting
//
// A fresh node starts as the leader of a group of one. It probes its seeds and,
// if the cluster has a name, announces itself by multicast while it leads. A
// node that learns of a formed cluster joins it, and so does its group. A
// datagram is only a hint, since it can be replayed: what it says is confirmed
// over a connection before a node follows or joins anyone.
//
// # Consolidation
//
// A leader that meets a better one (which may found a cluster, and has a lower
// address) stops listening to others and hands over its list of nodes. Once the
// better one contacts it, it says goodbye to them. They wait a fixed time to be
// contacted, and otherwise start again. A failed hand-over leaves it leading.
//
// # Founding
//
// A leader whose group has the expected size opens a ballot, and founds the
// cluster when that many nodes have pledged themselves to it. A node has one
// pledge at a time, on disk before it is sent, and no timeout ends it: only the
// leader's word that the ballot is closed and founded nothing. So no two
// clusters are founded by groups that share a node, and if more than half of all
// nodes are expected there is only one. The price is that a leader which dies
// with a ballot open holds up its group until a node answers at its address.
//
// Nobody pledges or founds before its seeds have answered or failed, nor soon
// after hearing a formed cluster. So nodes that reach each other form one
// cluster, however few they expect.
package discovery
