package tuplefile

import (
	"encoding/binary"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/transform"
)

// wide turns UTF-16 or UTF-32 into UTF-8, and damage into a byte that is not
// UTF-8. The decoders of x/text write U+FFFD, which a sound file may hold too.
type wide struct {
	transform.NopResetter
	size  int // of a code unit
	order binary.ByteOrder
}

func (w wide) Transform(dst, src []byte, atEOF bool) (written, read int, _ error) {
	for read < len(src) {
		r, n := w.decode(src[read:])
		switch {
		case n == 0 && !atEOF:
			return written, read, transform.ErrShortSrc
		case len(dst)-written < utf8.UTFMax:
			return written, read, transform.ErrShortDst
		case n == 0:
			r, n = -1, len(src)-read
		}
		read += n
		if utf8.ValidRune(r) {
			written += utf8.EncodeRune(dst[written:], r)
		} else {
			dst[written] = 0xff
			written++
		}
	}
	return written, read, nil
}

// decode returns the first rune of b, which may be invalid, and its size, which
// is 0 if b ends within it.
func (w wide) decode(b []byte) (r rune, size int) {
	switch {
	case len(b) < w.size:
		return 0, 0
	case w.size == 4:
		return rune(w.order.Uint32(b)), 4
	}
	r = rune(w.order.Uint16(b))
	if !utf16.IsSurrogate(r) {
		return r, 2
	}
	if len(b) < 4 {
		return 0, 0
	}
	pair := utf16.DecodeRune(r, rune(w.order.Uint16(b[2:])))
	if pair != utf8.RuneError {
		return pair, 4
	}
	return r, 2
}
