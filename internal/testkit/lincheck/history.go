// Package lincheck decides whether what some clients saw could have come from
// one tuplespace that did one thing at a time. Porcupine searches for the order,
// and a plain list is the model. It knows nothing of servers, views or logs, and
// shares only the matcher with them.
//
// The model covers out, in, rd, count, cancel and transactions, with all of their
// modifiers: which match is chosen, IDs, attempts, leases that lapse at any moment,
// and delays that end at any moment but never early. It has no TTLs, and does not
// check which of several waiting callers is served first.
package lincheck

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
)

// Op is one call, as its client saw it. A call that never returned has the code
// Unknown: it may take effect at any time after Call, or never.
type Op struct {
	Client       int
	Request      wire.Request
	Result       wire.Result
	Call, Return time.Duration
}

// The verdicts that Check wraps.
var (
	// ErrImpossible means that no order of the operations explains their results.
	ErrImpossible = errors.New("the history is not linearizable")
	// ErrTimeout means that no such order was found in time.
	ErrTimeout = errors.New("the search for a linearization timed out")
)

// Check returns nil if ops are linearizable. Spaces start empty, no two tuples
// put in a space may be equal, and a cancel must name an ID that some result
// reported. The error lists the operations round the point of failure.
//
// The cost can double with each unknown outcome. Keep to about ten in a space.
func Check(ops []Op, timeout time.Duration) error {
	deadline := time.Now().Add(timeout)
	spaces := map[string][]*Op{}
	for i := range ops {
		name := ops[i].Request.Space
		spaces[name] = append(spaces[name], &ops[i])
	}
	for _, name := range slices.Sorted(maps.Keys(spaces)) {
		if err := checkSpace(spaces[name], deadline); err != nil {
			return fmt.Errorf("space %q: %w", name, err)
		}
	}
	return nil
}

// checkSpace gives each kind of search a turn, the cheap ones first, and then a
// longer one. Any order that they find is valid, but only an exhaustive search
// may say that there is none.
func checkSpace(ops []*Op, deadline time.Time) error {
	steps, err := prepare(ops)
	if err != nil {
		return err
	}
	var furthest impasse
	var failed [exhaustive + 1]bool
	for budget := 2000; !failed[exhaustive]; budget *= 4 {
		for _, effort := range []effort{whenStuck, observed, exhaustive} {
			if failed[effort] {
				continue
			}
			s := search{effort: effort, budget: budget, deadline: deadline, furthest: furthest}
			if s.run(steps) {
				return nil
			}
			furthest = s.furthest
			if time.Now().After(deadline) {
				return fmt.Errorf("%w%s", ErrTimeout, furthest.describe(steps))
			}
			failed[effort] = !s.spent()
		}
	}
	return fmt.Errorf("%w%s", ErrImpossible, furthest.describe(steps))
}
