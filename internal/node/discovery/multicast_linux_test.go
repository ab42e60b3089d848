package discovery

import (
	"errors"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"

	"tuplespace.example/tsd/internal/transport/auth"
)

const (
	namespaceVariable = "TSD_TEST_IN_NAMESPACE"
	wiredIP           = "10.76.54.1"
)

// isolated reports whether the test is in a network namespace of its own. If it
// is not, it runs the test again in a new one.
func isolated(t *testing.T) bool {
	if os.Getenv(namespaceVariable) == t.Name() {
		if all, err := net.Interfaces(); err != nil || slices.ContainsFunc(all, func(i net.Interface) bool { return i.Flags&net.FlagUp != 0 }) {
			t.Fatalf("this is no new namespace: %v, %v", all, err)
		}
		ip := exec.Command("ip", "-batch", "-")
		ip.Stdin = strings.NewReader("link set lo up\nlink add near type veth peer name far\n" +
			"addr add " + wiredIP + "/24 dev near\nlink set near up\nlink set far up\n")
		if out, err := ip.CombinedOutput(); err != nil {
			t.Fatalf("%v: %s", err, out)
		}
		return true
	}
	t.Parallel()
	_, err := exec.LookPath("ip")
	var out []byte
	if err == nil {
		cmd := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$", "-test.timeout=1m", "-test.v")
		cmd.Env = append(os.Environ(), namespaceVariable+"="+t.Name())
		cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET}
		out, err = cmd.CombinedOutput()
	}
	if (errors.Is(err, exec.ErrNotFound) || errors.Is(err, os.ErrPermission)) && os.Getenv("CI") == "" {
		t.Skipf("a network namespace needs root and iproute2: %v", err)
	}
	if err != nil || !strings.Contains(string(out), "--- PASS: "+t.Name()) {
		t.Fatalf("%v\n%s", err, out)
	}
	return false
}

func TestMulticastFormsOneClusterForEachNameSecretAndInterface(t *testing.T) {
	if !isolated(t) {
		return
	}
	var all []*host
	var want []string
	for _, c := range [][3]string{
		{wiredIP, "blue", "one secret"}, {wiredIP, "blue", "another"}, {wiredIP, "blue", ""},
		{wiredIP, "green", "one secret"}, {"127.0.0.1", "blue", "one secret"},
	} {
		hosts, addrs := newHosts(t, c[0], 3)
		for _, h := range hosts {
			h.start(t, Config{Name: c[1], Secret: auth.Secret(c[2]), Expect: 3})
		}
		all, want = append(all, hosts...), append(want, slices.MinFunc(addrs, compareAddrs))
	}
	got := form(t, all...)
	slices.Sort(got)
	if !slices.Equal(got, slices.Sorted(slices.Values(want))) {
		t.Errorf("%v founded clusters, want %v", got, want)
	}
}

func TestMulticastShowsFormedClustersToFreshNodesPeersAndRivals(t *testing.T) {
	if !isolated(t) {
		return
	}
	hosts, addrs := newHosts(t, wiredIP, 3)
	for _, h := range hosts {
		h.start(t, Config{Name: "blue", Secret: auth.Secret("one secret"), Expect: 1})
	}
	hosts[0].Formed(testCluster, nil)
	founders := form(t, hosts[1])
	if founders != nil || hosts[0].Clash() != "" {
		t.Errorf("%v founded a cluster; clash: %q", founders, hosts[0].Clash())
	}
	hosts[2].Formed(0xabc, nil)
	eventually(t, "the peers to hear each other", func() bool {
		return slices.Equal(hosts[0].Heard(), addrs[1:2]) && slices.Equal(hosts[1].Heard(), addrs[:1])
	})
	eventually(t, "both to report the clash", func() bool {
		return strings.Contains(hosts[0].Clash(), "0abc, at "+addrs[2]) && hosts[2].Clash() != ""
	})
}
