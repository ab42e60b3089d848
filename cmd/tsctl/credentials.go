package main

import (
	"cmp"
	"context"
	"regexp"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"tuplespace.example/tsd/internal/transport/auth"
)

func (a *app) credentials() *cobra.Command {
	var authority string
	var renew bool
	cmd := &cobra.Command{
		Use:   "credentials DIR [HOST...]",
		Short: "Write a new cluster's secret, tokens and TLS files",
		Long: `Write into DIR all that a cluster needs to listen beyond loopback: its secret, a
tokens file with one admin token, an authority, and a certificate that is good
for each HOST and for loopback. Nothing is overwritten, and no server is needed.

With --authority, write only a certificate and its key, for a further node of a
cluster that has its credentials already.

A certificate lasts 823 days. With --renew, replace DIR/cert.pem with a new one
for the same key and hosts, and for any further HOST. A running node takes it up
within a second of the file's change.`,
		Example: `  tsctl credentials ./tsd-keys 10.0.0.1 10.0.0.2 db3.example.com
  tsctl credentials ./db4-keys db4.example.com --authority ./tsd-keys
  tsctl credentials ./tsd-keys --renew`,
		Args: needs("a directory, and then the nodes' host names or addresses"),
		RunE: a.run(func(_ context.Context, args []string) error {
			if renew {
				return a.renewCertificate(args[0], args[1:], cmp.Or(authority, args[0]))
			}
			write, show := auth.Generate, a.printCredentials
			if authority != "" {
				write = func(dir string, hosts []string) (auth.Files, error) { return auth.Certify(dir, hosts, authority) }
				show = a.printCertificate
			}
			files, err := write(args[0], args[1:])
			if err != nil {
				return badInput(err)
			}
			show(files, append(args[1:], "127.0.0.1")[0])
			return nil
		}),
	}
	cmd.Flags().StringVar(&authority, "authority", "", "sign with the ca.pem and ca-key.pem in `DIR`")
	cmd.Flags().BoolVar(&renew, "renew", false, "replace the certificate in DIR with a new one")
	return cmd
}

func (p printer) renewCertificate(dir string, hosts []string, authority string) error {
	path, expires, err := auth.Renew(dir, hosts, authority)
	if err != nil {
		return badInput(err)
	}
	expires = expires.UTC().Truncate(time.Second)
	p.result(map[string]any{"tls_cert": path, "expires": expires},
		"%s is now good until %s. Copy it to each node that has its key; none needs a restart.", path, expires.Format(time.DateOnly))
	return nil
}

func (p printer) printCertificate(f auth.Files, host string) {
	if p.json {
		p.value(map[string]string{"tls_ca": f.CA, "tls_cert": f.Cert, "tls_key": f.Key})
		return
	}
	p.line("Start the node with the cluster's --secret-file and --tokens-file, and with:")
	p.line("")
	p.line("  --listen %s --tls-cert %s --tls-key %s --tls-ca %s", shellWord(host), shellWord(f.Cert), shellWord(f.Key), shellWord(f.CA))
}

func (p printer) printCredentials(f auth.Files, host string) {
	if p.json {
		p.value(map[string]string{
			"secret_file": f.Secret, "tokens_file": f.Tokens, "token_file": f.AdminToken,
			"tls_ca": f.CA, "tls_ca_key": f.CAKey, "tls_cert": f.Cert, "tls_key": f.Key,
		})
		return
	}
	p.line("Copy these five files to each node, and start it with them:")
	p.line("")
	p.line(`  tsd --listen %s --secret-file %s --tokens-file %s \`, shellWord(host), shellWord(f.Secret), shellWord(f.Tokens))
	p.line("      --tls-cert %s --tls-key %s --tls-ca %s", shellWord(f.Cert), shellWord(f.Key), shellWord(f.CA))
	p.line("")
	p.line("A client needs the authority and a token:")
	p.line("")
	p.line("  tsctl --server %s --tls-ca %s --token-file %s status", shellWord(host), shellWord(f.CA), shellWord(f.AdminToken))
	p.line("")
	p.line("Add tokens with fewer rights to %s; nodes reload it by themselves.", f.Tokens)
	p.line("Keep %s off the nodes: it only signs further certificates.", f.CAKey)
}

var plainWord = regexp.MustCompile(`^[\w./:@+-]+$`)

// shellWord quotes s, if need be, for a command that may be pasted.
func shellWord(s string) string {
	if plainWord.MatchString(s) {
		return s
	}
	return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'"
}
