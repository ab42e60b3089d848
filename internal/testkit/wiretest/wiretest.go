// Package wiretest passes messages through their encoding, for tests and the
// simulator, which have no sockets.
package wiretest

import (
	"bytes"

	"tuplespace.example/tsd/internal/protocol/wire"
)

// Unframe decodes one frame of a version.
func Unframe(version int, frame []byte) (wire.Message, error) {
	r := wire.NewReader(bytes.NewReader(frame), 0)
	r.Limit = wire.MaxPeerFrame
	r.SetVersion(version)
	return r.Read()
}

// Copy returns m as the other end of a connection would get it.
func Copy(m wire.Message) (wire.Message, error) { return Unframe(wire.NewestVersion, wire.Frame(m)) }
