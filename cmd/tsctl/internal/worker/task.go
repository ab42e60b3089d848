package work

import (
	"context"
	"fmt"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/tuplespace"
)

// task is one tuple, held by a transaction.
type task struct {
	*Config
	tx *client.Tx
	client.Match
}

// do runs the command and ends the transaction. It reports whether the tuple is
// settled rather than back in the space. After an error no task can succeed.
func (t *task) do(abandon context.Context) (settled bool, _ error) {
	defer t.tx.Abort() //nolint:errcheck // if it fails, the lease runs out
	if t.MaxAttempts > 0 && t.Attempts >= t.MaxAttempts {
		return t.giveUp(fmt.Sprintf("it was taken %d times and never finished", t.Attempts))
	}
	ctx, cancel := context.WithCancel(abandon)
	defer cancel()
	go func() {
		<-t.tx.Done()
		cancel()
	}()
	results, failure, err := t.execute(ctx)
	switch {
	case err != nil:
		return false, err
	case t.tx.Err() != nil:
		t.notef("%v", t.tx.Err())
	case failure == nil:
		return t.commit(results...)
	case ctx.Err() != nil:
		t.notef("its command was stopped, and it goes back")
	case t.Attempts+1 == t.MaxAttempts:
		return t.giveUp(failure.Error())
	default:
		t.notef("attempt %d failed: %v", t.Attempts+1, failure)
	}
	return false, nil
}

func (t *task) giveUp(reason string) (settled bool, err error) {
	if settled, err = t.commit(failed(t.Tuple, reason)); settled {
		t.notef(`moved to ("failed", ...): %s`, reason)
	}
	return settled, err
}

func failed(t tuplespace.Tuple, reason string) tuplespace.Tuple {
	return tuplespace.Tuple{"failed", []any(t), reason}
}

// commit is not interrupted, since the work is already done.
func (t *task) commit(results ...tuplespace.Tuple) (settled bool, err error) {
	for i := 0; i < len(results) && err == nil; i++ {
		err = t.tx.Put(results[i], 0)
	}
	if err == nil {
		err = t.tx.Commit(context.Background())
	}
	switch {
	case err == nil:
		return true, nil
	case passing(err):
		t.notef("cannot commit: %v", err)
		return false, nil
	}
	return false, fmt.Errorf("cannot commit the outcome of tuple %d, which goes back: %w", t.ID, err)
}

func (t *task) notef(format string, args ...any) {
	t.Notef("tuple %d %.80v: %s", t.ID, t.Tuple, fmt.Sprintf(format, args...))
}
