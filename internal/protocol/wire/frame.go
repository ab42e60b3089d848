// Package wire defines what travels between clients, servers and the manager,
// and how it is framed. It knows what each message holds, and nothing of when
// one is sent.
//
// A connection starts with one tag byte, which picks its protocol on the shared
// port. Client and peer connections go on with a Hello, a Welcome, and then any
// frames. A frame is a 4-byte big-endian length, a kind byte, and the fields of
// that kind of message. The layout of Hello and Welcome is fixed for ever; they
// agree on the version of everything else.
package wire

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"tuplespace.example/tsd/internal/protocol/codec"
)

// The tags that start a connection. No HTTP request or TLS record starts so.
const (
	// TagClient starts a client's connection.
	TagClient byte = 0xf1 + iota
	// TagPeer starts a connection between nodes. Like those below, it goes on
	// with the proof of the cluster's secret.
	TagPeer
	// TagConsensus starts a connection of the consensus engine.
	TagConsensus
	// TagDiscovery starts a connection between nodes that look for a cluster.
	TagDiscovery
	// TagHop starts a client's connection made by a node, which has checked its
	// own callers' tokens.
	TagHop
)

// Limits on a frame's length.
const (
	// MaxHello bounds a frame from someone who is not yet known.
	MaxHello = 4 << 10
	// MaxClientFrame has room for the largest request or reply.
	MaxClientFrame = MaxRequestBytes + 2<<20
	// MaxPeerFrame has room for the largest entry.
	MaxPeerFrame = 48 << 20
)

const headerSize = 4

// ErrFrame means that the other end sent something that is no valid frame.
var ErrFrame = errors.New("bad frame")

// Message is anything that travels in a frame.
type Message interface {
	codec.Value
	kind() kind
}

// Encoder frames messages. The zero value is ready for one goroutine at a time.
type Encoder struct{ coder codec.Coder }

// SetVersion makes e leave out what later versions added.
func (e *Encoder) SetVersion(version int) { e.coder.Version = version }

// Append appends m's frame to b.
func (e *Encoder) Append(b []byte, m Message) []byte {
	start := len(b)
	b = e.coder.Append(append(b, 0, 0, 0, 0, byte(m.kind())), m)
	binary.BigEndian.PutUint32(b[start:], uint32(len(b)-start-headerSize))
	return b
}

// Frame returns m's frame in the newest version. Only a Hello, a Welcome and a
// Reply are the same in every version.
func Frame(m Message) []byte { return FrameAt(NewestVersion, m) }

// FrameAt returns m's frame in a version.
func FrameAt(version int, m Message) []byte {
	var e Encoder
	e.SetVersion(version)
	return e.Append(nil, m)
}

type decoder struct {
	coder codec.Coder
	// space is the last request's. The next one's is often the same string.
	space string
}

func (d *decoder) decode(body []byte) (Message, error) {
	m := newMessage(kind(body[0]))
	if m == nil {
		return nil, fmt.Errorf("%w: unknown kind %d", ErrFrame, body[0])
	}
	r, isRequest := m.(*Request)
	if isRequest {
		r.Space = d.space
	}
	if err := d.coder.Decode(body[1:], m); err != nil {
		return nil, fmt.Errorf("%w: %w in a %T", ErrFrame, err, m)
	}
	if isRequest && len(r.Space) <= MaxSpaceName {
		d.space = r.Space
	}
	return m, nil
}

// Reader reads frames from a stream.
type Reader struct {
	// Limit is the longest frame that Read accepts. It starts at MaxHello.
	Limit int
	r     *bufio.Reader
	decoder
}

// NewReader returns a Reader with a buffer of the given size.
func NewReader(r io.Reader, size int) *Reader {
	return &Reader{Limit: MaxHello, r: bufio.NewReaderSize(r, size)}
}

// SetVersion says in which version the frames after the handshake are.
func (r *Reader) SetVersion(version int) { r.coder.Version = version }

// Read returns the next message, which is the caller's to keep.
func (r *Reader) Read() (Message, error) {
	header, err := r.r.Peek(headerSize)
	if err != nil {
		if len(header) > 0 {
			return nil, cutOff(err)
		}
		return nil, err
	}
	n := int64(binary.BigEndian.Uint32(header))
	if n == 0 || n > int64(r.Limit) {
		return nil, fmt.Errorf("%w: a length of %d bytes is outside 1 to %d", ErrFrame, n, r.Limit)
	}
	_, _ = r.r.Discard(headerSize) // it was peeked
	body, err := r.body(int(n))
	if err != nil {
		return nil, cutOff(err)
	}
	return r.decode(body)
}

// body reads n bytes, taking memory as they arrive rather than on a promise.
func (r *Reader) body(n int) ([]byte, error) {
	const firstStep = 512 << 10
	body := make([]byte, min(n, firstStep))
	_, err := io.ReadFull(r.r, body)
	for err == nil && len(body) < n {
		have, want := len(body), min(n, 4*len(body))
		body = slices.Grow(body, want-have)[:want]
		_, err = io.ReadFull(r.r, body[have:])
	}
	return body, err
}

func cutOff(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("%w: the connection ended in the middle of it", ErrFrame)
	}
	return err
}

// ReadBatch appends to batch the next message and all that arrived with it.
// After an error the batch holds those that came before it.
func (r *Reader) ReadBatch(batch []Message) ([]Message, error) {
	for {
		m, err := r.Read()
		if err != nil {
			return batch, err
		}
		batch = append(batch, m)
		if !r.ready() {
			return batch, nil
		}
	}
}

// ready reports whether a whole frame is buffered.
func (r *Reader) ready() bool {
	if r.r.Buffered() < headerSize {
		return false
	}
	header, _ := r.r.Peek(headerSize) // it is buffered
	return int64(r.r.Buffered()-headerSize) >= int64(binary.BigEndian.Uint32(header))
}

// Encoded returns a message that is sent as m is, but is encoded only once for
// each version. It is for one goroutine at a time, and m must not change.
func Encoded(m Message) Message { return &encoded{Message: m} }

type encoded struct {
	Message
	byVersion [NewestVersion + 1][]byte
}

func (e *encoded) Fields(c *codec.Coder) {
	if e.byVersion[c.Version] == nil {
		once := codec.Coder{Version: c.Version}
		e.byVersion[c.Version] = once.Append(nil, e.Message)
	}
	c.Raw(e.byVersion[c.Version])
}
