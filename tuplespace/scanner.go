package tuplespace

import (
	"fmt"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
)

// A scanner reads what the text and the JSON form share: punctuation, quoted
// strings and numbers. Its first fatal error sticks and moves it to the end
// of the input, so that its callers need not check after every step.
type scanner struct {
	src   string
	pos   int
	size  int   // at most what the values read so far take when packed
	fatal error // bad syntax, or a limit
	bad   error // the first unusable value; bad syntax further on outranks it
}

func (s *scanner) stop(err error) {
	if s.fatal == nil {
		s.fatal = err
	}
	s.pos = len(s.src)
}

// expected stops the scanner with a SyntaxError at its position.
func (s *scanner) expected(what string) {
	if s.fatal != nil {
		return
	}
	e := &SyntaxError{Offset: s.pos, Expected: what, Found: "the end"}
	e.Line, e.Column = locate(s.src, s.pos)
	if s.pos < len(s.src) {
		e.Found = excerpt(s.src[s.pos:])
	}
	s.stop(e)
}

// reject notes that the well-formed value at offset cannot be used.
func (s *scanner) reject(offset int, reason string) {
	if s.bad == nil {
		s.bad = fmt.Errorf("%s: %w", place(locate(s.src, offset)), invalidf("%s", reason))
	}
}

// finish requires the end of the input and returns the scan's error.
func (s *scanner) finish() error {
	s.skipSpace()
	if s.pos < len(s.src) {
		s.expected("nothing more")
	}
	if s.fatal != nil {
		return s.fatal
	}
	return s.bad
}

// admit counts a value and reports whether to read it. It bounds the memory
// and the stack that a parse takes; the exact limits are checked on encoding.
func (s *scanner) admit(depth, maxDepth int) bool {
	s.size++
	switch {
	case depth > maxDepth:
		s.stop(errTooDeep)
	case s.size > tuplecodec.MaxSize:
		s.stop(errTooLarge)
	}
	return s.fatal == nil
}

func (s *scanner) skipSpace() {
	for s.pos < len(s.src) {
		c := s.src[s.pos]
		if c != ' ' && c != '\t' && c != '\n' && c != '\r' {
			return
		}
		s.pos++
	}
}

// peek returns the next byte, or 0 at the end.
func (s *scanner) peek() byte {
	if s.pos < len(s.src) {
		return s.src[s.pos]
	}
	return 0
}

// take consumes token if it comes next, with no space before it.
func (s *scanner) take(token string) bool {
	found := strings.HasPrefix(s.src[s.pos:], token)
	if found {
		s.pos += len(token)
	}
	return found
}

// accept is take after any space.
func (s *scanner) accept(token string) bool {
	s.skipSpace()
	return s.take(token)
}

func (s *scanner) require(token string) {
	if !s.accept(token) {
		s.expected(strconv.Quote(token))
	}
}

// sequence calls item for each of the comma-separated items before closer.
func (s *scanner) sequence(closer string, item func()) {
	if s.accept(closer) {
		return
	}
	for s.fatal == nil {
		s.skipSpace()
		item()
		if s.accept(closer) {
			return
		}
		if !s.take(",") {
			s.expected(`"," or "` + closer + `"`)
		}
	}
}

// put adds an entry whose key starts at offset. Keeping one of two equal keys
// would lose data silently.
func (s *scanner) put(m map[string]any, offset int, key string, value any) {
	if _, twice := m[key]; twice && s.bad == nil {
		s.reject(offset, "the key "+excerpt(key)+" appears twice")
	}
	m[key] = value
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

func (s *scanner) digits() {
	if !isDigit(s.peek()) {
		s.expected("a digit")
	}
	for isDigit(s.peek()) {
		s.pos++
	}
}

// number reads a number in JSON's grammar as an int64 or a float64.
func (s *scanner) number() any {
	start := s.pos
	s.take("-")
	if !s.take("0") {
		s.digits()
	} else if isDigit(s.peek()) {
		s.pos = start
		s.expected("a number without leading zeros, or a quoted string")
	}
	whole := s.pos
	if !strings.HasPrefix(s.src[s.pos:], "..") && s.take(".") {
		s.digits()
	}
	if s.take("e") || s.take("E") {
		_ = s.take("+") || s.take("-")
		s.digits()
	}
	if s.fatal != nil {
		return nil
	}
	text := s.src[start:s.pos]
	if s.pos == whole {
		n, err := strconv.ParseInt(text, 10, 64)
		if err != nil {
			s.reject(start, excerpt(text)+" overflows a 64-bit int; put it in double quotes to keep it as a string")
		}
		return n
	}
	f, err := strconv.ParseFloat(text, 64)
	if err != nil {
		s.reject(start, excerpt(text)+" overflows a 64-bit float; put it in double quotes to keep it as a string")
	}
	return f
}

// quoted reads a string in JSON's grammar. Unlike encoding/json it refuses
// bad UTF-8 and lone surrogates, which would not come back as they went in.
func (s *scanner) quoted() string {
	if !s.take(`"`) {
		s.expected("a string in double quotes")
	}
	var unescaped []byte
	run := s.pos
	for s.pos < len(s.src) {
		c := s.src[s.pos]
		switch {
		case c == '"':
			text := s.src[run:s.pos]
			s.pos++
			if unescaped == nil {
				return text
			}
			return string(append(unescaped, text...))
		case c == '\\':
			unescaped = append(unescaped, s.src[run:s.pos]...)
			unescaped = utf8.AppendRune(unescaped, s.escape())
			run = s.pos
		case c < ' ':
			s.expected(`a closing quote, or an escape such as \n for a control character`)
		case c < utf8.RuneSelf:
			s.pos++
		default:
			_, size := utf8.DecodeRuneInString(s.src[s.pos:])
			if size == 1 {
				s.expected("valid UTF-8")
				return ""
			}
			s.pos += size
		}
	}
	s.expected("a closing quote")
	return ""
}

func (s *scanner) escape() rune {
	start := s.pos
	r, ok := s.codeUnit()
	if !ok {
		s.pos++
		i := strings.IndexByte(`"\/bfnrt`, s.peek())
		if i >= 0 {
			s.pos++
			return rune("\"\\/\b\f\n\r\t"[i])
		}
		s.pos = start
		s.expected(`one of the escapes \" \\ \/ \b \f \n \r \t \uXXXX`)
	}
	if utf16.IsSurrogate(r) {
		low, _ := s.codeUnit()
		r = utf16.DecodeRune(r, low)
		if r == utf8.RuneError {
			s.pos = start
			s.expected("both halves of a surrogate pair")
		}
	}
	return r
}

// codeUnit consumes \uXXXX if that comes next.
func (s *scanner) codeUnit() (rune, bool) {
	rest := s.src[s.pos:]
	if len(rest) < 6 || rest[:2] != `\u` {
		return 0, false
	}
	n, err := strconv.ParseUint(rest[2:6], 16, 16)
	if err != nil {
		return 0, false
	}
	s.pos += 6
	return rune(n), true
}
