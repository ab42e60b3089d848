package client

import (
	"cmp"
	"context"
	"fmt"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/tuplespace"
)

// Retry turns each dead letter whose job matches template back into that job, with
// a new ID and no attempts, and returns how many it turned. Each is turned in one
// atomic step, and a job that fails again meanwhile is not retried again.
//
// A letter from which no job can be made, as when its parts are gone, stays in the
// space. Retry goes on with the others, and then returns an error that names it.
func (s *Space) Retry(ctx context.Context, template ...any) (int, error) {
	jobs, packed, err := compile(nil, template)
	if err != nil {
		return 0, err
	}
	r := retrier{space: s.client.Space(s.name), jobs: jobs}
	r.letters, r.anyFit = lettersOf(packed)
	err = r.run(ctx)
	return r.retried, cmp.Or(err, r.damaged)
}

// lettersOf returns the template of the letters whose jobs match a packed template.
// If that is past a limit, so are the jobs, and only letters with parts can hold them.
func lettersOf(jobs []byte) (letters tuplespace.Template, ok bool) {
	b, mark := tuplecodec.Begin(tuplecodec.AppendString(nil, letterTag), tuplecodec.List)
	b = tuplecodec.End(append(b, jobs...), mark)
	err := letters.UnmarshalBinary(tuplecodec.AppendMatcher(b, tuplecodec.AnyString))
	return letters, err == nil
}

type retrier struct {
	space         *Space
	jobs, letters tuplespace.Template
	anyFit        bool // letters is set
	retried       int
	damaged       error // of the first such letter
}

func (r *retrier) run(ctx context.Context) error {
	// A stub may not match where its job does, so the letters with parts are
	// looked at one by one. The others go in batches.
	var withParts []Match
	for letter, err := range r.space.All(ctx, letterTag, tuplespace.List, tuplespace.Regex(partsNote.String())) {
		if err != nil {
			return err
		}
		withParts = append(withParts, letter)
	}
	if err := r.retryPlain(ctx); err != nil {
		return err
	}
	for _, letter := range withParts {
		if err := r.retryWithParts(ctx, letter); err != nil {
			return err
		}
	}
	return nil
}

func (r *retrier) retryPlain(ctx context.Context) error {
	if !r.anyFit {
		return nil
	}
	left, err := r.space.Count(ctx, r.letters)
	if err != nil {
		return err
	}
	// The oldest come first, so counting keeps later letters out.
	for left > 0 {
		taken, err := r.retryBatch(ctx, min(left, pageSize))
		if err != nil || taken == 0 {
			return err
		}
		left -= taken
	}
	return nil
}

// retryBatch takes up to n letters, and puts back those that it cannot turn.
func (r *retrier) retryBatch(ctx context.Context, n int) (taken int, _ error) {
	turned := 0
	err := r.space.Transact(ctx, func(ctx context.Context, tx *Tx) error {
		letters, err := tx.Take(ctx, n, 0, r.letters)
		if err != nil {
			return err
		}
		taken = len(letters)
		for _, letter := range letters {
			if _, ok := partsKey(letter.Tuple); !ok {
				err := tx.Out(letter.Tuple[1].([]any)...)
				if err == nil {
					turned++
					continue
				}
				r.noteDamage(letter, err)
			}
			if err := tx.Out(letter.Tuple...); err != nil {
				return err
			}
		}
		return nil
	})
	if err == nil {
		r.retried += turned
	}
	return taken, err
}

func (r *retrier) retryWithParts(ctx context.Context, letter Match) error {
	key, _ := partsKey(letter.Tuple)
	parts, err := r.space.Read(ctx, wire.MaxTuples, 0, partsTemplate(key)...)
	if err != nil {
		return err
	}
	job, damage := joinParts(parts)
	if damage != nil {
		// If the letter is gone too, somebody else has just retried it.
		_, there, err := r.space.Rdp(ctx, letter.Tuple)
		if there && r.letters.Match(letter.Tuple) {
			r.noteDamage(letter, damage)
		}
		return err
	}
	if !r.jobs.Match(job) {
		return nil
	}
	turned := false
	err = r.space.Transact(ctx, func(ctx context.Context, tx *Tx) (err error) {
		_, turned, err = tx.Inp(ctx, letter.Tuple)
		if !turned {
			return err
		}
		if _, err := tx.Take(ctx, len(parts), 0, partsTemplate(key)...); err != nil {
			return err
		}
		return tx.Out(job...)
	})
	if err == nil && turned {
		r.retried++
	}
	return err
}

func (r *retrier) noteDamage(letter Match, cause error) {
	if r.damaged == nil {
		// The cause is not wrapped: an ErrInvalid would promise that nothing changed.
		r.damaged = fmt.Errorf("the dead letter %.80v cannot be retried, and stays: %s", letter.Tuple, cause.Error())
	}
}
