// Package clienttest gives the tests of the clients in other languages a cluster
// whose nodes can be killed, and runs their programs. It knows nothing of any one
// client.
package clienttest

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"tuplespace.example/tsd/bootstrap"
	"tuplespace.example/tsd/internal/transport/auth"
)

// Timeout bounds every wait. It is generous, since only a failing test reaches it.
const Timeout = 2 * time.Minute

// nodeVariable makes the test binary a node. It holds the node's nodeConfig.
const nodeVariable = "CLIENTTEST_NODE"

type nodeConfig struct {
	DataDir string
	Join    []string
}

// Main is the TestMain of a package that calls StartCluster.
func Main(m *testing.M) {
	config := os.Getenv(nodeVariable)
	if config == "" {
		m.Run()
		return
	}
	if err := serve(config); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

// serve runs a node until its input ends, so that it cannot outlive the test.
func serve(text string) error {
	var config nodeConfig
	if err := json.Unmarshal([]byte(text), &config); err != nil {
		return err
	}
	node, err := bootstrap.Start(bootstrap.Config{
		Listen: "127.0.0.1:0", DataDir: config.DataDir, Join: config.Join, FailureTimeout: time.Second,
	})
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(context.Background(), Timeout)
	defer cancel()
	if err := node.Ready(ctx); err != nil {
		return err
	}
	fmt.Println(node.Addr())
	_, err = io.Copy(io.Discard, os.Stdin)
	return err
}

// StartNode returns the address of a cluster of one, in the test's own process.
func StartNode(t *testing.T, cfg bootstrap.Config) (addr string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), Timeout)
	defer cancel()
	cfg.Sync, cfg.FailureTimeout = "background", 5*time.Second
	cluster, err := bootstrap.StartCluster(ctx, 1, cfg)
	Check(t, err)
	t.Cleanup(func() { Check(t, cluster.Close()) })
	return cluster.Addrs()[0]
}

// StartGuardedNode is StartNode with TLS and tokens. keys is the directory of its
// credentials, as tsctl credentials writes them.
func StartGuardedNode(t *testing.T) (addr, keys string) {
	t.Helper()
	files, err := auth.Generate(t.TempDir(), nil)
	Check(t, err)
	cfg := bootstrap.Config{SecretFile: files.Secret, TokensFile: files.Tokens, TLSCert: files.Cert, TLSKey: files.Key, TLSCA: files.CA}
	return StartNode(t, cfg), filepath.Dir(files.CA)
}

// Cluster is three nodes, each in a process of its own.
type Cluster struct {
	// Addrs has the nodes' addresses. The first is the victim's.
	Addrs  []string
	victim *Process
}

// StartCluster returns a cluster that can survive the loss of a node.
func StartCluster(t *testing.T) *Cluster {
	t.Helper()
	c := &Cluster{}
	c.victim = c.addNode(t)
	c.addNode(t)
	c.addNode(t)
	Await(t, "the cluster to be able to lose a node", func() bool {
		var status struct{ Survives int }
		return get(c.Addrs[0], "/v1/status", &status) && status.Survives > 0
	})
	return c
}

func (c *Cluster) addNode(t *testing.T) *Process {
	t.Helper()
	self, err := os.Executable()
	Check(t, err)
	config, err := json.Marshal(nodeConfig{DataDir: t.TempDir(), Join: c.Addrs})
	Check(t, err)
	cmd := exec.Command(self)
	cmd.Env = append(os.Environ(), nodeVariable+"="+string(config))
	node := Start(t, cmd)
	addr, err := bufio.NewReader(node.Stdout).ReadString('\n')
	Check(t, err)
	c.Addrs = append(c.Addrs, strings.TrimSpace(addr))
	return node
}

// Description is a part of what a node says of a space.
type Description struct {
	Waiters  int
	Primary  string
	Replicas []string
}

// Describe asks a node that is never killed about a space.
func (c *Cluster) Describe(t *testing.T, space string) (d Description) {
	t.Helper()
	Await(t, "a description of "+space, func() bool {
		return get(c.Addrs[1], "/v1/spaces/"+url.PathEscape(space), &d)
	})
	return d
}

// SpaceOnVictim returns a name that starts with prefix, of a space that has the
// victim for its primary and a copy on every node.
func (c *Cluster) SpaceOnVictim(t *testing.T, prefix string) (name string) {
	t.Helper()
	n := 0
	Await(t, "a space whose primary is the victim", func() bool {
		n++
		name = fmt.Sprint(prefix, "-", n)
		d := c.Describe(t, name)
		return d.Primary == c.Addrs[0] && len(d.Replicas) == len(c.Addrs)
	})
	return name
}

// KillVictim ends the first node with SIGKILL. A client that uses the first
// address that it is given loses its own node as well as the primary.
func (c *Cluster) KillVictim() { c.victim.Kill() }

func get(addr, path string, reply any) bool {
	web := http.Client{Timeout: Timeout}
	response, err := web.Get("http://" + addr + path)
	if err != nil {
		return false
	}
	defer response.Body.Close()
	return response.StatusCode == http.StatusOK && json.NewDecoder(response.Body).Decode(reply) == nil
}

// Await fails the test unless done soon returns true.
func Await(t *testing.T, what string, done func() bool) {
	t.Helper()
	deadline := time.Now().Add(Timeout)
	for !done() {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
		time.Sleep(20 * time.Millisecond)
	}
}

// Check fails the test if there is an error.
func Check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
