package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"tuplespace.example/tsd/cmd/tsctl/internal/clusterops"
	"tuplespace.example/tsd/cmd/tsctl/internal/tuplefile"
	"tuplespace.example/tsd/internal/rpc"
)

const importHelp = `Add the tuples of FILE, or of standard input for - or no FILE, in order.

FILE may be JSON Lines (an array a line is a tuple, and an object a tuple of one
map), a JSON array of tuples, the text form, or a table in CSV, in UTF-8 or UTF-16.
A table's row is a tuple of one map, by the header, and each column has one type.

A file is checked first, so one bad line means that nothing is imported. From a
pipe, the tuples before a bad line are imported, and the message says how many.`

// importer is one run of the import command.
type importer struct {
	*app
	options tuplefile.Options
	job     clusterops.Import
}

func (a *app) importFile() *cobra.Command {
	im := &importer{app: a}
	cmd := &cobra.Command{
		Use:   "import [FILE]",
		Short: "Add the tuples of a file, or of standard input",
		Long:  importHelp,
		Example: `  tsctl import jobs.jsonl
  tsctl import people.csv --tag person
  find . -name '*.png' -print0 | tsctl import --null --tag resize`,
		Args: cobra.MaximumNArgs(1),
		RunE: a.runTimed(im.open),
	}
	addFormatFlag(cmd, &im.options.Format, "told from the name and the content")
	flags, table := cmd.Flags(), &im.options.Table
	flags.StringVar(&im.options.Encoding, "encoding", "", "the file's `CHARSET` if it is not Unicode, such as windows-1252")
	flags.BoolVar(&im.options.Lines, "lines", false, "make a string of each line, rather than parse it")
	flags.BoolVar(&im.options.Null, "null", false, "make a string of each name that a zero byte ends, as after find -print0")
	flags.StringVar(&im.options.Tag, "tag", "", "put the string `TAG` before the fields of every tuple")
	flags.Var((*positive)(&im.job.TTL), "ttl", "let each tuple expire after this long")
	flags.Var((*delay)(&im.job.Delay), "delay", "hide each tuple for this long")
	flags.BoolVar(&table.NoHeader, "no-header", false, "CSV: there is no header, and a row is a tuple of its cells")
	flags.Func("delimiter", "CSV: the `CHARACTER` between cells, or tab (default: detected)", func(text string) (err error) {
		table.Delimiter, err = tuplefile.ParseDelimiter(text)
		return err
	})
	flags.Var((*natural)(&table.FirstLine), "first-line", "CSV: the line on which the table starts (default: after any title)")
	flags.StringVar(&table.Decimal, "decimal", "", "CSV: the decimal `MARK`, a point or a comma (default: detected)")
	flags.StringArrayVar(&table.Text, "text", nil, "CSV: keep the `COLUMN` of this name or number as text; may be repeated")
	return cmd
}

func addFormatFlag(cmd *cobra.Command, format *tuplefile.Format, otherwise string) {
	cmd.Flags().StringVar((*string)(format), "format", "", "the `FORMAT`: jsonl, json, text or csv (default: "+otherwise+")")
	completeFlag(cmd, "format", "jsonl", "json", "text", "csv")
}

func (im *importer) open(ctx context.Context, args []string) error {
	if len(args) == 0 || args[0] == "-" {
		return im.from(ctx, "standard input", os.Stdin)
	}
	f, err := os.Open(args[0])
	if err != nil {
		return badInput(err)
	}
	defer f.Close()
	im.options.Name = args[0]
	if !im.options.Detects() {
		return im.from(ctx, args[0], f)
	}
	im.options.Format = tuplefile.FormatOf(args[0])
	err = im.from(ctx, args[0], f)
	if bad, ok := errors.AsType[*tuplefile.LineError](err); ok && bad.Line == 1 && im.options.Format != tuplefile.Auto {
		return fmt.Errorf("%w (its name promises a tuple a line; if it is one JSON array, give --format json)", err)
	}
	return err
}

func (im *importer) from(ctx context.Context, name string, f *os.File) error {
	options := im.options
	options.Warn = func(message string) { warn("%s: %s", name, message) }
	r, err := tuplefile.NewReader(seekOnlyIfRegular(f), options)
	if err != nil {
		return badInput(err)
	}
	total, err := im.check(ctx, f)
	if err != nil {
		return fmt.Errorf("%s: %w; nothing was imported", name, err)
	}
	return im.withLink(ctx, func(l *rpc.Link) error {
		bar := newBar("importing")
		bar.hidden = bar.hidden || isTerminal(f) // it would draw over the typing
		im.job.Space, im.job.Progress = im.space, func(added int64) { bar.set(added, total) }
		done, err := im.job.Run(ctx, l, r)
		bar.clear()
		if err != nil {
			return fmt.Errorf("%s: %w; %s", name, err, howFar(done))
		}
		im.result(map[string]int64{"tuples": done.Tuples}, "imported %s", plural(done.Tuples, "tuple"))
		return nil
	})
}

// seekOnlyIfRegular hides Seek from a terminal or a pipe. Some systems let it succeed
// on those, and the lines that were read to tell the format would be lost.
func seekOnlyIfRegular(f *os.File) io.Reader {
	info, err := f.Stat()
	if err == nil && info.Mode().IsRegular() {
		return f
	}
	return struct{ io.Reader }{f}
}

// check counts the tuples of a regular file, and rewinds it. It leaves a stream alone.
func (im *importer) check(ctx context.Context, f *os.File) (tuples int64, _ error) {
	info, err := f.Stat()
	switch {
	case err != nil:
		return 0, badInput(err)
	case info.IsDir():
		return 0, badInputf("it is a directory")
	case !info.Mode().IsRegular():
		return 0, nil
	}
	start, err := f.Seek(0, io.SeekCurrent)
	if err != nil {
		return 0, err
	}
	checked := newCheckedFile(ctx, f, info.Size())
	n, err := tuplefile.Check(checked, im.options)
	if err := checked.finish(err); err != nil {
		return 0, err
	}
	_, err = f.Seek(start, io.SeekStart)
	return int64(n), err
}

func howFar(done clusterops.Imported) string {
	if done.Tuples == 0 {
		return "nothing was imported before that"
	}
	return fmt.Sprintf("imported before that: %s, up to and including line %d", plural(done.Tuples, "tuple"), done.Line)
}
