package main

import (
	"cmp"
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"tuplespace.example/tsd/cmd/tsctl/internal/clusterops"
	"tuplespace.example/tsd/internal/protocol/adminapi"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// recentChanges is how much of the history status shows without --json.
const recentChanges = 5

func (a *app) status() *cobra.Command {
	return &cobra.Command{
		Use:   "status",
		Short: "Show the nodes, their buckets, and how many failures the cluster can survive",
		Args:  needsNone,
		RunE: a.runTimed(func(ctx context.Context, _ []string) error {
			return a.withCluster(func(c *clusterops.Cluster) error {
				s, err := c.Status(ctx)
				if err == nil {
					a.printStatus(s)
				}
				return err
			})
		}),
	}
}

func (p printer) printStatus(s *adminapi.Status) {
	switch {
	case p.json:
		p.value(s)
		return
	case s.Cluster == "":
		p.line("%s is in no cluster: %s", s.Addr, cmp.Or(s.Trouble, "it has not joined one yet"))
		return
	}
	p.table(summaryRows(s))
	p.line("")
	p.table(nodeRows(s))
	if len(s.History) > 0 {
		p.line("")
		p.table(historyRows(s.History[max(0, len(s.History)-recentChanges):]))
	}
}

func summaryRows(s *adminapi.Status) [][]any {
	replicas := "all"
	if s.Settings.Replicas > 0 {
		replicas = strconv.Itoa(s.Settings.Replicas)
	}
	rows := [][]any{
		{"cluster", fmt.Sprintf("%s, epoch %d, view %d", s.Cluster, s.Epoch, s.View)},
		{"seen by", fmt.Sprintf("%s, tsd %s", s.Addr, s.Release)},
		{"settings", fmt.Sprintf("replicas %s, quorum %s, consensus %s, failure timeout %s",
			replicas, s.Settings.Quorum, s.Settings.Consensus, s.Settings.FailureTimeout)},
		{"buckets", describeBuckets(s.Buckets)},
		{"survives", plural(s.Survives, "failure")},
		{"version", describeVersion(s)},
	}
	if s.ManagerLeader == "" {
		rows = append(rows, []any{"manager", "no leader, so the view cannot change; start a majority of the voters, or see tsctl recover --help"})
	}
	if s.Trouble != "" {
		rows = append(rows, []any{"trouble", s.Trouble})
	}
	if s.Clash != "" {
		rows = append(rows, []any{"clash", s.Clash})
	}
	for _, n := range s.Nodes {
		if n.Trouble != "" {
			rows = append(rows, []any{"warning", n.Addr + ": " + n.Trouble})
		}
		// A kill needs the manager's leader.
		if n.State == view.Down.String() && s.ManagerLeader != "" {
			rows = append(rows, []any{"missing", fmt.Sprintf("%s is down; if it will not return, run tsctl kill %v", n.Addr, n.ID)})
		}
	}
	return rows
}

// describeVersion names the nodes that keep the cluster from this tsctl's version.
func describeVersion(s *adminapi.Status) string {
	var behind []string
	for _, n := range s.Nodes {
		if n.Version < wire.NewestVersion && n.State != view.Killed.String() {
			behind = append(behind, n.Addr)
		}
	}
	if s.ClusterVersion >= wire.NewestVersion || len(behind) == 0 {
		return strconv.Itoa(s.ClusterVersion)
	}
	return fmt.Sprintf("%d; version %d waits for an upgrade of %s", s.ClusterVersion, wire.NewestVersion, strings.Join(behind, ", "))
}

func describeBuckets(b adminapi.Buckets) string {
	var parts []string
	add := func(n int, condition string) {
		if n > 0 {
			parts = append(parts, fmt.Sprintf("%d %s", n, condition))
		}
	}
	add(b.Unavailable, "unavailable")
	add(b.ReadOnly, "read-only")
	add(b.Short, "short of copies")
	add(b.Moving, "moving")
	if len(parts) == 0 {
		return fmt.Sprintf("%d, all with every copy", b.Total)
	}
	return fmt.Sprintf("%d, of which %s", b.Total, strings.Join(parts, ", "))
}

func nodeRows(s *adminapi.Status) [][]any {
	rows := [][]any{{"NODE", "ADDRESS", "STATE", "ROLE", "MANAGER", "COPIES", "PRIMARIES", "INCOMING", "VERSION"}}
	for _, n := range s.Nodes {
		manager, incoming, version := "-", "-", "-"
		if n.Version > 0 {
			version = strconv.Itoa(n.Version)
		}
		if n.Manager && n.Addr == s.ManagerLeader {
			manager = "leader"
		} else if n.Manager {
			manager = "voter"
		}
		if n.Incoming > 0 {
			incoming = plural(n.Incoming, "bucket")
		}
		if n.TotalBytes > 0 {
			incoming += fmt.Sprintf(", %s of %s", size(n.CopiedBytes), size(n.TotalBytes))
		}
		rows = append(rows, []any{n.ID, n.Addr, n.State, n.Role, manager, n.Copies, n.Primaries, incoming, version})
	}
	return rows
}

func historyRows(history []adminapi.Change) [][]any {
	rows := [][]any{{"VIEW", "TIME", "CHANGE"}}
	for _, c := range history {
		when := "-"
		if !c.Time.IsZero() {
			when = c.Time.Local().Format(time.DateTime)
		}
		rows = append(rows, []any{c.View, when, c.Reason})
	}
	return rows
}
