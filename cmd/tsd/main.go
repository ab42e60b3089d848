// Command tsd runs one node of a distributed tuplespace.
package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"tuplespace.example/tsd/bootstrap"
	"tuplespace.example/tsd/internal/buildinfo"
	"tuplespace.example/tsd/internal/node/memlimit"
)

// usageError is a mistake on the command line, which exits with status 2.
type usageError struct{ error }

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// A second signal ends the process at once.
	context.AfterFunc(ctx, stop)
	// By default a Go program dies when the reader of its stderr has gone.
	signal.Ignore(syscall.SIGPIPE)
	stderr := newLogWriter(os.Stderr)
	root := command()
	root.SetErr(stderr)
	err := root.ExecuteContext(ctx)
	if err != nil {
		fmt.Fprintln(stderr, "tsd:", err)
	}
	stderr.flush()
	os.Exit(exitStatus(err, configStatus(root.PersistentFlags())))
}

// exitStatus returns mistake, unless that is zero, for an error that no restart can mend.
func exitStatus(err error, mistake int) int {
	switch {
	case err == nil:
		return 0
	case errors.As(err, new(usageError)):
		return cmp.Or(mistake, 2)
	case errors.Is(err, bootstrap.ErrConfig):
		return cmp.Or(mistake, 1)
	}
	return 1
}

func command() *cobra.Command {
	var cfg bootstrap.Config
	noArgs := func(cmd *cobra.Command, args []string) error {
		if len(args) > 0 {
			return usageError{fmt.Errorf("unexpected argument %q; see %s --help", args[0], cmd.CommandPath())}
		}
		cfg.Logger = slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil))
		return readEnvironment(cmd.Flags())
	}
	root := &cobra.Command{
		Use:   "tsd",
		Short: "Run a node of a distributed tuplespace",
		Long: `Run a node of a distributed tuplespace. Use it with tsctl, the Go client or HTTP.

Every flag is also an environment variable: --data-dir is TSD_DATA_DIR.
SIGTERM or Ctrl-C hands the node's work over, and then exits. SIGHUP is ignored.`,
		Example: `  tsd dev                                      three nodes, to try things out
  tsd                                          a cluster of one; others can join it
  tsd --listen ADDR --join a                   join the cluster of node a
  tsd --listen ADDR --join a,b,c --expect 3    join their cluster, or form it once three are up
  tsd --listen ADDR --discover NAME --expect 3 the same, finding the others by multicast
  tsd --listen ADDR --standby                  wait for tsctl join`,
		Version: buildinfo.Version(), Args: noArgs, SilenceUsage: true, SilenceErrors: true,
		RunE: func(cmd *cobra.Command, _ []string) error { return runNode(cmd.Context(), cfg) },
	}
	dev := &cobra.Command{
		Use:   "dev",
		Short: "Run three nodes on ports 7654 to 7656, in a temporary directory",
		Args:  noArgs,
		RunE:  func(cmd *cobra.Command, _ []string) error { return runDev(cmd, cfg) },
	}
	root.AddCommand(dev)
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return usageError{fmt.Errorf("%w; see %s --help", err, cmd.CommandPath())}
	})
	addNodeFlags(root.Flags(), &cfg)
	addSharedFlags(root.PersistentFlags(), &cfg)
	return root
}

func runNode(ctx context.Context, cfg bootstrap.Config) error {
	// A closed terminal, or a tool that asks for a reload, must not cost the cluster a node.
	signal.Ignore(syscall.SIGHUP)
	go memlimit.Keep(ctx, cfg.MaxBytes, 1)
	node, err := bootstrap.Start(cfg)
	if err != nil {
		return err
	}
	if node.Ready(ctx) == nil {
		cfg.Logger.Info("ready", "addr", node.Addr())
	}
	select {
	case <-ctx.Done():
	case <-node.Done():
	}
	return node.Close()
}

func runDev(cmd *cobra.Command, cfg bootstrap.Config) error {
	ctx := cmd.Context()
	if !signal.Ignored(syscall.SIGHUP) { // as it is under nohup
		var stop context.CancelFunc
		ctx, stop = signal.NotifyContext(ctx, syscall.SIGHUP)
		defer stop()
	}
	cfg.Logger = slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), &slog.HandlerOptions{Level: slog.LevelWarn}))
	go memlimit.Keep(ctx, cfg.MaxBytes, 3)
	cluster, err := bootstrap.StartCluster(ctx, 3, cfg)
	if ctx.Err() != nil && err != nil {
		return nil
	}
	if err != nil {
		return err
	}
	scheme := "http"
	if cfg.TLSCert != "" {
		scheme = "https"
	}
	addrs := cluster.Addrs()
	fmt.Fprintf(cmd.OutOrStdout(), "Three nodes are ready: %s\nDashboard: %s://%s/\nCtrl-C stops them and deletes their data.\n",
		strings.Join(addrs, ","), scheme, addrs[0])
	<-ctx.Done()
	return cluster.Close()
}
