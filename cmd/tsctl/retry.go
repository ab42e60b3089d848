package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/cmd/tsctl/internal/worker"
)

const retryHelp = `Make each ("failed", tuple, reason) whose tuple matches TEMPLATE that tuple again,
with a new ID and no attempts, and print how many there were. A field ?string also
matches bytes, as it does for work --expand. The exit status is 1 if there were none.`

func (a *app) retry() *cobra.Command {
	return &cobra.Command{
		Use:   "retry TEMPLATE",
		Short: "Put back the jobs that a worker gave up on",
		Long:  retryHelp,
		Example: `  tsctl rdp failed '?' '?' --all
  tsctl retry resize '?'`,
		Args: needs("a template of the jobs, such as: resize '?'"),
		RunE: a.runTimed(func(ctx context.Context, args []string) error {
			template, err := parseTemplateArgs(args)
			if err != nil {
				return err
			}
			return a.withSpace(ctx, func(s *client.Space) error {
				n, err := s.Retry(ctx, worker.WithBytes(template))
				if err != nil {
					return fmt.Errorf("retried %s, but: %w", plural(n, "job"), err)
				}
				a.result(map[string]int{"retried": n}, "retried %s", plural(n, "job"))
				if n == 0 {
					return errNo
				}
				return nil
			})
		}),
	}
}
