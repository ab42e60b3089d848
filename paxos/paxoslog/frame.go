package paxoslog

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"tuplespace.example/tsd/paxos/multipaxos"
)

// A frame is a message's length, in four bytes big endian, and the message,
// which begins with its version.
const headerSize = 4

// errBadFrame tells a peer that speaks something else from one that went away.
var errBadFrame = errors.New("bad frame")

func appendFrame(b []byte, m multipaxos.Message) []byte {
	start := len(b)
	b = encode(append(b, make([]byte, headerSize)...), m, messageFields)
	binary.BigEndian.PutUint32(b[start:], uint32(len(b)-start-headerSize))
	return b
}

func readFrame(r io.Reader) (m multipaxos.Message, err error) {
	var header [headerSize]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return m, err
	}
	size := int64(binary.BigEndian.Uint32(header[:]))
	if size > maxMessage {
		return m, fmt.Errorf("%w: %d bytes is over the limit of %d", errBadFrame, size, maxMessage)
	}
	// Memory grows with what arrives, not with what the header claims.
	body, err := io.ReadAll(io.LimitReader(r, size))
	if err != nil {
		return m, err
	}
	if int64(len(body)) < size {
		return m, io.ErrUnexpectedEOF
	}
	m, err = decode(body, messageFields)
	if err != nil {
		return m, fmt.Errorf("%w: %w", errBadFrame, err)
	}
	return m, nil
}
