package main

import (
	"context"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"tuplespace.example/tsd/cmd/tsctl/internal/clusterops"
	"tuplespace.example/tsd/internal/protocol/view"
)

func (a *app) set() *cobra.Command {
	return &cobra.Command{
		Use:   "set SETTING VALUE",
		Short: "Change the quorum or the failure timeout of a running cluster",
		Long: `Change a setting of a running cluster. tsctl status shows both.

  quorum            two, any, previous or configured: the smallest view that may write
  failure-timeout   from 50ms to 1m: how long a node may be silent before it is removed`,
		Example:   "  tsctl set quorum any\n  tsctl set failure-timeout 2s",
		ValidArgs: []string{"quorum", "failure-timeout"},
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 2 {
				return badInputf("set needs a setting and its value, as in: tsctl set quorum any")
			}
			return nil
		},
		RunE: a.runTimed(func(ctx context.Context, args []string) error {
			name, value := args[0], args[1]
			amendment, err := parseSetting(name, value)
			if err != nil {
				return badInput(err)
			}
			return a.withCluster(func(c *clusterops.Cluster) error {
				err := c.Set(ctx, amendment)
				if err == nil {
					a.result(map[string]string{"setting": name, "value": value}, "%s is %s", name, value)
				}
				return err
			})
		}),
	}
}

func parseSetting(name, value string) (view.Amendment, error) {
	switch name {
	case "quorum":
		_, err := view.ParseQuorum(value)
		return view.Amendment{Quorum: value}, err
	case "failure-timeout":
		timeout, err := time.ParseDuration(value)
		if err != nil {
			return view.Amendment{}, fmt.Errorf("failure-timeout is %.40q; write a duration with its unit, such as 2s", value)
		}
		return view.Amendment{FailureTimeout: timeout}, view.CheckFailureTimeout(timeout)
	}
	return view.Amendment{}, fmt.Errorf("%.40q cannot be set; only quorum and failure-timeout change in a running cluster", name)
}
