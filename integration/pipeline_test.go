//go:build linux

package integration

import (
	"crypto/sha256"
	"flag"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/integration/internal/testcluster"
	"tuplespace.example/tsd/tuplespace"
)

var wholeGoroot = flag.Bool("whole-goroot", false, "checksum every file of the Go distribution, not only those of src/net")

// checksumScript prints a file's checksum, with the job from its input as its name.
// The first run that can make the directory $STALL never ends.
const checksumScript = `set -e
sum=$(sha256sum < "$1")
[ -n "$STALL" ] && mkdir "$STALL" 2> /dev/null && sleep 600
read -r job
printf '["sum", %s, "%s"]\n' "$job" "${sum%% *}"
`

func TestAPipelineChecksumsEveryFileOnceThroughKillsAndMissingFiles(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	root := goroot(t)
	want := checksums(t, root)
	missing := []string{dir + "/late one", dir + "/late\ntwo", dir + "/late \xff"}
	must(t, os.WriteFile(dir+"/checksum.sh", []byte(checksumScript), 0o600))
	must(t, os.WriteFile(dir+"/missing", []byte(strings.Join(missing, "\x00")+"\x00"), 0o600))

	c := testcluster.New(t)
	nodes := c.Form(3)
	s := c.Client().Space("default")
	succeed := func(command string) string {
		t.Helper()
		status, output := c.Shell(command).Wait()
		if status != 0 {
			t.Fatalf("%s exited %d:\n%s", command, status, output)
		}
		return output
	}
	succeed(fmt.Sprintf(`{ cat '%s/missing'; find '%s/' -type f -print0; } | tsctl import --null --tag checksum`, dir, root))
	work := fmt.Sprintf(`exec tsctl work checksum '?string' --parallel 4 --drain --max-attempts 4 --job-timeout 1m --lease 3s `+
		`--output tuples --expand -- sh '%s/checksum.sh' {1}`, dir)
	// The first worker sits on a job, so the work cannot end before the kills.
	workers := []*testcluster.Process{c.Shell(fmt.Sprintf("export STALL='%s/stalled'; %s", dir, work))}
	testcluster.Await(t, "the first worker to stall", func() error {
		_, err := os.Stat(dir + "/stalled")
		return err
	})
	workers = append(workers, c.Shell(work), c.Shell(work))

	awaitSums(t, s, len(want)/4)
	workers[0].Kill()
	v := c.View(nodes[0])
	c.At(v.Addr(v.Buckets[v.BucketOf("default")].Primary)).Kill()
	awaitSums(t, s, len(want))
	gaveUp := 0
	for _, w := range workers[1:] {
		status, output := w.Wait()
		if status > 1 || (status == 1) != strings.Contains(output, `moved to ("failed"`) {
			t.Fatalf("a worker exited %d:\n%s", status, output)
		}
		gaveUp += status
	}
	if gaveUp == 0 {
		t.Error("no worker's status says that it gave up")
	}

	for _, name := range missing {
		must(t, os.WriteFile(name, []byte(name), 0o600))
		want[name] = fmt.Sprintf("%x", sha256.Sum256([]byte(name)))
	}
	wantText(t, succeed(`tsctl retry checksum '?'`), "retried 3 jobs")
	wantText(t, succeed(work), "3 jobs done, 0 given up")
	got := readSums(t, s)
	if !maps.Equal(got, want) {
		t.Errorf("there are %d checksums of %d files, or some are wrong", len(got), len(want))
	}
	t.Logf("%d files", len(got))
}

func goroot(t *testing.T) string {
	out, err := exec.Command("go", "env", "GOROOT").Output()
	must(t, err)
	root, err := filepath.EvalSymlinks(strings.TrimSpace(string(out)))
	must(t, err)
	if *wholeGoroot {
		return root
	}
	return filepath.Join(root, "src", "net")
}

func checksums(t *testing.T, root string) map[string]string {
	sums := map[string]string{}
	must(t, filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		data, err := os.ReadFile(path)
		sums[path] = fmt.Sprintf("%x", sha256.Sum256(data))
		return err
	}))
	return sums
}

// awaitSums waits in steps, since each wait has a time limit.
func awaitSums(t *testing.T, s *client.Space, want int) {
	t.Helper()
	for n := 0; n < want; {
		step := min(n+200, want)
		testcluster.Await(t, fmt.Sprint(step, " checksums"), func() (err error) {
			n, err = s.Count(bounded(t), "sum", tuplespace.Rest)
			if err == nil && n < step {
				err = fmt.Errorf("there are %d", n)
			}
			return err
		})
	}
}

// readSums requires the space to hold nothing but one result for each file.
func readSums(t *testing.T, s *client.Space) map[string]string {
	sums := map[string]string{}
	for m, err := range s.WithState(client.AnyState).All(bounded(t), tuplespace.Rest) {
		must(t, err)
		var job []any
		var sum string
		if m.Tuple[0] != "sum" || m.Tuple.Scan(nil, &job, &sum) != nil {
			t.Fatalf("%v is left over", m.Tuple)
		}
		name := fmt.Sprintf("%s", job[1]) // a string or bytes
		if sums[name] != "" {
			t.Fatalf("%q has two results", name)
		}
		sums[name] = sum
	}
	return sums
}
