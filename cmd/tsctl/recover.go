package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"tuplespace.example/tsd/cmd/tsctl/internal/clusterops"
)

const recoverHelp = `Start a new epoch from the nodes that survive, after the manager's majority or a
bucket's last copy is gone for good.

First start every node that still has its data directory. recover finds them
through --server and the views that they hold, keeps the best copy of each
bucket, shows what could be lost, and asks before it acts. Nodes that it does not
find stay out for ever, and stop serving once they reach one that it found. Until
then they could go on as a second cluster, so make sure that they are stopped.
A cluster that can go on by itself is refused.`

func (a *app) recover() *cobra.Command {
	var yes bool
	cmd := &cobra.Command{
		Use:   "recover",
		Short: "Bring a cluster back after its majority, or a last copy, is gone for good",
		Long:  recoverHelp,
		Args:  needsNone,
		RunE: a.runTimed(func(ctx context.Context, _ []string) error {
			return a.withCluster(func(c *clusterops.Cluster) error { return a.recoverCluster(ctx, c, yes) })
		}),
	}
	cmd.Flags().BoolVar(&yes, "yes", false, "do not ask")
	return cmd
}

func (a *app) recoverCluster(ctx context.Context, c *clusterops.Cluster, yes bool) error {
	plan, err := c.PlanRecovery(ctx)
	if err != nil {
		return err
	}
	a.printPlan(plan.Report())
	if err := a.flush(); err != nil {
		return err
	}
	if !yes && !confirm(ctx, fmt.Sprintf("Start epoch %d? Type yes to go on: ", plan.New.Epoch)) {
		return errors.New("nothing was changed; answer yes, or give --yes")
	}
	s, err := c.Recover(ctx, plan)
	if err == nil {
		a.result(s, "the cluster serves again, in epoch %d", s.Epoch)
	}
	return err
}

func (p printer) printPlan(r clusterops.Report) {
	if p.json {
		p.value(r)
		return
	}
	rows := [][]any{{"NODE", "ADDRESS", "FOUND", "LAST VIEW", "TUPLES", "BUCKETS KEPT"}}
	for _, n := range r.Found {
		rows = append(rows, []any{n.ID, n.Addr, "yes", n.View, n.Tuples, n.Kept})
	}
	for _, n := range r.Missing {
		rows = append(rows, []any{n.ID, n.Addr, "no", "-", "-", "-"})
	}
	p.table(rows)
	p.line("")
	p.line("The best copies of %s hold %s.", plural(r.Buckets, "bucket"), plural(r.Tuples, "tuple"))
	for _, n := range r.Found {
		if n.Epoch+1 < r.Epoch {
			p.line("%s missed the last recovery, and is still in epoch %d.", n.Addr, n.Epoch)
		}
	}
	behind := slices.DeleteFunc(slices.Clone(r.Stale), func(b int) bool { return slices.Contains(r.Crashed, b) })
	if len(behind) > 0 {
		p.line("No up-to-date copy was found of %s.", nameBuckets(behind, r.Buckets, "any bucket"))
	}
	if len(r.Crashed) > 0 {
		p.line("Only copies that may have lost their last writes, as in a crash with --sync background, were found of %s.",
			nameBuckets(r.Crashed, r.Buckets, "every bucket"))
	}
	if len(r.Stale) > 0 {
		p.line("There, acknowledged tuples may be lost, and taken ones may come back.")
	} else {
		p.line("They have every write that was acknowledged up to view %d.", r.View)
	}
	if len(r.Missing) > 0 {
		p.line("If missing nodes went on after view %d, what they did is lost. They will stay out; keep them stopped.", r.View)
	}
}

// nameBuckets lists some of so many buckets, or returns all if none is left out.
func nameBuckets(some []int, of int, all string) string {
	if len(some) == of {
		return all
	}
	return plural(len(some), "bucket") + ": " + strings.Trim(fmt.Sprint(some), "[]")
}

func confirm(ctx context.Context, question string) bool {
	fmt.Fprint(os.Stderr, question)
	answers := make(chan string, 1)
	go func() {
		answer, _ := bufio.NewReader(os.Stdin).ReadString('\n') // no answer means no
		answers <- answer
	}()
	var answer string
	select {
	case answer = <-answers:
	case <-ctx.Done():
	}
	if !isTerminal(os.Stdin) || !strings.HasSuffix(answer, "\n") {
		fmt.Fprintln(os.Stderr)
	}
	answer = strings.ToLower(strings.TrimSpace(answer))
	return answer == "yes" || answer == "y"
}
