package httpapi_test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"tuplespace.example/tsd/bootstrap"
)

// crampedDir, in the environment, makes the test binary a node with few descriptors.
const crampedDir = "TSD_TEST_CRAMPED_DIR"

// runCramped prints the address of a node, which runs until the input ends.
func runCramped(dir string) error {
	if err := syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Cur: 1024, Max: 1024}); err != nil {
		return err
	}
	node, err := bootstrap.Start(bootstrap.Config{Listen: "127.0.0.1:0", DataDir: dir, FailureTimeout: 2 * time.Second})
	if err != nil {
		return err
	}
	fmt.Println(node.Addr())
	_, _ = io.Copy(io.Discard, os.Stdin)
	return node.Close()
}

func TestCallersBeyondTheDescriptorsAreTurnedAwayAndTheNodeGoesOn(t *testing.T) {
	t.Parallel()
	const callers = 1100
	var own syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &own) != nil || own.Cur < 2*callers {
		t.Skipf("this process may open only %d files", own.Cur)
	}
	child := exec.Command(os.Args[0])
	child.Env, child.Stderr = append(os.Environ(), crampedDir+"="+t.TempDir()), os.Stderr
	stop, err := child.StdinPipe()
	check(t, err)
	output, err := child.StdoutPipe()
	check(t, err)
	check(t, child.Start())
	defer func() {
		stop.Close()
		if err := child.Wait(); err != nil {
			t.Errorf("the node ended with %v", err)
		}
	}()
	addr, err := bufio.NewReader(output).ReadString('\n')
	check(t, err)
	u := user{t: t, addr: strings.TrimSpace(addr), space: "jobs"}
	eventually(t, "the node is ready", func() bool { return u.get("/readyz").status == 200 })

	const body = `{"template": ["job"], "timeout": "1h"}`
	replies := make(chan string, callers)
	for range callers {
		conn, err := net.Dial("tcp", u.addr)
		check(t, err)
		defer conn.Close()
		fmt.Fprintf(conn, "POST /v1/spaces/jobs/rd HTTP/1.0\r\nContent-Length: %d\r\n\r\n%s", len(body), body)
		go func() {
			text, _ := io.ReadAll(conn)
			replies <- string(text)
		}()
	}
	// The user's own connection has been open since before the crowd.
	waiting := 0
	eventually(t, "each caller waits or has been answered", func() bool {
		waiting = u.get("").ok().Waiters
		return waiting+len(replies) == callers
	})
	counted := u.metric("tsd_connections")
	if waiting < 700 || waiting > 768 || counted < float64(waiting) {
		t.Errorf("%d callers wait, on %.0f connections; want about three quarters of the descriptors", waiting, counted)
	}
	for range callers - waiting {
		text := <-replies
		if !strings.Contains(text, " 503 ") || !strings.Contains(text, "ulimit -n") {
			t.Fatalf("a caller was turned away with %q", text)
		}
	}
	for path, want := range map[string]string{"/healthz": " 200 ", "/readyz": " 503 "} {
		conn, err := net.Dial("tcp", u.addr)
		check(t, err)
		defer conn.Close()
		fmt.Fprintf(conn, "GET %s HTTP/1.0\r\n\r\n", path)
		text, _ := io.ReadAll(conn)
		if !strings.Contains(string(text), want) {
			t.Errorf("%s gives %q", path, text)
		}
	}

	joiner, err := bootstrap.Start(bootstrap.Config{Listen: "127.0.0.1:0", DataDir: t.TempDir(), Join: []string{u.addr}})
	check(t, err)
	defer joiner.Close()
	eventually(t, "another node has joined", func() bool { return u.at(joiner.Addr()).get("/readyz").status == 200 })
	u.put(`["job"]`)
	for range waiting {
		text := <-replies
		if !strings.Contains(text, `["job"]`) {
			t.Fatalf("a caller that waited got %q", text)
		}
	}
}
