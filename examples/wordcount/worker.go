package main

import (
	"context"
	"log"
	"time"

	"tuplespace.example/tsd/client"
)

// A task is a piece of a file. Run keeps one master's results apart from another's.
type task struct {
	Run  string `json:"run"`
	File string `json:"file"`
	Text []byte `json:"text"`
}

func worker(ctx context.Context, s *client.Space) error {
	// The lease is how long a dead worker's task stays hidden from the others.
	return client.Work(ctx, s, "task", client.WorkOptions{Lease: 3 * time.Second}, count)
}

// count replaces a task with its result. If the process dies before the commit,
// neither has happened.
func count(ctx context.Context, job *client.Job, t task) error {
	log.Printf("counting %q, attempt %d", t.File, job.Attempts+1)
	select {
	case <-time.After(*pause):
	case <-ctx.Done():
		return ctx.Err()
	}
	words := counts{}
	words.add(t.Text)
	return job.Out("result", t.Run, words)
}
