package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/cmd/tsctl/internal/clusterops"
	"tuplespace.example/tsd/internal/rpc"
	"tuplespace.example/tsd/internal/transport/auth"
)

const (
	// serverTimeout is how long a command goes on with no server to attend to it.
	serverTimeout = 5 * time.Second
	// devServers are the nodes of tsd dev.
	devServers = "127.0.0.1:7654,127.0.0.1:7655,127.0.0.1:7656"
)

// access holds the flags that say how to reach the cluster.
type access struct {
	servers   string
	tokenFile string
	tlsCA     string
	tls       bool
	insecure  bool
}

func (a *access) addAccessFlags(flags *pflag.FlagSet) {
	flags.StringVar(&a.servers, "server", devServers, "`ADDRS` of some nodes, with commas (TSCTL_SERVER)")
	flags.StringVar(&a.tokenFile, "token-file", "", "read the token from `FILE` (or put the token in TSCTL_TOKEN)")
	flags.StringVar(&a.tlsCA, "tls-ca", "", "use TLS, and trust the authority in `FILE` (TSCTL_TLS_CA)")
	flags.BoolVar(&a.tls, "tls", false, "use TLS, and trust the system's authorities (TSCTL_TLS)")
	flags.BoolVar(&a.insecure, "insecure", false, "let the token go without TLS beyond loopback (TSCTL_INSECURE)")
}

// readEnvironment sets the flags that were not given from their variables.
func readEnvironment(flags *pflag.FlagSet) error {
	for _, name := range []string{"server", "space", "tls-ca", "tls", "insecure"} {
		variable := "TSCTL_" + strings.ToUpper(strings.ReplaceAll(name, "-", "_"))
		value := os.Getenv(variable)
		if value != "" && !flags.Changed(name) {
			if err := flags.Set(name, value); err != nil {
				return fmt.Errorf("%s: %w", variable, err)
			}
		}
	}
	return nil
}

func (a *access) config() (cfg rpc.Config, err error) {
	cfg = rpc.Config{Patience: serverTimeout, Insecure: a.insecure, Exclusive: true}
	cfg.Seeds = strings.FieldsFunc(a.servers, func(r rune) bool { return r == ',' || r == ' ' })
	if len(cfg.Seeds) == 0 || strings.Contains(a.servers, "/") {
		return cfg, badInputf("--server is %q; give addresses such as 10.0.0.1:7654,10.0.0.2", a.servers)
	}
	cfg.Token = strings.TrimSpace(os.Getenv("TSCTL_TOKEN"))
	if a.tokenFile != "" {
		cfg.Token, err = auth.LoadToken(a.tokenFile)
		if err != nil {
			return cfg, badInput(err)
		}
	}
	if a.tls || a.tlsCA != "" {
		cfg.TLS, err = auth.ClientTLS(a.tlsCA)
	}
	return cfg, badInput(cmp.Or(err, cfg.CheckSeeds()))
}

func (a *access) dial(ctx context.Context) (*client.Client, error) {
	cfg, err := a.config()
	if err != nil {
		return nil, err
	}
	options := []client.Option{client.WithPatience(cfg.Patience), client.WithToken(cfg.Token), client.WithTLS(cfg.TLS)}
	if cfg.Insecure {
		options = append(options, client.WithInsecure())
	}
	return client.Dial(ctx, cfg.Seeds, options...)
}

// withClient calls f with a client of the cluster.
func (a *access) withClient(ctx context.Context, f func(*client.Client) error) error {
	c, err := a.dial(ctx)
	if err != nil {
		return err
	}
	defer c.Close()
	return f(c)
}

// withLink is withClient for the requests that only operators make.
func (a *access) withLink(ctx context.Context, f func(*rpc.Link) error) error {
	cfg, err := a.config()
	if err != nil {
		return err
	}
	cfg.Current = true
	return linked(ctx, cfg, f)
}

// linked calls f with a link that cfg describes.
func linked(ctx context.Context, cfg rpc.Config, f func(*rpc.Link) error) error {
	l, err := rpc.Dial(ctx, cfg)
	if err != nil {
		return dialError(err)
	}
	defer l.Close()
	return f(l)
}

// dialError puts the several causes of a failed dial on one line.
func dialError(err error) error {
	if joined, ok := err.(interface{ Unwrap() []error }); ok && len(joined.Unwrap()) == 2 {
		return fmt.Errorf("%w: %w", joined.Unwrap()[0], joined.Unwrap()[1])
	}
	return err
}

// withCluster calls f with the means to reach nodes one by one.
func (a *access) withCluster(f func(*clusterops.Cluster) error) error {
	cfg, err := a.config()
	if err != nil {
		return err
	}
	return f(clusterops.NewCluster(cfg))
}
