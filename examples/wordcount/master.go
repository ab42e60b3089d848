package main

import (
	"context"
	"crypto/rand"

	"tuplespace.example/tsd/client"
)

// window is the most tasks and results in the space at once.
const window = 64

func master(ctx context.Context, s *client.Space, dir string) error {
	run := rand.Text()
	total, pending := counts{}, 0
	collect := func(leave int) error {
		for ; pending > leave; pending-- {
			var words counts
			if _, err := s.In(ctx, "result", run, &words); err != nil {
				return err
			}
			for word, n := range words {
				total[word] += n
			}
		}
		return nil
	}
	err := eachFile(dir, func(file string, text []byte) error {
		for piece := range pieces(text) {
			if err := s.Out(ctx, "task", task{run, file, piece}); err != nil {
				return err
			}
			pending++
			if err := collect(window - 1); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	if err := collect(0); err != nil {
		return err
	}
	return total.print()
}
