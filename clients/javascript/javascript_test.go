// These tests run the JavaScript client's own, against real nodes, and install it as a user would.
package javascript_test

import (
	"context"
	"encoding/json"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"tuplespace.example/tsd/bootstrap"
	"tuplespace.example/tsd/internal/transport/auth"
)

const timeout = 3 * time.Minute

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// need skips the test for want of a program, except in CI, which installs them all.
func need(t *testing.T, programs ...string) {
	t.Helper()
	for _, program := range programs {
		_, err := exec.LookPath(program)
		if err != nil && os.Getenv("CI") == "" {
			t.Skip(err)
		}
		check(t, err)
	}
}

// startNode returns the address of a cluster of one.
func startNode(t *testing.T, cfg bootstrap.Config) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), timeout)
	defer cancel()
	cfg.Sync, cfg.FailureTimeout = "background", 5*time.Second
	cluster, err := bootstrap.StartCluster(ctx, 1, cfg)
	check(t, err)
	t.Cleanup(func() { _ = cluster.Close() })
	return cluster.Addrs()[0]
}

// run returns the output of a command that must succeed.
func run(t *testing.T, dir string, env []string, program string, args ...string) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), timeout)
	defer cancel()
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Dir, cmd.Env, cmd.WaitDelay = dir, append(os.Environ(), env...), time.Second
	var stderr strings.Builder
	cmd.Stderr = &stderr
	output, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s %s: %v\n%s%s", program, strings.Join(args, " "), err, output, &stderr)
	}
	return string(output)
}

// checkout copies the package to clients/javascript in a new directory, and returns
// that. Reading the files also tells go test that its cached result depends on them.
func checkout(t *testing.T) (root, folder string) {
	t.Helper()
	root = t.TempDir()
	folder = filepath.Join(root, "clients", "javascript")
	check(t, os.CopyFS(folder, os.DirFS(".")))
	return root, folder
}

func TestCallsAndWorkersKeepTheirPromises(t *testing.T) {
	t.Parallel()
	need(t, "node")
	keys, err := auth.Generate(t.TempDir(), nil)
	check(t, err)
	guarded := bootstrap.Config{SecretFile: keys.Secret, TokensFile: keys.Tokens, TLSCert: keys.Cert, TLSKey: keys.Key, TLSCA: keys.CA}
	env := []string{
		"TSD_ADDRESS=" + startNode(t, bootstrap.Config{}),
		"TSD_SMALL_ADDRESS=" + startNode(t, bootstrap.Config{MaxBytes: 1 << 20}),
		"TSD_GUARDED_ADDRESS=" + startNode(t, guarded),
		"TSD_KEYS=" + filepath.Dir(keys.CA),
	}
	_, folder := checkout(t)
	files, err := filepath.Glob("test/*.test.mjs")
	check(t, err)
	if len(files) == 0 {
		t.Fatal("there are no tests")
	}
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			t.Parallel()
			t.Log(run(t, folder, env, "node", "--test-reporter=spec", file))
		})
	}
}

// npm runs with no network, and with a cache of its own.
func npm(t *testing.T, dir string, args ...string) string {
	t.Helper()
	env := []string{"npm_config_cache=" + t.TempDir(), "npm_config_offline=true", "npm_config_audit=false", "npm_config_update_notifier=false"}
	return strings.TrimSpace(run(t, dir, env, "npm", args...))
}

// project returns a new directory in which the package is installed from the source.
func project(t *testing.T, source string) string {
	t.Helper()
	dir := t.TempDir()
	check(t, os.WriteFile(filepath.Join(dir, "package.json"), []byte(`{"private": true}`), 0o600))
	npm(t, dir, "install", source)
	installed := filepath.Join(dir, "node_modules", "tsd-client")
	got, want := readManifest(t, installed), readManifest(t, ".")
	if got.Version != want.Version {
		t.Errorf("version %s was installed; want %s", got.Version, want.Version)
	}
	_, err := os.Stat(filepath.Join(installed, got.Types))
	check(t, err)
	return dir
}

type manifest struct{ Version, Types string }

func readManifest(t *testing.T, dir string) (m manifest) {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(dir, "package.json"))
	check(t, err)
	check(t, json.Unmarshal(data, &m))
	return m
}

// runReadme runs the README's example, whose comments say what it prints.
func runReadme(t *testing.T, dir string) {
	t.Helper()
	readme, err := os.ReadFile("README.md")
	check(t, err)
	_, example, _ := strings.Cut(string(readme), "```js\n")
	example, _, _ = strings.Cut(example, "```")
	var want string
	for _, line := range regexp.MustCompile(`console\.log.* // (.*)`).FindAllStringSubmatch(example, -1) {
		want += line[1] + "\n"
	}
	example = strings.ReplaceAll(example, "127.0.0.1:7654", startNode(t, bootstrap.Config{}))
	got := run(t, dir, []string{"FORCE_COLOR=0"}, "node", "--input-type=module", "-e", example)
	if got != want || want == "" {
		t.Errorf("the README's example printed %q; want %q", got, want)
	}
}

func TestThePackedFileInstallsAndRunsTheReadme(t *testing.T) {
	t.Parallel()
	need(t, "node", "npm")
	_, folder := checkout(t)
	dir := project(t, filepath.Join(folder, npm(t, folder, "pack", "--silent")))
	check(t, os.RemoveAll(folder))
	runReadme(t, dir)
}

func TestAGitURLInstallsAndRunsTheReadme(t *testing.T) {
	t.Parallel()
	if testing.Short() {
		t.Skip("npm is slow")
	}
	need(t, "node", "npm", "git")
	root, _ := checkout(t)
	pointer, err := os.ReadFile("../../package.json")
	check(t, err)
	check(t, os.WriteFile(filepath.Join(root, "package.json"), pointer, 0o600))
	run(t, root, nil, "git", "init", "-q")
	run(t, root, nil, "git", "add", ".")
	run(t, root, nil, "git", "-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false", "commit", "-qm", "test")
	runReadme(t, project(t, "git+file://"+root))
}

func TestTheFolderInstallsAndRunsTheExampleWorker(t *testing.T) {
	t.Parallel()
	if testing.Short() {
		t.Skip("npm is slow")
	}
	need(t, "node", "npm")
	_, folder := checkout(t)
	dir, addr := project(t, folder), startNode(t, bootstrap.Config{})
	check(t, os.CopyFS(dir, os.DirFS("../../examples/javascript")))
	worker := exec.CommandContext(t.Context(), "node", "worker.mjs", addr)
	worker.Dir, worker.Stderr = dir, t.Output()
	check(t, worker.Start())
	t.Cleanup(func() { _ = worker.Wait() })

	post(t, addr, "out", `{"tuples": [["job", 2, ""], ["job", 9007199254740993, "é"]]}`)
	for _, tuple := range []string{`["result",9007199254740993,"É"]`, `["failed",["job",2,""],"there is no text"]`} {
		reply := post(t, addr, "rd", `{"timeout": "2m", "template": `+tuple+`}`)
		if !strings.Contains(reply, tuple) {
			t.Errorf("got %s; want %s", reply, tuple)
		}
	}
}

func post(t *testing.T, addr, route, body string) string {
	t.Helper()
	response, err := http.Post("http://"+addr+"/v1/spaces/jobs/"+route, "application/json", strings.NewReader(body))
	check(t, err)
	defer response.Body.Close()
	reply, err := io.ReadAll(response.Body)
	check(t, err)
	return string(reply)
}
