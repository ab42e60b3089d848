package main

import (
	"context"
	"errors"
	"log"
	"time"

	"tuplespace.example/tsd/client"
)

// lease is how long a dead worker's task stays hidden from the others.
const lease = 3 * time.Second

func worker(ctx context.Context, s *client.Space) error {
	for {
		switch err := s.Transact(ctx, countOne, client.Lease(lease)); {
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, client.ErrTxEnded), errors.Is(err, client.ErrUnknown):
			log.Print(err) // the task is either done or back in the space
		case err != nil:
			return err
		}
	}
}

// countOne replaces a task with its result. If the process dies before the
// commit, neither has happened.
func countOne(ctx context.Context, tx *client.Tx) error {
	var job, file string
	var text []byte
	taken, err := tx.Take(ctx, 1, client.Forever, "task", &job, &file, &text)
	if err != nil {
		return err
	}
	log.Printf("counting %q, attempt %d", file, taken[0].Attempts+1)
	select {
	case <-time.After(*pause):
	case <-ctx.Done():
		return ctx.Err()
	}
	words := counts{}
	words.add(text)
	return tx.Out("result", job, words)
}
