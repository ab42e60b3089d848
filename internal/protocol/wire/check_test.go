package wire

import (
	"slices"
	"strings"
	"testing"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
	"tuplespace.example/tsd/internal/protocol/view"
)

var (
	oneField = tuplecodec.AppendInt(nil, 1)
	anyField = tuplecodec.AppendMatcher(nil, tuplecodec.Any)
	onePut   = []Put{{Tuple: oneField}}
)

func goodRequests() []*Request {
	return []*Request{
		{Op: OpOut, Space: strings.Repeat("s", MaxSpaceName), Tuples: []Put{{Tuple: oneField, TTL: MaxTTL}}, Floor: view.MaxFloor},
		{Op: OpOut, Space: "s", Tuples: onePut, Template: anyField},
		{Op: OpIn, Space: "s", Template: anyField, Max: MaxTuples, Begin: true, Tx: 1, TTL: 1},
		{Op: OpCommit, Space: "s", Tx: 1},
		{Op: OpStatus},
	}
}

func TestRequestsAtTheLimitsPass(t *testing.T) {
	for _, r := range append(goodRequests(), &Request{Op: OpOut, Space: "s", Tuples: slices.Repeat(onePut, MaxTuples)}) {
		if template, err := r.Compile(); err != nil || (template == nil) != (r.Template == nil) {
			t.Errorf("%v: got %v, %v", r.Op, template, err)
		}
	}
}

func TestABadRequestSaysWhatIsWrong(t *testing.T) {
	for _, c := range []struct {
		r    Request
		code Code
		want string
	}{
		{Request{}, Invalid, "unknown operation 0"},
		{Request{Op: OpStatus, Mode: PutBack + 1}, Invalid, "mode 5"},
		{Request{Op: OpSpace}, Invalid, "no name"},
		{Request{Op: OpSpace, Space: strings.Repeat("s", MaxSpaceName+1)}, Invalid, "the limit is 255"},
		{Request{Op: OpSpace, Space: "\xff"}, Invalid, "UTF-8"},
		{Request{Op: OpOut, Space: "s"}, Invalid, "at least one tuple"},
		{Request{Op: OpOut, Space: "s", Tuples: make([]Put, MaxTuples+1)}, TooLarge, "10001 tuples"},
		{Request{Op: OpOut, Space: "s", Tuples: []Put{{Tuple: make([]byte, MaxRequestBytes+1)}}}, TooLarge, "16 MiB"},
		{Request{Op: OpOut, Space: "s", Tuples: []Put{{Tuple: oneField}, {Tuple: anyField}}}, Invalid, "tuple 2"},
		{Request{Op: OpOut, Space: "s", Tuples: []Put{{Tuple: oneField, TTL: MaxTTL + 1}}}, Invalid, "100 years"},
		{Request{Op: OpOut, Space: "s", Tuples: onePut, Floor: view.MaxFloor + 1}, Invalid, "too large"},
		{Request{Op: OpOut, Space: "s", Tuples: onePut, Template: anyField, Tx: 1}, Invalid, "unless"},
		{Request{Op: OpIn, Space: "s"}, Invalid, "field"},
		{Request{Op: OpIn, Space: "s", Template: anyField, Max: MaxTuples + 1}, Invalid, "max is 10001"},
		{Request{Op: OpIn, Space: "s", Template: anyField, Begin: true, TTL: 1}, Invalid, "needs a transaction"},
		{Request{Op: OpAbort, Space: "s"}, Invalid, "needs a transaction"},
		{Request{Op: OpBegin, Space: "s", Tx: 1}, Invalid, "must be positive"},
		{Request{Op: OpRenew, Space: "s", TTL: -1}, Invalid, "out of range"},
	} {
		if _, err := c.r.Compile(); err == nil || err.Code != c.code || !strings.Contains(err.Message, c.want) {
			t.Errorf("got %+v, want %v and %q", err, c.code, c.want)
		}
	}
}

func TestAModifierIsRefusedWhereItDoesNotBelongOrIsTooNew(t *testing.T) {
	in := Request{Op: OpIn, Space: "s", Template: anyField}
	with := func(r Request, op Op, m Modifiers) Request {
		r.Op, r.Modifiers = op, m
		return r
	}
	waiting := in
	waiting.Mode = Wait
	for want, r := range map[string]Request{
		"state cannot be used with in":    with(in, OpIn, Modifiers{State: Held}),
		"order cannot be used with count": with(in, OpCount, Modifiers{Order: "1"}),
		"force cannot be used with out":   {Op: OpOut, Space: "s", Tuples: onePut, Modifiers: Modifiers{Force: true}},
		"a read that does not wait":       with(waiting, OpRd, Modifiers{State: Held}),
		"group needs a take with a lease": with(in, OpIn, Modifiers{Group: "1"}),
		"is not a path":                   with(in, OpIn, Modifiers{Order: "--1"}),
		"unique needs a template":         {Op: OpOut, Space: "s", Tuples: onePut, Modifiers: Modifiers{Unique: true}},
		"a delay of -1ns":                 {Op: OpOut, Space: "s", Tuples: []Put{{Tuple: oneField, Delay: -1}}},
		"a delay of -2ns":                 {Op: OpAbort, Space: "s", Tx: 1, Modifiers: Modifiers{Backoff: -2}},
	} {
		if err := r.Check(); err == nil || err.Code != Invalid || !strings.Contains(err.Message, want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
