package main

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"tuplespace.example/tsd/cmd/tsctl/internal/clusterops"
	"tuplespace.example/tsd/internal/rpc"
)

func (a *app) verify() *cobra.Command {
	return &cobra.Command{
		Use:   "verify",
		Short: "Compare every copy of every bucket, and exit 1 if any differ",
		Args:  needsNone,
		RunE: a.runTimed(func(ctx context.Context, _ []string) error {
			cfg, err := a.config()
			if err != nil {
				return err
			}
			// Unlike withLink, this serves a cluster that is in the middle of an upgrade.
			return linked(ctx, cfg, func(l *rpc.Link) error {
				verdict, err := clusterops.Verify(ctx, l)
				if err != nil {
					return err
				}
				return a.printVerdict(verdict)
			})
		}),
	}
}

func (p printer) printVerdict(v clusterops.Verdict) error {
	if p.json || len(v.Differences) == 0 {
		p.result(v, "%s of %s agree", plural(v.Copies, "copy"), plural(v.Buckets, "bucket"))
	} else {
		for _, d := range v.Differences {
			groups := make([]string, len(d.Groups))
			for i, addrs := range d.Groups {
				groups[i] = strings.Join(addrs, ", ")
			}
			p.line("bucket %d: %s differs from %s", d.Bucket, strings.Join(groups[1:], " and "), groups[0])
		}
	}
	if len(v.Differences) > 0 {
		return answerNo("the copies of %s differ; kill the odd node out, and join it afresh", plural(len(v.Differences), "bucket"))
	}
	return nil
}
