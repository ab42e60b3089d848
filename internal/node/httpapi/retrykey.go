package httpapi

import (
	"crypto/sha256"
	"encoding/binary"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc"
)

const maxKeyBytes = 255

// retryKey is what an Idempotency-Key stands for. It is the same on every node.
type retryKey struct {
	name    [sha256.Size]byte // of the key and the space
	request [sha256.Size]byte // of the route and the body
}

func (c *call) readKey(body []byte) error {
	keys := c.r.Header.Values("Idempotency-Key")
	if len(keys) == 0 {
		return nil
	}
	if len(keys) > 1 || keys[0] == "" || len(keys[0]) > maxKeyBytes {
		return invalid("give one Idempotency-Key, of 1 to %d bytes", maxKeyBytes)
	}
	c.key = &retryKey{
		name:    digest([]byte(keys[0]), []byte(c.space), binary.BigEndian.AppendUint64(nil, c.who.Grant.Owner())),
		request: digest([]byte(c.route.path), []byte(c.r.PathValue("tx")), body),
	}
	return nil
}

// digest hashes each part after its length, so that no two lists collide.
func digest(parts ...[]byte) [sha256.Size]byte {
	h := sha256.New()
	for _, p := range parts {
		h.Write(binary.BigEndian.AppendUint64(nil, uint64(len(p))))
		h.Write(p)
	}
	return [sha256.Size]byte(h.Sum(nil))
}

// newTx names a transaction. A retry must arrive at the name that the first try
// gave it.
func (c *call) newTx() uint64 {
	if c.key == nil {
		return rpc.RandomID()
	}
	return max(binary.BigEndian.Uint64(c.key.name[16:]), 1)
}

// stamp puts r in this space, and under this key.
func (c *call) stamp(r *wire.Request) *wire.Request {
	r.Space = c.space
	if c.key != nil && r.Op.Writes() {
		r.Keyed = true
		r.Session.Client = binary.BigEndian.Uint64(c.key.name[:])
		r.Session.Slot = binary.BigEndian.Uint32(c.key.name[8:])
		r.Sequence = binary.BigEndian.Uint64(c.key.request[:])
	}
	return r
}
