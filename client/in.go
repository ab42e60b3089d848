package client

import (
	"context"
	"math"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/tuplespace"
)

// Forever is the wait of a [Space.Take] or [Space.Read] with no time limit.
const Forever time.Duration = math.MaxInt64

// A Match is a tuple with what the space knows of it.
type Match struct {
	// ID names the tuple within its space. Later tuples have greater IDs.
	ID    uint64
	Tuple tuplespace.Tuple
	// Attempts is how many transactions took the tuple and did not commit.
	Attempts int

	// The rest is set only by a read through [Space.WithState].
	State State
	// Age is roughly the time since the tuple was put. It is for people.
	Age time.Duration
	// TTL is what is left of the tuple's life, and Due of its delay, if it has them.
	TTL, Due time.Duration
}

// In removes and returns the oldest match of template, and waits until there is
// one. Of the callers that wait, the first to arrive is served first.
func (s *Space) In(ctx context.Context, template ...any) (tuplespace.Tuple, error) {
	t, _, err := s.query(wire.OpIn, 1, Forever).one(ctx, template)
	return t, err
}

// Rd is [Space.In] but leaves the tuple in the space.
func (s *Space) Rd(ctx context.Context, template ...any) (tuplespace.Tuple, error) {
	t, _, err := s.query(wire.OpRd, 1, Forever).one(ctx, template)
	return t, err
}

// Inp is [Space.In] but does not wait: ok is false if nothing matches.
func (s *Space) Inp(ctx context.Context, template ...any) (t tuplespace.Tuple, ok bool, err error) {
	return s.query(wire.OpIn, 1, 0).one(ctx, template)
}

// Rdp is [Space.Rd] but does not wait: ok is false if nothing matches.
func (s *Space) Rdp(ctx context.Context, template ...any) (t tuplespace.Tuple, ok bool, err error) {
	return s.query(wire.OpRd, 1, 0).one(ctx, template)
}

// Take removes up to n matches of template, oldest first, in one atomic step.
// It returns at most 10,000 and 16 MiB, and sets pointers from the first.
//
// If nothing matches it waits for the first match, for as long as wait, which
// may be zero or [Forever]. When the time is up it looks once more, however
// short the wait was, and returns no matches and no error if there are none.
func (s *Space) Take(ctx context.Context, n int, wait time.Duration, template ...any) ([]Match, error) {
	return s.query(wire.OpIn, n, wait).many(ctx, template)
}

// Read is [Space.Take] but leaves the tuples in the space.
func (s *Space) Read(ctx context.Context, n int, wait time.Duration, template ...any) ([]Match, error) {
	return s.query(wire.OpRd, n, wait).many(ctx, template)
}

// Count returns the number of matches of template.
func (s *Space) Count(ctx context.Context, template ...any) (int, error) {
	_, result, err := s.query(wire.OpCount, 1, 0).run(ctx, template)
	return result.Count, err
}

// query is a search for matches, short of its template.
type query struct {
	space *Space
	tx    *Tx // if the search takes in a transaction
	op    wire.Op
	max   int
	wait  time.Duration
}

func (s *Space) query(op wire.Op, n int, wait time.Duration) query {
	return query{space: s, op: op, max: n, wait: wait}
}

func (q query) run(ctx context.Context, fields []any) (t tuplespace.Template, result wire.Result, err error) {
	if q.max < 1 {
		return t, result, failf(ErrInvalid, "cannot ask for %d matches; ask for 1 to %d", q.max, wire.MaxTuples)
	}
	b := buffers.Get().(*buffer)
	defer b.release()
	t, b.bytes, err = compile(b.bytes, fields)
	if err != nil {
		return t, result, err
	}
	r := wire.Request{Op: q.op, Space: q.space.name, Template: b.bytes, Max: q.max}
	r.Modifiers, err = q.space.modifiers(q.op)
	if err != nil {
		return t, result, err
	}
	if q.tx != nil {
		result, err = q.tx.take(ctx, &r, q.wait)
	} else {
		result, err = q.space.client.do(ctx, &r, q.wait)
	}
	return t, result, err
}

func (q query) one(ctx context.Context, fields []any) (tuplespace.Tuple, bool, error) {
	template, result, err := q.run(ctx, fields)
	if len(result.Matches) == 0 {
		return nil, false, err
	}
	m, err := unpack(&result.Matches[0], template)
	return m.Tuple, err == nil, err
}

func (q query) many(ctx context.Context, fields []any) ([]Match, error) {
	template, result, err := q.run(ctx, fields)
	if len(result.Matches) == 0 {
		return nil, err
	}
	matches := make([]Match, len(result.Matches))
	for i := range matches {
		matches[i], err = unpack(&result.Matches[i], template)
		if err != nil {
			return nil, err
		}
		template = tuplespace.Template{} // only the first match sets pointers
	}
	return matches, nil
}

// compile makes a template, and appends its packed form to b.
func compile(b []byte, fields []any) (tuplespace.Template, []byte, error) {
	t, err := tuplespace.NewTemplate(fields...)
	if err != nil {
		return t, b, err
	}
	b, err = t.AppendBinary(b)
	return t, b, err
}

// unpack decodes a match, and sets the pointers of template from it.
func unpack(packed *wire.Match, template tuplespace.Template) (Match, error) {
	m := Match{ID: packed.ID, Attempts: int(packed.Attempts)}
	if packed.State != 0 {
		m.State = State(packed.State.String())
		m.Age, m.TTL, m.Due = packed.Age, packed.TTL, packed.Due
	}
	err := m.Tuple.UnmarshalBinary(packed.Tuple)
	if err == nil {
		err = template.Bind(m.Tuple)
	}
	if err != nil {
		// The cause is an ErrInvalid, which would promise that nothing changed.
		return Match{}, failf(ErrUnknown, "the server's answer is malformed: %v", err)
	}
	return m, nil
}
