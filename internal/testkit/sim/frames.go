package sim

import (
	"bytes"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// framer passes every message through its encoding, as a connection would.
type framer struct {
	*world
	encoder wire.Encoder
	scratch []byte
	source  bytes.Reader
	reader  *wire.Reader
	// A view goes to every node and client and never changes, so each is encoded
	// and decoded only once for each version.
	views map[viewAt]frame
}

type viewAt struct {
	*view.View
	version int
}

// frame is a message on its way.
type frame struct {
	version int
	bytes   []byte
	// decoded is set if the message can be shared.
	decoded wire.Message
}

func (f *framer) encode(version int, m wire.Message) frame {
	newView, ok := m.(*wire.NewView)
	if !ok {
		return f.encodeAfresh(version, m)
	}
	key := viewAt{newView.View, version}
	known, ok := f.views[key]
	if !ok {
		known = f.encodeAfresh(version, m)
		known.decoded = f.decode(known)
		f.views[key] = known
	}
	return known
}

func (f *framer) encodeAfresh(version int, m wire.Message) frame {
	f.encoder.SetVersion(version)
	f.scratch = f.encoder.Append(f.scratch[:0], m)
	f.trace(f.scratch)
	return frame{version: version, bytes: bytes.Clone(f.scratch)}
}

func (f *framer) decode(sent frame) wire.Message {
	if sent.decoded != nil {
		return sent.decoded
	}
	if f.reader == nil {
		f.reader = wire.NewReader(&f.source, 4096)
		f.reader.Limit = wire.MaxPeerFrame
	}
	f.source.Reset(sent.bytes)
	f.reader.SetVersion(sent.version)
	m, err := f.reader.Read()
	if err != nil {
		f.failf("a message does not decode: %v", err)
	}
	return m
}
