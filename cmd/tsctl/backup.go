package main

import (
	"context"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"tuplespace.example/tsd/cmd/tsctl/internal/backup"
	"tuplespace.example/tsd/cmd/tsctl/internal/clusterops"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/rpc"
	"tuplespace.example/tsd/internal/storage/atomicfile"
)

func (a *app) backup() *cobra.Command {
	var partial bool
	cmd := &cobra.Command{
		Use:   "backup FILE",
		Short: "Save every space to a file, while the cluster runs",
		Long: `Save every space, whatever --space says, each as it was at one instant. FILE appears,
or is replaced, only once it is complete and on disk. A token that may read only some
spaces needs --partial.`,
		Args: needsOne("the file to write"),
		RunE: a.runTimed(func(ctx context.Context, args []string) error { return a.saveTo(ctx, args[0], partial) }),
	}
	cmd.Flags().BoolVar(&partial, "partial", false, "save only the spaces that the token may read")
	return cmd
}

func (a *app) saveTo(ctx context.Context, path string, partial bool) error {
	if path == "-" || path == "" {
		return badInputf("a backup needs a file's name; to print tuples, use tsctl export")
	}
	f, err := atomicfile.Create(path)
	if err != nil {
		return badInput(err)
	}
	defer f.Discard()
	return a.withLink(ctx, func(l *rpc.Link) error {
		bar := newBar("saving")
		saved, err := clusterops.Backup(ctx, l, f, partial, bar.set)
		bar.clear()
		if err == nil {
			err = f.Publish()
		}
		if err == nil {
			a.result(saved, "saved %s in %s to %s", plural(saved.Tuples, "tuple"), plural(saved.Spaces, "space"), path)
		}
		return err
	})
}

func (a *app) restore() *cobra.Command {
	var merge bool
	cmd := &cobra.Command{
		Use:   "restore FILE",
		Short: "Put a backup's tuples into their spaces",
		Long: `Put every tuple of a backup into the space that it came from, whatever --space says.

Tuples keep their order, attempts, and remaining TTL and delay, and get new IDs.
In every space, IDs leap past any that the backup's cluster can have given out.
Nothing changes if the file is damaged or, without --merge, if one of its spaces
already holds tuples.`,
		Args: needsOne("a file that backup wrote"),
		RunE: a.runTimed(func(ctx context.Context, args []string) error { return a.restoreFrom(ctx, args[0], merge) }),
	}
	cmd.Flags().BoolVar(&merge, "merge", false, "add to spaces that already hold tuples")
	return cmd
}

func (a *app) restoreFrom(ctx context.Context, path string, merge bool) error {
	info, err := os.Stat(path)
	if err != nil {
		return badInput(err)
	}
	if !info.Mode().IsRegular() {
		return badInputf("%s is not a regular file; a backup is read twice, to check it first", path)
	}
	f, err := os.Open(path)
	if err != nil {
		return badInput(err)
	}
	defer f.Close()
	checked := newCheckedFile(ctx, f, info.Size())
	summary, err := backup.Verify(checked)
	if err := checked.finish(err); err != nil {
		return fmt.Errorf("%s: %w; nothing was restored", path, err)
	}
	set := func(ctx context.Context, amendment view.Amendment) error {
		return a.withCluster(func(c *clusterops.Cluster) error { return c.Set(ctx, amendment) })
	}
	return a.withLink(ctx, func(l *rpc.Link) error {
		bar := newBar("restoring")
		restored, err := clusterops.Restore{File: f, Summary: summary, Merge: merge, Set: set, Progress: bar.set}.Run(ctx, l)
		bar.clear()
		if err == nil {
			a.result(restored, "restored %s in %s", plural(restored.Tuples, "tuple"), plural(restored.Spaces, "space"))
		}
		return err
	})
}
