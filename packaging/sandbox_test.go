//go:build release && linux

package packaging

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

// inOwnNetwork runs the test again in a network namespace that has no way out, and
// reports whether this is that run. The image is built first, where modules can be fetched.
func inOwnNetwork(t *testing.T) (*image, bool) {
	const variable = "PACKAGING_TEST_IMAGE"
	if root, config, inside := strings.Cut(os.Getenv(variable), "\n"); inside {
		img := decode[*image](t, config)
		img.root = root
		shell(t, ".", "ip link set lo up; ip link add hub type bridge; ip addr add 10.76.54.1/24 dev hub; ip link set hub up")
		return img, true
	}
	if os.Getuid() != 0 || exec.Command("unshare", "--net", "true").Run() != nil {
		t.Skip("this needs root, to make network namespaces")
	}
	t.Parallel()
	img := buildImage(t)
	config, err := json.Marshal(img)
	check(t, err)
	cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$", "-test.v", "-test.timeout=5m")
	cmd.Env = append(os.Environ(), variable+"="+img.root+"\n"+string(config))
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET, Pdeathsig: syscall.SIGKILL}
	output, err := cmd.CombinedOutput()
	if err != nil || !strings.Contains(string(output), "--- PASS") {
		t.Fatalf("%v\n%s", err, output)
	}
	t.Logf("%s", output)
	return nil, false
}

func eventually(t *testing.T, what string, try func() error) {
	t.Helper()
	deadline := time.Now().Add(2 * time.Minute)
	for err := try(); err != nil; err = try() {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s: %v", what, err)
		}
		time.Sleep(100 * time.Millisecond)
	}
}

// sandbox does the part of a container engine that tsd can tell: a root directory
// from the image, its user, a network namespace, and names that follow the addresses.
type sandbox struct {
	t          *testing.T
	img        *image
	containers []*container
	hosts      map[string]string // by name
	addresses  int
}

type container struct {
	name, root string
	args, env  []string
	ip         string
	process    *exec.Cmd
}

func newSandbox(t *testing.T, img *image) *sandbox {
	return &sandbox{t: t, img: img, hosts: map[string]string{}}
}

// create makes a container that others reach by name. Its /data outlives its restarts.
func (s *sandbox) create(name string, args, env []string) *container {
	c := &container{name: name, root: filepath.Join(s.t.TempDir(), "root"), args: args, env: slices.Concat(s.img.Config.Env, env)}
	shell(s.t, ".", `cp -al "$from" "$to"; mkdir -m 755 "$to/etc"`, "from="+s.img.root, "to="+c.root)
	s.containers = append(s.containers, c)
	s.t.Cleanup(func() {
		if s.t.Failed() {
			log, _ := os.ReadFile(c.root + ".log")
			s.t.Logf("%s:\n%s", name, log)
		}
	})
	return c
}

func (s *sandbox) command(ctx context.Context, c *container, path string, args ...string) *exec.Cmd {
	user := new(syscall.Credential)
	_, err := fmt.Sscanf(s.img.Config.User, "%d:%d", &user.Uid, &user.Gid)
	check(s.t, err)
	cmd := exec.CommandContext(ctx, path, args...)
	cmd.Dir, cmd.Env = "/", c.env
	cmd.SysProcAttr = &syscall.SysProcAttr{Chroot: c.root, Credential: user, Pdeathsig: syscall.SIGKILL}
	return cmd
}

// start runs a container's entry point, at an address that none has had.
func (s *sandbox) start(c *container) {
	s.addresses++
	c.ip = fmt.Sprint("10.76.54.", 10+s.addresses)
	s.hosts[c.name] = c.ip
	s.publishHosts()
	log, err := os.OpenFile(c.root+".log", os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	check(s.t, err)
	defer log.Close()
	process := s.command(s.t.Context(), c, s.img.Config.Entrypoint[0], slices.Concat(s.img.Config.Entrypoint[1:], c.args)...)
	process.Stderr, process.SysProcAttr.Cloneflags = log, syscall.CLONE_NEWNET
	check(s.t, process.Start())
	s.t.Cleanup(func() { _ = process.Wait() }) // the test's end has killed it, if it still ran
	c.process = process
	shell(s.t, ".", `
		ip link add $link type veth peer name eth0 netns $pid
		ip link set $link master hub up
		nsenter -t $pid -n sh -ec "ip link set lo up; ip addr add $ip/24 dev eth0; ip link set eth0 up"`,
		fmt.Sprint("link=pod", s.addresses), fmt.Sprint("pid=", process.Process.Pid), "ip="+c.ip)
}

func (s *sandbox) publishHosts() {
	var text strings.Builder
	for _, name := range slices.Sorted(maps.Keys(s.hosts)) {
		fmt.Fprintln(&text, s.hosts[name], name)
	}
	for _, c := range s.containers {
		path := filepath.Join(c.root, "etc/hosts")
		check(s.t, os.WriteFile(path+".new", []byte(text.String()), 0o644))
		check(s.t, os.Rename(path+".new", path))
	}
}

// stop requires a clean exit within the grace period.
func (s *sandbox) stop(c *container, grace time.Duration) {
	process := c.process
	check(s.t, process.Process.Signal(syscall.SIGTERM))
	defer time.AfterFunc(grace, func() { _ = process.Process.Kill() }).Stop()
	check(s.t, process.Wait())
}

// tsctl runs the image's own, with a container's files and variables.
func (s *sandbox) tsctl(c *container, args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(s.t.Context(), time.Minute)
	defer cancel()
	output, err := s.command(ctx, c, "/usr/local/bin/tsctl", args...).CombinedOutput()
	if err != nil {
		err = fmt.Errorf("tsctl %v: %w: %s", args, err, output)
	}
	return strings.TrimSpace(string(output)), err
}

// rollingRestart starts the containers, and then moves each to a new address while
// a client writes. flags are those that the client needs.
func (s *sandbox) rollingRestart(grace time.Duration, ready func(*container) error, flags ...string) {
	t := s.t
	for _, c := range s.containers {
		s.start(c)
	}
	flags = append(flags, "--server", strings.Join(slices.Sorted(maps.Keys(s.hosts)), ","))
	tsctl := func(args ...string) (string, error) { return s.tsctl(s.containers[0], slices.Concat(args, flags)...) }
	for _, c := range s.containers {
		eventually(t, c.name+" is ready", func() error { return ready(c) })
	}

	writing, stop := context.WithCancel(t.Context())
	defer stop()
	written, outcome := 0, make(chan error, 1)
	go func() {
		var err error
		for ; err == nil && writing.Err() == nil; written++ {
			_, err = tsctl("out", "job", strconv.Itoa(written))
			time.Sleep(50 * time.Millisecond)
		}
		outcome <- err
	}()
	for _, c := range slices.Backward(s.containers) {
		s.stop(c, grace)
		s.start(c)
		eventually(t, c.name+" is ready again", func() error { return ready(c) })
	}
	stop()
	check(t, <-outcome)

	count, err := tsctl("count", "job", "?int")
	check(t, err)
	equal(t, "the number of tuples", count, strconv.Itoa(written))
	_, err = tsctl("verify")
	check(t, err)
	status, err := tsctl("status", "--json")
	check(t, err)
	got := decode[struct {
		Survives int
		Nodes    []any
	}](t, status)
	if got.Survives != 1 || len(got.Nodes) != len(s.containers) {
		t.Errorf("the status is %s", status)
	}
	t.Logf("%d writes went through %d restarts", written, len(s.containers))
}
