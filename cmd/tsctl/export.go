package main

import (
	"context"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/cmd/tsctl/internal/tuplefile"
	"tuplespace.example/tsd/tuplespace"
)

func (a *app) export() *cobra.Command {
	options := tuplefile.WriteOptions{Warn: func(message string) { warn("%s", message) }}
	state := client.AnyState
	cmd := &cobra.Command{
		Use:   "export [TEMPLATE]",
		Short: "Print a space's tuples as they were at one instant, for import",
		Long: `Print every tuple of the space, or every match of TEMPLATE, oldest first and as they
were at one instant. That includes the tuples that are held or delayed, unless --state
picks one state. Import reads them back as ready tuples: an export has no IDs,
attempts, TTLs or delays. Backup keeps those.`,
		Example: `  tsctl export --space jobs > jobs.jsonl
  tsctl export job ... --format text --state ready
  tsctl export person '?map' --format csv --tag person > people.csv`,
		RunE: a.runTimed(func(ctx context.Context, args []string) error {
			if len(args) == 0 {
				args = []string{"..."}
			}
			template, err := parseTemplateArgs(args)
			if err != nil {
				return err
			}
			if a.json && options.Format != tuplefile.Auto && options.Format != tuplefile.JSONLines {
				return badInputf("--json means --format jsonl; give only one of them")
			}
			options.Terminal = isTerminal(os.Stdout)
			w, err := tuplefile.NewWriter(os.Stdout, options)
			if err != nil {
				return badInput(err)
			}
			return a.withSpace(ctx, func(s *client.Space) error { return export(ctx, s.WithState(state), template, w) })
		}),
	}
	addFormatFlag(cmd, &options.Format, "jsonl")
	addStateFlag(cmd, &state)
	cmd.Flags().StringVar(&options.Tag, "tag", "", "leave out every tuple's first field, which must be the string `TAG`")
	cmd.Flags().BoolVar(&options.NoHeader, "no-header", false, "CSV: write a field a cell, even if each tuple is one map")
	cmd.Flags().BoolVar(&options.BOM, "bom", false, "CSV: start with a byte-order mark, which Excel needs to read UTF-8")
	return cmd
}

func export(ctx context.Context, s *client.Space, template tuplespace.Template, w *tuplefile.Writer) error {
	bar := newBar("exporting")
	bar.hidden = bar.hidden || isTerminal(os.Stdout) // it would draw over the tuples
	defer bar.clear()
	var n, timed int64
	for m, err := range s.All(ctx, template) {
		if err == nil {
			err = w.Write(m.Tuple)
		}
		if err != nil {
			return fmt.Errorf("the export is incomplete: %w", err)
		}
		n++
		if m.State == client.Delayed || m.TTL > 0 {
			timed++
		}
		if n%1000 == 0 {
			bar.set(n, 0)
		}
	}
	if timed > 0 {
		bar.clear()
		warn("no format can say the delay or TTL of %s, which import would add as ready and for good; tsctl backup keeps both", plural(timed, "tuple"))
	}
	return w.Close()
}
