package tuplefile

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/transform"
)

// A charset is an encoding that a file can have.
type charset struct {
	name   string
	wide   wide              // for UTF-16 and UTF-32
	legacy encoding.Encoding // for a code page
}

var (
	utf8Charset = charset{name: "utf-8"}
	utf16LE     = charset{name: "utf-16le", wide: wide{size: 2, order: binary.LittleEndian}}
	utf16BE     = charset{name: "utf-16be", wide: wide{size: 2, order: binary.BigEndian}}
	utf32LE     = charset{name: "utf-32le", wide: wide{size: 4, order: binary.LittleEndian}}
	utf32BE     = charset{name: "utf-32be", wide: wide{size: 4, order: binary.BigEndian}}
)

func lookUpCharset(name string) (charset, error) {
	compact := strings.NewReplacer("-", "", "_", "").Replace(strings.ToLower(name))
	switch compact {
	case "", "utf8":
		return utf8Charset, nil
	case "utf16", "utf16le":
		return utf16LE, nil
	case "utf16be":
		return utf16BE, nil
	case "utf32", "utf32le":
		return utf32LE, nil
	case "utf32be":
		return utf32BE, nil
	}
	for _, spelling := range []string{name, compact} {
		for _, find := range []func(string) (encoding.Encoding, error){htmlindex.Get, ianaindex.IANA.Encoding} {
			e, err := find(spelling)
			if err == nil && e != nil {
				return charset{name: strings.TrimSpace(name), legacy: e}, nil
			}
		}
	}
	return charset{}, fmt.Errorf("unknown encoding %q; use a name such as utf-16, windows-1252, cp850 or shift_jis", name)
}

// A decoder reads a file as UTF-8. What the file's charset does not allow is
// passed on in a form that check finds, when its line is known.
type decoder struct {
	raw     *bufio.Reader
	text    io.Reader // nil until the first bytes have been seen
	charset charset
	certain bool // named by the user or by a byte-order mark
}

func newDecoder(r io.Reader, name string) (*decoder, error) {
	c, err := lookUpCharset(name)
	return &decoder{raw: bufio.NewReader(r), charset: c, certain: name != ""}, err
}

func (d *decoder) Read(p []byte) (int, error) {
	if d.text == nil {
		if err := d.start(); err != nil {
			return 0, err
		}
	}
	return d.text.Read(p)
}

// start settles the charset. It waits for more than two bytes only if they hint
// at a mark or at wide characters, so that a short first line is not held up.
func (d *decoder) start() error {
	head, err := d.raw.Peek(2)
	if err == nil && (head[0] == 0 || head[1] == 0 || head[0] >= 0xef) {
		head, err = d.raw.Peek(4)
	}
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	c, mark := sniff(string(head))
	if mark > 0 || !d.certain {
		d.charset, d.certain = c, mark > 0
	}
	_, _ = d.raw.Discard(mark) // already buffered
	switch {
	case d.charset.legacy != nil:
		d.text = d.charset.legacy.NewDecoder().Reader(d.raw)
	case d.charset.wide.size > 0:
		d.text = transform.NewReader(d.raw, d.charset.wide)
	default:
		d.text = d.raw
	}
	return nil
}

// sniff finds a byte-order mark and its size, or else the zeros that a wide
// encoding puts beside a first character in ASCII.
func sniff(head string) (c charset, mark int) {
	for _, known := range []struct {
		mark    string
		charset charset
	}{
		{bom, utf8Charset},
		{"\xff\xfe\x00\x00", utf32LE}, {"\x00\x00\xfe\xff", utf32BE},
		{"\xff\xfe", utf16LE}, {"\xfe\xff", utf16BE},
	} {
		if strings.HasPrefix(head, known.mark) {
			return known.charset, len(known.mark)
		}
	}
	switch {
	case len(head) < 4:
		return utf8Charset, 0
	case head[1:] == "\x00\x00\x00":
		return utf32LE, 0
	case head[:3] == "\x00\x00\x00":
		return utf32BE, 0
	case head[1] == 0:
		return utf16LE, 0
	case head[0] == 0:
		return utf16BE, 0
	}
	return utf8Charset, 0
}

// check returns the offset in text of the first sign that the charset is wrong.
func (d *decoder) check(text []byte) (offset int, err error) {
	i := bytes.IndexByte(text, 0)
	if i >= 0 && !d.certain {
		return i, errors.New("a zero byte suggests UTF-16 or a file that is not text, such as a workbook; save it as CSV, name its encoding, as in --encoding utf-16le, or give --encoding utf-8 to keep the byte")
	}
	if d.charset.legacy == nil && utf8.Valid(text) {
		return 0, nil
	}
	for i := 0; i < len(text); {
		// A code page's decoder writes U+FFFD for what it cannot read.
		r, size := utf8.DecodeRune(text[i:])
		switch {
		case r != utf8.RuneError || size > 1 && d.charset.legacy == nil:
			i += size
		case d.charset.name == utf8Charset.name:
			return i, fmt.Errorf("byte %#x is not UTF-8; if the file is in a legacy code page, name it, as in --encoding windows-1252", text[i])
		default:
			return i, fmt.Errorf("the text is not valid %s; it is damaged, or needs another --encoding", d.charset.name)
		}
	}
	return 0, nil
}
