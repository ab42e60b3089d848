package worker

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/tuplespace"
)

// maxLine is the most bytes of a line that are held to see if it is a tuple.
const maxLine = wire.MaxRequestBytes

var errTooMuch = errors.New("the command printed more than a transaction can add, which is 10,000 tuples and 16 MiB")

// ErrUndecided stops a worker whose command printed a JSON array under [Undecided].
var ErrUndecided = errors.New("that could be a result")

// An Output says what a command's lines are.
type Output string

// The kinds of output.
const (
	// Tuples makes a result of each line that is a JSON array. The rest passes through.
	Tuples Output = "tuples"
	// Text passes every line through.
	Text Output = "text"
	// Undecided is Text until a line is a JSON array. To take that line for a result
	// would let any data put tuples, and to take it for text would lose results.
	Undecided Output = ""
)

// output sorts a command's lines into tuples and the rest.
type output struct {
	kind   Output
	tuples []tuplespace.Tuple
	bytes  int
	// failure is set by the first array that cannot be kept as a result.
	failure error

	rest     io.Writer
	writeErr error
	// almost, if set, is shown each line that seems meant as a result, and is none.
	almost func(line []byte)
}

// sort reads r to its end, whatever it finds, so that the command never blocks.
func (o *output) sort(r io.Reader) error {
	lines := bufio.NewReaderSize(r, 64<<10)
	var line []byte
	for passed := false; ; {
		part, err := lines.ReadSlice('\n')
		line = append(line, part...)
		whole := !errors.Is(err, bufio.ErrBufferFull)
		isText := passed || o.kind == Text
		if whole && !isText && o.almost != nil && isAlmostArray(trim(line)) {
			o.almost(trim(line))
		}
		switch {
		case isText, !bytes.HasPrefix(trim(line), []byte("[")):
			o.pass(line)
		case !whole && len(line) <= maxLine:
			continue
		case len(line) <= maxLine && !json.Valid(trim(line)):
			o.pass(line)
		case o.kind == Undecided:
			o.fail(fmt.Errorf("the command printed %#.60q, and %w", trim(line), ErrUndecided))
			o.pass(line)
		case len(line) > maxLine:
			o.fail(errTooMuch)
			o.pass(line)
		default:
			o.keep(trim(line))
		}
		line, passed = line[:0], !whole
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil && whole {
			return err
		}
	}
}

func trim(line []byte) []byte { return bytes.TrimSpace(bytes.TrimPrefix(line, []byte("\ufeff"))) }

// likeTuple finds the start of a tuple in JSON, Python or the text form, a list
// that no bracket closes before the line ends, and the first line of indented JSON.
// It does not find "[INFO] a, b".
var likeTuple = regexp.MustCompile(`^[\[(]\s*["']|^\[[^\]]*,[^\]]*\]?[,;]?$|^\[$`)

func isAlmostArray(line []byte) bool {
	if len(line) == 0 || line[0] != '[' && line[0] != '(' {
		return false
	}
	return !json.Valid(line) && likeTuple.Match(line)
}

func (o *output) pass(text []byte) {
	if o.writeErr == nil && len(text) > 0 {
		_, o.writeErr = o.rest.Write(text)
	}
}

func (o *output) fail(err error) { o.failure = cmp.Or(o.failure, err) }

func (o *output) keep(array []byte) {
	if o.failure != nil {
		return
	}
	t, err := tuplespace.Parse(string(array))
	if err != nil {
		o.failure = fmt.Errorf("the command printed %.40q, which is no tuple: %w", array, err)
		return
	}
	packed, _ := t.MarshalBinary() // Parse has checked it
	o.tuples = append(o.tuples, t)
	o.bytes += len(packed)
	if len(o.tuples) > wire.MaxTuples || o.bytes > wire.MaxRequestBytes {
		o.failure = errTooMuch
	}
}
