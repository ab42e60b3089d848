package main

import (
	"errors"
	"fmt"
	"math"
	"os"
	"strconv"
	"strings"

	"github.com/spf13/pflag"

	"tuplespace.example/tsd/bootstrap"
)

// addNodeFlags adds the flags that say where one node lives and finds its cluster.
func addNodeFlags(f *pflag.FlagSet, c *bootstrap.Config) {
	f.StringVar(&c.Advertise, "advertise", "", "`address` at which others reach this node; required with a wildcard (default as --listen)")
	f.StringVar(&c.DataDir, "data-dir", "", "`directory` for the node's identity and data (default tsd-data-PORT)")
	f.StringSliceVar(&c.Join, "join", nil, "`addresses` of nodes whose cluster to join")
	f.IntVar(&c.Expect, "expect", 0, "form a new cluster once `N` new nodes have found each other")
	f.StringVar(&c.Discover, "discover", "", "find the nodes of this `name` by multicast")
	f.BoolVar(&c.Standby, "standby", false, "wait for tsctl join")
	f.StringVar(&c.Role, "role", "both", "`both`, manager or server")
}

// addSharedFlags adds the flags that tsd dev takes too. The cluster's own have no
// default here, so that a node can tell when one was given in vain.
func addSharedFlags(f *pflag.FlagSet, c *bootstrap.Config) {
	f.StringVar(&c.Listen, "listen", "127.0.0.1:7654", "`address` to listen on; no port means 7654")
	f.StringVar(&c.Sync, "sync", "always", "acknowledge writes once they are on disk (`always`), or before (background)")
	f.StringVar(&c.Reads, "reads", "lease", "answer reads under a `lease`, or ordered through every member")
	f.Var((*size)(&c.MaxBytes), "max-bytes", "memory for tuples, such as 2GiB; past it, out is refused (default a quarter of the machine's)")
	f.StringVar(&c.SecretFile, "secret-file", "", "`file` with the secret that the cluster's nodes share")
	f.StringVar(&c.TokensFile, "tokens-file", "", "`file` with the clients' tokens and their rights")
	f.StringVar(&c.TLSCert, "tls-cert", "", "`file` with this node's certificate")
	f.StringVar(&c.TLSKey, "tls-key", "", "`file` with the certificate's key")
	f.StringVar(&c.TLSCA, "tls-ca", "", "`file` with the authority of the other nodes' certificates")
	f.BoolVar(&c.Insecure, "insecure", false, "listen beyond loopback without a secret, tokens and TLS")
	f.StringSliceVar(&c.AllowHost, "allow-host", nil, "further host `names`, such as a proxy's, under which a node without tokens answers HTTP")
	f.Uint8(configStatusFlag, 0, "exit with this `status` on any mistake in a flag, so that a supervisor can tell it from a crash (default 1 or 2)")

	f.DurationVar(&c.FailureTimeout, "failure-timeout", 0, "new cluster: how long a node may be silent before it is removed (default 500ms)")
	f.IntVar(&c.Managers, "managers", 0, "new cluster: `N` voters, 1, 3 or 5 (default 3)")
	f.StringVar(&c.Consensus, "consensus", "", "new cluster: the manager's `engine`, raft or multipaxos (default raft)")
	f.Var((*replicas)(&c.Replicas), "replicas", "new cluster: copies of each space")
	f.IntVar(&c.Servers, "servers", 0, "new cluster: servers past `N` are spares (default no limit)")
	f.StringVar(&c.Quorum, "quorum", "", "new cluster: the smallest `view` that may write, two, any, previous or configured (default two)")
}

const configStatusFlag = "config-exit-status"

// configStatus returns the value of --config-exit-status. It reads the variable
// itself, because a mistake may have ended the parsing before that was read.
func configStatus(flags *pflag.FlagSet) int {
	text := strings.TrimSpace(os.Getenv(variable(configStatusFlag)))
	if flags.Changed(configStatusFlag) {
		text = flags.Lookup(configStatusFlag).Value.String()
	}
	status, err := strconv.ParseUint(text, 10, 8)
	if err != nil {
		return 0
	}
	return int(status)
}

func variable(flag string) string {
	return "TSD_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

// readEnvironment gives each flag that was not set the value of its variable.
func readEnvironment(flags *pflag.FlagSet) (err error) {
	flags.VisitAll(func(f *pflag.Flag) {
		name := variable(f.Name)
		value := strings.TrimSpace(os.Getenv(name))
		if value == "" || f.Changed || f.Name == "help" || f.Name == "version" {
			return
		}
		bad := f.Value.Set(value)
		if bad != nil {
			err = usageError{fmt.Errorf("%s is %q: %w", name, value, bad)}
		}
	})
	return err
}

// replicas is a number of copies, or zero for all.
type replicas int

func (*replicas) Type() string { return "all|N" }

func (r *replicas) String() string {
	if *r == 0 {
		return "all"
	}
	return strconv.Itoa(int(*r))
}

func (r *replicas) Set(text string) error {
	n, err := strconv.Atoi(text)
	if text != "all" && (err != nil || n < 1) {
		return errors.New("it must be all, or a number from 1")
	}
	*r = replicas(n)
	return nil
}

// size is a number of bytes.
type size int64

var units = map[string]float64{
	"": 1, "b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12,
	"k": 1 << 10, "m": 1 << 20, "g": 1 << 30, "t": 1 << 40, "kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "tib": 1 << 40,
}

func (*size) Type() string     { return "size" }
func (s *size) String() string { return strconv.FormatInt(int64(*s), 10) }

func (s *size) Set(text string) error {
	text = strings.ToLower(text)
	digits := strings.TrimRight(text, "kmgtib ")
	n, err := strconv.ParseFloat(digits, 64)
	n *= units[strings.TrimSpace(text[len(digits):])]
	if err != nil || !(1 <= n && n < math.MaxInt64/2) {
		return errors.New("it must be a size such as 1000000, 512MB or 2GiB")
	}
	*s = size(n)
	return nil
}
