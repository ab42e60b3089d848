package main

import (
	"context"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/cmd/tsctl/internal/tuplefile"
	"tuplespace.example/tsd/internal/tupleform"
	"tuplespace.example/tsd/tuplespace"
)

func (a *app) export() *cobra.Command {
	var format tuplefile.Format
	cmd := &cobra.Command{
		Use:   "export [TEMPLATE]",
		Short: "Print a space's tuples as they were at one instant, for import",
		Long: `Print every tuple of the space, or every match of TEMPLATE, oldest first and as
they were at one instant. Import reads them back. IDs, attempts, TTLs and the
tuples that transactions hold are left out; backup keeps those.`,
		Example: `  tsctl export --space jobs > jobs.jsonl
  tsctl export job ... --format text`,
		RunE: a.runTimed(func(ctx context.Context, args []string) error {
			if len(args) == 0 {
				args = []string{"..."}
			}
			template, err := tupleform.ParseTemplateArgs(args)
			if err != nil {
				return err
			}
			if a.json && format != tuplefile.Auto && format != tuplefile.JSONLines {
				return badInputf("--json means --format jsonl; give only one of them")
			}
			w, err := tuplefile.NewWriter(os.Stdout, format)
			if err != nil {
				return badInput(err)
			}
			return a.withSpace(ctx, func(s *client.Space) error { return export(ctx, s, template, w) })
		}),
	}
	addFormatFlag(cmd, &format, "jsonl")
	return cmd
}

func export(ctx context.Context, s *client.Space, template tuplespace.Template, w *tuplefile.Writer) error {
	bar := newBar("exporting")
	bar.hidden = bar.hidden || isTerminal(os.Stdout) // it would draw over the tuples
	defer bar.clear()
	var n int64
	for m, err := range s.All(ctx, template) {
		if err == nil {
			err = w.Write(m.Tuple)
		}
		if err != nil {
			return fmt.Errorf("the export is incomplete: %w", err)
		}
		if n++; n%1000 == 0 {
			bar.set(n, 0)
		}
	}
	return w.Close()
}
