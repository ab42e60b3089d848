package bootstrap

import (
	"crypto/tls"
	"errors"
	"log/slog"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/internal/transport/auth"
)

// secured returns new credentials, and a configuration with them. The test fails
// if a node logs one of them, or one of the other secrets.
func secured(t *testing.T, secrets ...string) (auth.Files, Config, *logbook) {
	f, log := must(auth.Generate(t.TempDir(), nil)), new(logbook)
	keyLine := strings.Split(string(must(os.ReadFile(f.Key))), "\n")[1]
	secrets = append(secrets, string(must(auth.LoadSecret(f.Secret))), must(auth.LoadToken(f.AdminToken)), keyLine)
	t.Cleanup(func() {
		for _, secret := range secrets {
			if strings.Contains(log.String(), secret) {
				t.Errorf("%q is in the log:\n%s", secret, log)
			}
		}
	})
	return f, Config{
		SecretFile: f.Secret, TokensFile: f.Tokens, TLSCert: f.Cert, TLSKey: f.Key, TLSCA: f.CA, Logger: log.logger(slog.LevelDebug),
	}, log
}

func trusting(f auth.Files) client.Option { return client.WithTLS(must(auth.ClientTLS(f.CA))) }

// replace changes a file in one step, so that no reload sees half of it.
func replace(t *testing.T, path, content string) {
	check(t, os.WriteFile(path+".new", []byte(content), 0o600))
	check(t, os.Rename(path+".new", path))
}

func TestASecuredClusterAdmitsOnlyItsOwn(t *testing.T) {
	t.Parallel()
	const wrongToken, wrongSecret = "a-token-that-nobody-issued", "the-secret-of-another-cluster"
	ctx := bounded(t)
	files, cfg, log := secured(t, wrongToken, wrongSecret)
	cluster, err := StartCluster(ctx, 3, cfg)
	check(t, err)
	defer cluster.Close()
	admin := client.WithToken(must(auth.LoadToken(files.AdminToken)))
	check(t, dial(t, cluster.Addrs()[2], trusting(files), admin).Space("s").Out(ctx, 1))

	for _, token := range []string{"", wrongToken} {
		_, err := client.Dial(ctx, cluster.Addrs(), trusting(files), client.WithToken(token))
		wantError(t, err, "token is missing or wrong")
	}

	cfg.SecretFile, cfg.Join = cfg.SecretFile+".wrong", cluster.Addrs()
	replace(t, cfg.SecretFile, wrongSecret)
	stranger := launch(t, cfg)
	log.await(t, "refused a node")
	log.await(t, "refused by a node")
	ours, theirs := cluster.nodes[0].status(), stranger.status()
	if len(ours.Nodes) != 3 || theirs.Cluster != "" {
		t.Errorf("the cluster has %+v, and the stranger %+v", ours, theirs)
	}
}

func TestTokensReloadAndARevokedOneStopsWaiting(t *testing.T) {
	t.Parallel()
	const added, misplaced = "a-token-that-was-added", "a-token-in-the-wrong-column"
	ctx := bounded(t)
	files, cfg, log := secured(t, added, misplaced)
	n := start(t, cfg)
	old := dial(t, n.Addr(), trusting(files), client.WithToken(must(auth.LoadToken(files.AdminToken))))
	waited := make(chan error, 1)
	go func() {
		_, err := old.Space("s").Rd(ctx, "never")
		waited <- err
	}()

	replace(t, files.Tokens, "worker "+added+" "+misplaced+"\n")
	log.await(t, "keeping the old tokens")
	check(t, old.Space("s").Out(ctx, 1))

	replace(t, files.Tokens, "worker "+added+" read:s\n")
	wantError(t, <-waited, "token is missing or wrong")
	space := dial(t, n.Addr(), trusting(files), client.WithToken(added)).Space("s")
	if count, err := space.Count(ctx, 1); count != 1 {
		t.Errorf("the new token counted %d, %v", count, err)
	}
	if err := space.Out(ctx, 2); !errors.Is(err, client.ErrDenied) {
		t.Errorf("a reader's out got %v", err)
	}
}

func TestCertificatesReloadWithoutARestart(t *testing.T) {
	t.Parallel()
	files, cfg, _ := secured(t)
	n := start(t, cfg)
	token := client.WithToken(must(auth.LoadToken(files.AdminToken)))
	trustedBy := func(f auth.Files) bool {
		conn, err := tls.Dial("tcp", n.Addr(), must(auth.ClientTLS(f.CA)))
		if err == nil {
			conn.Close()
		}
		return err == nil
	}
	next := must(auth.Generate(t.TempDir(), nil))
	if !trustedBy(files) || trustedBy(next) {
		t.Fatal("the node does not show its first certificate")
	}
	for to, from := range map[string]string{files.Cert: next.Cert, files.Key: next.Key, files.CA: next.CA} {
		replace(t, to, string(must(os.ReadFile(from))))
	}
	eventually(t, "the node showed its new certificate", func() bool { return trustedBy(next) })
	cfg.Join = []string{n.Addr()}
	check(t, dial(t, start(t, cfg).Addr(), trusting(next), token).Space("s").Out(bounded(t), 1))
}

func TestACertificateNearItsEndIsWarnedOfAndRenewedWithNoFailedCall(t *testing.T) {
	t.Parallel()
	keys := t.TempDir()
	var files auth.Files
	longAgo := time.Now().AddDate(0, 0, -820)
	synctest.Test(t, func(*testing.T) {
		time.Sleep(time.Until(longAgo)) // a bubble's clock starts in 2000
		files = must(auth.Generate(keys, nil))
	})
	log := new(logbook)
	n := start(t, Config{
		SecretFile: files.Secret, TokensFile: files.Tokens, TLSCert: files.Cert, TLSKey: files.Key, TLSCA: files.CA,
		Logger: log.logger(slog.LevelInfo),
	})
	token := client.WithToken(must(auth.LoadToken(files.AdminToken)))
	old := dial(t, n.Addr(), trusting(files), token).Space("s")
	log.await(t, "tsctl credentials --renew")

	_, expires, err := auth.Renew(keys, nil, keys)
	check(t, err)
	eventually(t, "the node showed the renewed certificate", func() bool {
		check(t, old.Out(bounded(t), 1))
		conn, err := tls.Dial("tcp", n.Addr(), must(auth.ClientTLS(files.CA)))
		check(t, err)
		defer conn.Close()
		return conn.ConnectionState().PeerCertificates[0].NotAfter.Unix() == expires.Unix()
	})
	if strings.Contains(log.String(), "keeping the old") {
		t.Errorf("the node found the files broken:\n%s", log)
	}
}
