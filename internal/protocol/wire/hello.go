package wire

import (
	"fmt"

	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/view"
)

// The versions of the protocol that this release speaks.
const (
	OldestVersion = view.OldestVersion
	NewestVersion = view.NewestVersion
)

// Hello opens a connection.
type Hello struct {
	// Oldest and Newest are the versions that the dialer speaks.
	Oldest, Newest int
	// Cluster is zero from a client that has not yet met one.
	Cluster uint64
	// Epoch, Node and Addr describe a dialer that is a node.
	Epoch uint64
	Node  view.NodeID
	Addr  string
	// Token is a client's token.
	Token string
	// Through asks the listener to carry the connection on to its cluster's node
	// of that address, which a client could not reach by itself.
	Through string
}

// NewHello returns a Hello that offers this release's versions.
func NewHello() *Hello { return &Hello{Oldest: OldestVersion, Newest: NewestVersion} }

// Agree returns the newest version that both ends speak.
func (h *Hello) Agree() (int, error) {
	v := min(h.Newest, NewestVersion)
	if v < max(h.Oldest, OldestVersion) {
		return 0, fmt.Errorf("the caller speaks protocol versions %d to %d, and this node %d to %d; upgrade the older one",
			h.Oldest, h.Newest, OldestVersion, NewestVersion)
	}
	return v, nil
}

// TooOld is what a node is told that does not support its cluster's version.
func TooOld(cluster, supports int) *Error {
	return Errorf(Refused, "the cluster is at version %d, and this node's tsd supports only version %d; upgrade it", cluster, supports)
}

// Fields lists the fields for the codec.
func (h *Hello) Fields(c *codec.Coder) {
	codec.Num(c, &h.Oldest)
	codec.Num(c, &h.Newest)
	codec.Num(c, &h.Cluster)
	codec.Num(c, &h.Epoch)
	codec.Num(c, &h.Node)
	c.String(&h.Addr)
	c.String(&h.Token)
	c.String(&h.Through)
}

// Welcome answers a Hello. Unless Code is OK, the connection then closes.
type Welcome struct {
	Code    Code
	Message string
	Version int
	// Cluster is zero from a node that is in none yet.
	Cluster uint64
	Epoch   uint64
	Node    view.NodeID
}

// Fields lists the fields for the codec.
func (w *Welcome) Fields(c *codec.Coder) {
	codec.Num(c, &w.Code)
	c.String(&w.Message)
	codec.Num(c, &w.Version)
	codec.Num(c, &w.Cluster)
	codec.Num(c, &w.Epoch)
	codec.Num(c, &w.Node)
}

// Identity follows the Welcome between nodes, first from the dialer
// and then back. Nodes of different histories must have nothing to do with each other.
type Identity struct {
	view.Ancestry
	// Outranks is what the sender's view says of the receiver.
	Outranks bool
	// Bulk, from the dialer, says that the connection is for the Replications.
	Bulk bool
}

// Fields lists the fields for the codec.
func (m *Identity) Fields(c *codec.Coder) {
	m.Ancestry.Fields(c)
	c.Flags(&m.Outranks)
	if c.Has(3) {
		c.Flags(&m.Bulk)
	}
}

// NewView passes on a committed view, to a node or a client.
type NewView struct{ View *view.View }

// Fields lists the fields for the codec.
func (m *NewView) Fields(c *codec.Coder) {
	if c.Decoding() {
		m.View = new(view.View)
	}
	m.View.Fields(c)
}

// Ping asks a server for a Notice, to show that it still runs.
type Ping struct{}

// Fields lists the fields for the codec.
func (*Ping) Fields(*codec.Coder) {}

// Notice tells a client how its server is. It answers a Ping, and is also sent
// unasked when it changes.
type Notice struct {
	// CutOff is set while the server can reach neither the manager nor some
	// member of its buckets.
	CutOff bool
	// Goodbye is set when the server is about to close the connection.
	Goodbye bool
	Reason  string
}

// Fields lists the fields for the codec.
func (n *Notice) Fields(c *codec.Coder) {
	c.Flags(&n.CutOff, &n.Goodbye)
	c.String(&n.Reason)
}
