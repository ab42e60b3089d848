//go:build unix

package main

import (
	"bufio"
	"fmt"
	"io"
	"log"
	"log/slog"
	"os"
	"os/exec"
	"strings"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
	"github.com/spf13/pflag"

	"tuplespace.example/tsd/bootstrap"
)

// nodeProgram runs a node in a process of its own, so that a script can crash it.
const nodeProgram = "tsctl-test-node"

var quiet = slog.New(slog.DiscardHandler)

type nodesKey struct{}

func nodes(ts *testscript.TestScript) map[string]*exec.Cmd {
	return ts.Value(nodesKey{}).(map[string]*exec.Cmd)
}

// nodeMain prints the node's address, and runs until it is killed or its input ends.
func nodeMain() {
	cfg := bootstrap.Config{FailureTimeout: time.Second, Logger: slog.Default()}
	pflag.StringVar(&cfg.Listen, "listen", "127.0.0.1:0", "")
	pflag.StringVar(&cfg.DataDir, "data-dir", "", "")
	pflag.StringSliceVar(&cfg.Join, "join", nil, "")
	pflag.BoolVar(&cfg.Standby, "standby", false, "")
	pflag.StringVar(&cfg.Role, "role", "", "")
	pflag.StringVar(&cfg.Sync, "sync", "", "")
	keys := pflag.String("keys", "", "a directory that tsctl credentials wrote")
	pflag.Parse()
	dir := *keys
	if dir != "" {
		cfg.SecretFile, cfg.TokensFile = dir+"/secret", dir+"/tokens"
		cfg.TLSCert, cfg.TLSKey, cfg.TLSCA = dir+"/cert.pem", dir+"/key.pem", dir+"/ca.pem"
	}
	node, err := bootstrap.Start(cfg)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(node.Addr())
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin)
		log.Fatal("the test has gone")
	}()
	<-node.Done()
	if err := node.Err(); err != nil {
		log.Fatal(err)
	}
}

// start NAME FLAGS... starts a node on the directory NAME, and sets the variable
// NAME to its address.
func startNode(ts *testscript.TestScript, _ bool, args []string) {
	name := args[0]
	var logged strings.Builder
	cmd := exec.Command(nodeProgram, append([]string{"--data-dir", name}, args[1:]...)...)
	cmd.Dir, cmd.Stderr, cmd.Env = ts.MkAbs("."), &logged, append(os.Environ(), "GORACE=atexit_sleep_ms=0 halt_on_error=1")
	_, err := cmd.StdinPipe()
	ts.Check(err)
	output, err := cmd.StdoutPipe()
	ts.Check(err)
	ts.Check(cmd.Start())
	nodes(ts)[name] = cmd
	ts.Defer(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
		ts.Logf("log of %s:\n%s", name, logged.String())
	})
	addr, err := bufio.NewReader(output).ReadString('\n')
	ts.Check(err)
	ts.Setenv(name, strings.TrimSpace(addr))
}

// crash NAME... ends nodes at once, with SIGKILL.
func crashNode(ts *testscript.TestScript, _ bool, names []string) {
	for _, name := range names {
		ts.Check(nodes(ts)[name].Process.Kill())
	}
	for _, name := range names {
		_ = nodes(ts)[name].Wait()
	}
}

// exited NAME waits for a node to exit 0 by itself.
func nodeExited(ts *testscript.TestScript, _ bool, args []string) {
	cmd := nodes(ts)[args[0]]
	defer time.AfterFunc(scriptTimeout, func() { _ = cmd.Process.Kill() }).Stop()
	ts.Check(cmd.Wait())
}
