package bootstrap

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"tuplespace.example/tsd/internal/dataplane/server"
	"tuplespace.example/tsd/internal/node/driver"
	"tuplespace.example/tsd/internal/node/memlimit"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/transport/auth"
	"tuplespace.example/tsd/internal/transport/frameconn"
	"tuplespace.example/tsd/internal/transport/portmux"
)

// Config describes a node. Each field is the tsd flag of the same name, and its
// zero value is that flag's default.
type Config struct {
	// Listen is the node's address. Port 0 picks a free one, and no port means
	// 7654. The default is 127.0.0.1:7654.
	Listen string
	// Advertise is the address at which others reach the node, if it is not Listen.
	Advertise string
	// DataDir holds the node's identity and data. The default is tsd-data-PORT.
	DataDir string

	// Join lists nodes of the cluster to join. With neither Join, Discover nor
	// Standby, a new node founds a cluster of its own.
	Join []string
	// Expect is how many new nodes form a cluster, when they find none to join.
	Expect int
	// Discover is a name under which to find other nodes by multicast.
	Discover string
	// Standby makes a new node wait for tsctl join.
	Standby bool

	// Role is "both" (the default), "manager" or "server".
	Role string
	// Sync is "always" (the default) or "background".
	Sync string
	// Reads is "lease" (the default) or "ordered".
	Reads string
	// MaxBytes is the memory for tuples. The default is a quarter of the machine's.
	MaxBytes int64

	// SecretFile holds the secret that the cluster's nodes share.
	SecretFile string
	// TokensFile lists the clients' tokens and their rights.
	TokensFile string
	// TLSCert and TLSKey are the node's certificate and key, and TLSCA the
	// authority of the other nodes' certificates.
	TLSCert, TLSKey, TLSCA string
	// Insecure allows listening beyond loopback without a secret, tokens and TLS.
	Insecure bool
	// AllowHost lists further host names, such as a proxy's, under which a node
	// without tokens answers HTTP.
	AllowHost []string

	// FailureTimeout is how long a node may be silent before it is removed. The
	// default is 500 ms. It and the five fields below are the cluster's: they count
	// only on the node that founds it.
	FailureTimeout time.Duration
	// Managers is the number of voters: 1, 3 (the default) or 5.
	Managers int
	// Consensus is "raft" (the default) or "multipaxos".
	Consensus string
	// Replicas is the number of copies of a space. Zero means one on every server.
	Replicas int
	// Servers is the most servers that hold data; the others are spares. Zero
	// means no limit.
	Servers int
	// Quorum is "two" (the default), "any", "previous" or "configured".
	Quorum string

	// Logger gets the node's log. Nil discards it. The node waits for it, so its
	// handler must not block.
	Logger *slog.Logger

	// founderWaitsFor is Expect, for a founder that was chosen beforehand.
	founderWaitsFor int
}

// ErrConfig matches the errors that mean a mistake in the Config itself, which
// starting again cannot mend.
var ErrConfig = errors.New("the node's configuration is wrong")

// configError is an error that matches ErrConfig, and keeps its own words.
type configError struct{ error }

func (e configError) Unwrap() []error { return []error{e.error, ErrConfig} }

// buckets is how many a new cluster has.
const buckets = 256

// plan is a Config that has been checked, with its defaults filled in.
type plan struct {
	Config
	server   server.Config
	settings view.Settings
}

func (c Config) plan() (*plan, error) {
	c.Listen = frameconn.WithPort(cmp.Or(c.Listen, "127.0.0.1"))
	if c.Advertise != "" {
		c.Advertise = frameconn.WithPort(c.Advertise)
	}
	c.Join, c.AllowHost = slices.Clone(c.Join), slices.Clone(c.AllowHost)
	for i, addr := range c.Join {
		c.Join[i] = frameconn.WithPort(addr)
	}
	if c.Logger == nil {
		c.Logger = slog.New(slog.DiscardHandler)
	}
	p := &plan{Config: c}
	for _, step := range []func() error{p.planServer, p.planSettings, p.checkStart, p.checkExposure} {
		if err := step(); err != nil {
			return nil, configError{err}
		}
	}
	return p, nil
}

// choose returns the place of value among the choices, the first of which is the default.
func choose(flag, value string, choices ...string) (int, error) {
	i := slices.Index(choices, cmp.Or(value, choices[0]))
	if i < 0 {
		return 0, fmt.Errorf("--%s is %q; it must be one of %s", flag, value, strings.Join(choices, ", "))
	}
	return i, nil
}

func (p *plan) planServer() error {
	role, roleErr := choose("role", p.Role, view.Both.String(), view.Manager.String(), view.Server.String())
	sync, syncErr := choose("sync", p.Sync, "always", "background")
	reads, readsErr := choose("reads", p.Reads, "lease", "ordered")
	p.server = server.Config{
		Role: view.Role(role), Background: sync == 1, OrderedReads: reads == 1,
		MaxBytes: p.MaxBytes, Tuning: server.DefaultTuning,
	}
	if p.MaxBytes == 0 {
		// The rest is for indexes, the garbage collector's headroom and snapshots.
		p.server.MaxBytes = memlimit.DefaultMaxBytes()
	} else if p.MaxBytes < 0 {
		return errors.New("--max-bytes must be positive")
	}
	return cmp.Or(roleErr, syncErr, readsErr)
}

func (p *plan) planSettings() error {
	quorum, err := view.ParseQuorum(cmp.Or(p.Quorum, view.Two.String()))
	if err != nil {
		return fmt.Errorf("--%w", err)
	}
	s := view.Settings{
		Buckets: buckets, FailureTimeout: cmp.Or(p.FailureTimeout, 500*time.Millisecond), Managers: cmp.Or(p.Managers, 3),
		Consensus: cmp.Or(p.Consensus, "raft"), Replicas: p.Replicas, Servers: p.Servers, Quorum: quorum,
		Expect: max(p.Expect, p.founderWaitsFor),
	}
	p.settings = s
	if err := view.CheckFailureTimeout(s.FailureTimeout); err != nil {
		return fmt.Errorf("--%w", err)
	}
	switch {
	case s.Managers != 1 && s.Managers != 3 && s.Managers != 5:
		return fmt.Errorf("--managers is %d; it must be 1, 3 or 5", s.Managers)
	case driver.Engines[s.Consensus] == nil:
		return fmt.Errorf("--consensus is %q; it must be one of raft, multipaxos", s.Consensus)
	case s.Replicas < 0 || s.Servers < 0 || s.Expect < 0 || s.Expect > view.MaxNodes:
		return fmt.Errorf("--replicas, --servers and --expect must be positive, and a cluster has at most %d nodes", view.MaxNodes)
	case s.Servers != 0 && s.Replicas > s.Servers:
		return fmt.Errorf("--replicas is %d, which is more than --servers %d can hold", s.Replicas, s.Servers)
	}
	return nil
}

func (p *plan) seeks() bool { return len(p.Join) > 0 || p.Discover != "" }

func (p *plan) checkStart() error {
	switch {
	case p.Standby && (p.seeks() || p.Expect > 0):
		return errors.New("--standby waits for tsctl join, so it cannot be used with --join, --discover or --expect")
	case p.Expect > 1 && !p.seeks():
		return errors.New("--expect needs --join or --discover, to find the other nodes")
	}
	_, _, ok := splitAddr(p.Listen)
	if !ok {
		return fmt.Errorf("--listen is %q; write HOST or HOST:PORT", p.Listen)
	}
	_, port, ok := splitAddr(p.Advertise)
	if p.Advertise != "" && (!ok || port == 0) {
		return fmt.Errorf("--advertise is %q; write HOST or HOST:PORT, with a port other than 0", p.Advertise)
	}
	for _, addr := range p.Join {
		host, port, ok := splitAddr(addr)
		if !ok || host == "" || port == 0 {
			return fmt.Errorf("--join has %q; write HOST or HOST:PORT, with commas only between addresses", addr)
		}
	}
	return nil
}

// splitAddr reports false for what cannot be a TCP address, such as a URL.
func splitAddr(addr string) (host string, port uint64, ok bool) {
	host, digits, err := net.SplitHostPort(addr)
	port, portErr := strconv.ParseUint(digits, 10, 16)
	_, ipErr := netip.ParseAddr(host)
	return host, port, err == nil && portErr == nil && (ipErr == nil || !strings.ContainsAny(host, ":/, "))
}

func (p *plan) checkExposure() error {
	listen, _, _ := net.SplitHostPort(p.Listen)
	advertised, _, _ := net.SplitHostPort(cmp.Or(p.Advertise, p.Listen))
	if ip, err := netip.ParseAddr(advertised); advertised == "" || err == nil && ip.IsUnspecified() {
		return fmt.Errorf("others cannot reach the wildcard %s; give this node's address with --advertise", cmp.Or(p.Advertise, p.Listen))
	}
	for _, name := range p.AllowHost {
		host, _, ok := splitAddr(frameconn.WithPort(name))
		if !ok || host == "" || strings.Contains(host, "*") {
			return fmt.Errorf("--allow-host has %q; write a whole host name, such as tsd.example.com", name)
		}
	}
	if p.TokensFile != "" && p.SecretFile == "" {
		return errors.New("--tokens-file needs --secret-file, or anyone could pass as a node")
	}
	ip, err := netip.ParseAddr(listen)
	loopback := listen == "localhost" || err == nil && ip.IsLoopback()
	if !loopback && !p.Insecure && (p.TokensFile == "" || p.TLSCert == "") {
		return fmt.Errorf("listening on %s needs --secret-file, --tokens-file, --tls-cert and --tls-key, which tsctl credentials writes; "+
			"or --insecure, to let anyone who can reach it do anything", p.Listen)
	}
	return nil
}

func (p *plan) credentials() (creds portmux.Credentials, err error) {
	creds.Secret, err = auth.LoadSecret(p.SecretFile)
	if err != nil {
		return creds, err
	}
	creds.Tokens, err = auth.LoadTokens(p.TokensFile)
	if err != nil {
		return creds, err
	}
	creds.TLS, err = auth.LoadTLS(p.TLSCert, p.TLSKey, p.TLSCA)
	if err != nil && (p.TLSCert == "" || p.TLSKey == "") {
		err = configError{err}
	}
	return creds, err
}

// warnOfIgnored names the cluster's settings that were given here in vain.
func (p *plan) warnOfIgnored(actual view.Settings) {
	given := p.settings
	for flag, differs := range map[string]bool{
		"failure-timeout": p.FailureTimeout != 0 && given.FailureTimeout != actual.FailureTimeout,
		"managers":        p.Managers != 0 && given.Managers != actual.Managers,
		"consensus":       p.Consensus != "" && given.Consensus != actual.Consensus,
		"replicas":        p.Replicas != 0 && given.Replicas != actual.Replicas,
		"servers":         p.Servers != 0 && given.Servers != actual.Servers,
		"quorum":          p.Quorum != "" && given.Quorum != actual.Quorum,
	} {
		if differs {
			p.Logger.Warn("ignoring a flag, since the cluster has another value; see tsctl status and tsctl set", "flag", "--"+flag)
		}
	}
}
