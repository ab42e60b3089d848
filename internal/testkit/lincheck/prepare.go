package lincheck

import (
	"fmt"
	"math"
	"slices"
	"time"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
	"tuplespace.example/tsd/internal/protocol/wire"
)

const never = time.Duration(math.MaxInt64)

// tuple is what the whole history tells of one tuple. This hindsight spares the
// search most of its guesses about unknown outcomes.
type tuple struct {
	number int
	bytes  []byte
	delay  time.Duration
	// id is zero if no result shows the tuple.
	id uint64
	// existedBy is the earliest return of a call that saw it.
	existedBy time.Duration
	// The tuple was still there and not held, with lastAttempts, at some time after lastSeen.
	lastSeen     time.Duration
	lastAttempts uint32
}

// step is an operation made ready for the model.
type step struct {
	*Op
	number   int
	template *tuplecodec.Template
	wire.Selection
	puts []*tuple
	// ids are all that the space's results show, in order.
	ids []uint64
	// end is the latest time at which the step can take its place in the order.
	end time.Duration
	// doubtful marks an unknown outcome that may have had no effect. Its place in
	// the order is its call, from when it haunts the world.
	doubtful bool
	// givenBack says that the step's transaction may end without counting an attempt.
	givenBack bool
}

func (s *step) unknown() bool { return s.Result.Code == wire.Unknown }

// prepare turns the operations of one space into steps, and drops those that
// neither changed nor showed anything.
func prepare(ops []*Op) ([]step, error) {
	steps := make([]step, 0, len(ops))
	c := catalog{tuples: make(map[string]*tuple, len(ops)/2), templates: map[string]*tuplecodec.Template{}, givenBack: map[uint64]bool{}}
	for _, op := range ops {
		if !matters(op) {
			continue
		}
		s := step{Op: op, number: len(steps), end: op.Return}
		if err := c.enter(&s); err != nil {
			return nil, fmt.Errorf("cannot check %v: %w", op, err)
		}
		steps = append(steps, s)
	}
	for i := range steps {
		c.learn(steps[i].Op)
	}
	slices.Sort(c.ids)
	for i := range steps {
		steps[i].ids, steps[i].givenBack = c.ids, c.givenBack[steps[i].Request.Tx]
		if steps[i].unknown() {
			steps[i].settle()
		}
	}
	return steps, nil
}

func matters(op *Op) bool {
	switch op.Result.Code {
	case wire.Cancelled, wire.Full, wire.Limit, wire.Unavailable, wire.Unsupported:
		return false
	case wire.Unknown:
		return op.Request.Op.Writes()
	}
	return true
}

// settle bounds an unknown outcome: if one of its tuples was seen, it had taken
// effect by then.
func (s *step) settle() {
	s.end = never
	for _, t := range s.puts {
		s.end = min(s.end, t.existedBy)
	}
	s.doubtful = s.end == never
	if s.doubtful || s.end < s.Call {
		s.end = s.Call
	}
}

// catalog holds one copy of each tuple and template.
type catalog struct {
	tuples    map[string]*tuple
	templates map[string]*tuplecodec.Template
	ids       []uint64
	givenBack map[uint64]bool
}

func (c *catalog) enter(s *step) (err error) {
	r := &s.Request
	if rules[r.Op] == nil {
		return fmt.Errorf("the model has no operation %q", r.Op)
	}
	if s.Return < s.Call && !s.unknown() {
		return fmt.Errorf("it returns %v before its call", s.Call-s.Return)
	}
	for i, p := range r.Tuples {
		if p.TTL != 0 || c.tuples[string(p.Tuple)] != nil {
			return fmt.Errorf("its tuple %d has a TTL, or is not unique", i+1)
		}
		t := &tuple{number: len(c.tuples), bytes: p.Tuple, delay: p.Delay, existedBy: never, lastSeen: -never}
		c.tuples[string(p.Tuple)] = t
		s.puts = append(s.puts, t)
	}
	selection, refusal := r.Selection()
	if refusal != nil {
		return refusal
	}
	s.Selection, s.template = selection, c.templates[string(r.Template)]
	if s.template == nil && len(r.Template) > 0 {
		s.template, err = tuplecodec.Compile(r.Template)
		c.templates[string(r.Template)] = s.template
	}
	return err
}

func (c *catalog) learn(op *Op) {
	if op.Request.GiveBack {
		c.givenBack[op.Request.Tx] = true
	}
	seen := op.Call
	if op.Request.Op == wire.OpIn && op.Request.Tx == 0 {
		seen = never // nothing else can have removed it
	}
	if op.Request.Op.Writes() && op.Result.Count > 0 {
		c.ids = append(c.ids, op.Result.ID)
	}
	for _, m := range op.Result.Matches {
		c.ids = append(c.ids, m.ID)
		t := c.tuples[string(m.Tuple)]
		if t == nil {
			continue // the model will find that nobody put it
		}
		t.id, t.existedBy = m.ID, min(t.existedBy, op.Return)
		if seen > t.lastSeen && m.State != wire.Held {
			t.lastSeen, t.lastAttempts = seen, m.Attempts
		}
	}
}
