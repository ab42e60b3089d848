package clienttest

import (
	"bytes"
	"context"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

// Need returns the path of a program, and skips the test if there is none. CI
// installs them all, so there it fails the test.
func Need(t *testing.T, program string) string {
	t.Helper()
	path, err := exec.LookPath(program)
	if err != nil {
		lacking(t, err.Error())
	}
	return path
}

func lacking(t *testing.T, reason string) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatal(reason)
	}
	t.Skip(reason)
}

// NeedPython returns the real path of an interpreter that the client supports, and
// that has the modules.
func NeedPython(t *testing.T, program string, modules ...string) string {
	t.Helper()
	const probe = `
import importlib.util, sys
assert sys.version_info >= (3, 11), "it is older than 3.11"
for module in sys.argv[1:]:
    assert importlib.util.find_spec(module), "it lacks " + module
print(sys.executable)`
	output, err := exec.Command(Need(t, program), append([]string{"-c", probe}, modules...)...).CombinedOutput()
	if err != nil {
		lacking(t, program+" will not do: "+string(output))
	}
	return strings.TrimSpace(string(output))
}

// Run runs a program in dir to its end, and returns what it printed. Leading
// words of the form NAME=value are added to its environment, as in a shell.
func Run(t *testing.T, dir string, words ...string) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 3*Timeout)
	defer cancel()
	output, err := Command(ctx, dir, words...).CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", strings.Join(words, " "), err, output)
	}
	return string(output)
}

// Command prepares what Run runs.
func Command(ctx context.Context, dir string, words ...string) *exec.Cmd {
	environment := os.Environ()
	for strings.Contains(words[0], "=") {
		environment = append(environment, words[0])
		words = words[1:]
	}
	cmd := exec.CommandContext(ctx, words[0], words[1:]...)
	cmd.Dir, cmd.Env = dir, environment
	return cmd
}

// DependOn reads the files under each directory. Only then does go test know that a
// result is stale when one of them changes, since it does not see what programs read.
func DependOn(t *testing.T, dirs ...string) {
	t.Helper()
	for _, dir := range dirs {
		Check(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
			switch {
			case err != nil:
				return err
			case entry.Name() == "__pycache__":
				return fs.SkipDir
			case entry.Type().IsRegular():
				_, err = os.ReadFile(path)
			}
			return err
		}))
	}
}

// Tsctl runs the checkout's tsctl.
func Tsctl(t *testing.T, args ...string) string {
	t.Helper()
	return Run(t, "", append([]string{"go", "run", "tuplespace.example/tsd/cmd/tsctl"}, args...)...)
}

// PipInstall installs a package with no network, and returns the directory for
// PYTHONPATH, which is outside the checkout.
func PipInstall(t *testing.T, python, source string) string {
	t.Helper()
	target := filepath.Join(t.TempDir(), "site")
	Run(t, "", python, "-m", "pip", "install", "--no-index", "--no-build-isolation", "--no-cache-dir", "--target", target, source)
	return target
}

// NpmPack packs the package in a folder, and returns the archive's path.
func NpmPack(t *testing.T, folder string) string {
	t.Helper()
	dir := t.TempDir()
	return filepath.Join(dir, strings.TrimSpace(npm(t, folder, "pack", "--silent", "--pack-destination", dir)))
}

// NpmInstall installs a package with no network, in a new project outside the
// checkout, and returns that project's directory.
func NpmInstall(t *testing.T, source string) string {
	t.Helper()
	dir := t.TempDir()
	Check(t, os.WriteFile(filepath.Join(dir, "package.json"), []byte(`{"private": true}`), 0o600))
	npm(t, dir, "install", source)
	return dir
}

func npm(t *testing.T, dir string, args ...string) string {
	t.Helper()
	command := []string{
		"npm_config_cache=" + t.TempDir(), "npm_config_offline=true", "npm_config_audit=false", "npm_config_update_notifier=false",
		Need(t, "npm"),
	}
	return Run(t, dir, append(command, args...)...)
}

// Process is a program that is killed when its test ends. A test that has failed
// shows what the program wrote to its standard error.
type Process struct {
	Stdin  io.WriteCloser
	Stdout io.Reader
	cmd    *exec.Cmd
	wait   func() error
}

// Start starts cmd.
func Start(t *testing.T, cmd *exec.Cmd) *Process {
	t.Helper()
	p := &Process{cmd: cmd, wait: sync.OnceValue(cmd.Wait)}
	var stderr bytes.Buffer
	var err error
	cmd.Stderr = &stderr
	p.Stdin, err = cmd.StdinPipe()
	Check(t, err)
	p.Stdout, err = cmd.StdoutPipe()
	Check(t, err)
	Check(t, cmd.Start())
	t.Cleanup(func() {
		p.Kill()
		if t.Failed() && stderr.Len() > 0 {
			t.Logf("%s said:\n%s", cmd, stderr.Bytes()[max(stderr.Len()-4000, 0):])
		}
	})
	return p
}

// Kill ends the process, if it is still running.
func (p *Process) Kill() {
	_ = p.cmd.Process.Kill() // It fails only for a process that has ended.
	_ = p.wait()
}

// Wait waits for the process to end by itself, and returns how it ended.
func (p *Process) Wait() error { return p.wait() }
