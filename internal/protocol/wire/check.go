package wire

import (
	"time"
	"unicode/utf8"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
	"tuplespace.example/tsd/internal/protocol/view"
)

// Limits on a request.
const (
	// MaxTuples is the most tuples in a request, a reply, or either the takes
	// or the staged outs of a transaction.
	MaxTuples = 10_000
	// MaxRequestBytes is the most bytes of tuples in a request or a reply, or
	// staged in a transaction.
	MaxRequestBytes = 16 << 20
	// MaxSpaceName is the most bytes in a space's name.
	MaxSpaceName = 255
	// MaxTTL is the longest time to live, and the longest lease.
	MaxTTL = 100 * 365 * 24 * time.Hour
	// LargeAnswer is the size past which a client confirms the answer to a take.
	LargeAnswer = 1 << 10
)

// CheckSpace reports why name cannot name a space, or nil.
func CheckSpace(name string) *Error {
	switch {
	case name == "":
		return Errorf(Invalid, "the space has no name")
	case len(name) > MaxSpaceName:
		return Errorf(Invalid, "the space's name has %d bytes; the limit is %d", len(name), MaxSpaceName)
	case !utf8.ValidString(name):
		return Errorf(Invalid, "the space's name is not valid UTF-8")
	}
	return nil
}

// Check reports what is wrong with a request, short of the bytes of its tuples
// and template, or nil. Clients call it too, to refuse without a round trip.
func (r *Request) Check() *Error {
	switch {
	case r.Op.String() == "", r.Mode > PutBack:
		return Errorf(Invalid, "unknown operation %d or mode %d", r.Op, r.Mode)
	case len(r.Tuples) > MaxTuples:
		return Errorf(TooLarge, "the request has %d tuples; the limit is %d", len(r.Tuples), MaxTuples)
	case r.Bytes() > MaxRequestBytes:
		return Errorf(TooLarge, "the request has %d bytes of tuples; the limit is 16 MiB", r.Bytes())
	case r.Max < 0 || r.Max > MaxTuples:
		return Errorf(Invalid, "max is %d; it must be from 1 to %d", r.Max, MaxTuples)
	case r.Floor > view.MaxFloor:
		return Errorf(Invalid, "an ID of %d is too large", r.Floor)
	}
	if err := checkDuration(r.TTL); err != nil {
		return err
	}
	for i := range r.Tuples {
		if err := checkDuration(r.Tuples[i].TTL); err != nil {
			return err
		}
	}
	if err := r.checkModifiers(); err != nil {
		return err
	}
	if !r.Op.OnSpace() {
		return nil
	}
	if err := CheckSpace(r.Space); err != nil {
		return err
	}
	return r.checkOperands()
}

func checkDuration(d time.Duration) *Error {
	if d < 0 || d > MaxTTL {
		return Errorf(Invalid, "a TTL or lease of %v is out of range; it must be positive and at most 100 years", d)
	}
	return nil
}

func (r *Request) checkOperands() *Error {
	begins := r.Op == OpBegin || r.Op == OpIn && r.Begin
	switch {
	case r.Op == OpOut && len(r.Tuples) == 0:
		return Errorf(Invalid, "out needs at least one tuple")
	case r.Op == OpOut && r.Tx != 0 && r.Template != nil:
		return Errorf(Invalid, "unless and unique cannot be used in a transaction")
	case r.Tx == 0 && (begins || r.Op == OpCommit || r.Op == OpAbort || r.Op == OpExtend):
		return Errorf(Invalid, "%v needs a transaction", r.Op)
	case r.TTL == 0 && (begins || r.Op == OpRenew):
		return Errorf(Invalid, "the TTL or lease must be positive")
	}
	return nil
}

// Bytes returns the size of the request's tuples.
func (r *Request) Bytes() int {
	n := 0
	for i := range r.Tuples {
		n += len(r.Tuples[i].Tuple)
	}
	return n
}

// Compile checks the whole request, and returns its template, if it has one.
func (r *Request) Compile() (*tuplecodec.Template, *Error) {
	if err := r.Check(); err != nil {
		return nil, err
	}
	for i := range r.Tuples {
		if err := tuplecodec.CheckTuple(r.Tuples[i].Tuple); err != nil {
			return nil, Errorf(Invalid, "tuple %d: %v", i+1, err)
		}
	}
	if !operations[r.Op].template && (r.Op != OpOut || r.Template == nil) {
		return nil, nil
	}
	t, err := tuplecodec.Compile(r.Template)
	if err != nil {
		return nil, Errorf(Invalid, "%v", err)
	}
	return t, nil
}
