package bootstrap

import (
	"os"
	"path/filepath"
	"testing"
	"time"
)

func TestABadConfigurationSaysWhatToChange(t *testing.T) {
	join := []string{"127.0.0.1:1"}
	for want, cfg := range map[string]Config{
		`--role is "boss"; it must be one of both, manager, server`: {Role: "boss"},

		`--sync is "never"`:                 {Sync: "never"},
		`--reads is "stale"`:                {Reads: "stale"},
		`--quorum is "all"`:                 {Quorum: "all"},
		`--consensus is "zab"`:              {Consensus: "zab"},
		"--max-bytes must be positive":      {MaxBytes: -1},
		"--failure-timeout is 1ms":          {FailureTimeout: time.Millisecond},
		"--failure-timeout is 1h":           {FailureTimeout: time.Hour},
		"--managers is 2":                   {Managers: 2},
		"--expect must be positive":         {Replicas: -1},
		"at most 512 nodes":                 {Expect: 513, Join: join},
		"more than --servers 2":             {Replicas: 3, Servers: 2},
		"--standby waits for tsctl join":    {Standby: true, Join: join},
		"--expect needs --join":             {Expect: 3},
		`--listen is "127.0.0.1:web"`:       {Listen: "127.0.0.1:web"},
		`--listen is "127.0.0.1:65536"`:     {Listen: "127.0.0.1:65536"},
		`--advertise is "127.0.0.1:0"`:      {Advertise: "127.0.0.1:0"},
		`--join has "127.0.0.1:99999"`:      {Join: []string{"127.0.0.1:99999"}},
		"http://127.0.0.1:1":                {Join: []string{"http://127.0.0.1:1"}},
		"commas only between addresses":     {Join: append(join, "")},
		"wildcard 0.0.0.0:7654":             {Listen: "0.0.0.0", Insecure: true},
		"wildcard :1":                       {Listen: ":1", Insecure: true},
		"wildcard [::]:7654":                {Advertise: "::"},
		"--tokens-file needs --secret-file": {TokensFile: "tokens"},
		"listening on 192.0.2.1:7654 needs": {Listen: "192.0.2.1"},
		"listening on db.example:1 needs":   {Listen: "db.example:1", SecretFile: "secret", TokensFile: "tokens"},
		"listening on :2 needs":             {Listen: ":2", Advertise: "localhost", SecretFile: "secret", TLSCert: "cert"},
	} {
		_, err := cfg.plan()
		wantError(t, err, want)
	}
}

func TestAddressesGetTheDefaultPort(t *testing.T) {
	for given, want := range map[string]string{
		"": "127.0.0.1:7654", "localhost": "localhost:7654", "::1": "[::1]:7654", "[::1]": "[::1]:7654", "[::1]:0": "[::1]:0",
	} {
		if p, err := (Config{Listen: given}).plan(); err != nil || p.Listen != want {
			t.Errorf("%q: got %+v, %v", given, p, err)
		}
	}
}

func TestANodeThatCannotStartSaysWhyAndHoldsNothing(t *testing.T) {
	busy := launch(t, Config{Standby: true})
	dir, file := t.TempDir(), filepath.Join(t.TempDir(), "file")
	check(t, os.WriteFile(file, []byte("short"), 0o600))
	const free = "127.0.0.1:0"
	for want, cfg := range map[string]Config{
		"choose another with --listen":   {Listen: busy.Addr(), DataDir: dir},
		"choose another with --data-dir": {Listen: free, DataDir: busy.dir.Path},
		"cannot make data directory":     {Listen: free, DataDir: filepath.Join(file, "below")},
		"cannot found a cluster":         {Listen: free, DataDir: dir, Role: "server"},
		"16 bytes":                       {Listen: free, DataDir: dir, SecretFile: file},
		"key":                            {Listen: free, DataDir: dir, TLSCert: file},
	} {
		_, err := Start(cfg)
		wantError(t, err, want)
	}
	launch(t, Config{DataDir: dir, Standby: true})

	_, err := StartCluster(bounded(t), 0, Config{})
	wantError(t, err, "at least one node")
}
