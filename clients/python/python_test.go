// Package python_test runs the Python client's own tests, and installs it.
package python_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"tuplespace.example/tsd/bootstrap"
	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/clients/internal/clienttest"
)

// pytest runs one file. The tests learn of their node from the variables.
func pytest(t *testing.T, file string, variables ...string) {
	t.Helper()
	command := append(variables, clienttest.Need(t, "pytest"), "-q", "-p", "no:cacheprovider", "--durations=3", file)
	t.Log(clienttest.Run(t, "", command...))
}

func TestThePackageKeepsItsPromises(t *testing.T) {
	t.Parallel()
	clienttest.DependOn(t, "src", "tests")
	files, err := filepath.Glob("tests/test_*.py")
	if err != nil || len(files) == 0 {
		t.Fatalf("there are no tests: %v", err)
	}
	addr := clienttest.StartNode(t, bootstrap.Config{})
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			t.Parallel()
			switch filepath.Base(file) {
			case "test_access.py":
				guarded, keys := clienttest.StartGuardedNode(t)
				pytest(t, file, "TEST_NODE="+guarded, "TEST_KEYS="+keys)
			case "test_connecting.py":
				pytest(t, file, "TEST_NODE="+addr, "TEST_OTHER_NODE="+clienttest.StartNode(t, bootstrap.Config{}))
			case "test_full.py":
				pytest(t, file, "TEST_NODE="+clienttest.StartNode(t, bootstrap.Config{MaxBytes: 4 << 20}))
			default:
				pytest(t, file, "TEST_NODE="+addr)
			}
		})
	}
}

func TestThePackageInstallsWithNoNetwork(t *testing.T) {
	if testing.Short() {
		t.Skip("pip is slow to start")
	}
	t.Parallel()
	python := clienttest.NeedPython(t, "python3", "pip")
	clienttest.DependOn(t, "src", "backend")
	sources := map[string]func(*testing.T) string{
		"folder": func(*testing.T) string { return "." },
		"wheel":  func(t *testing.T) string { return build(t, python, "wheel") },
		"sdist":  func(t *testing.T) string { return build(t, python, "sdist") },
		"git":    commitToNewRepository,
	}
	for name, source := range sources {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			site := clienttest.PipInstall(t, python, source(t))
			const script = `import importlib.metadata as m, tsd; print(tsd.aio.__file__, *m.files("tsd"))`
			output := clienttest.Run(t, t.TempDir(), "PYTHONPATH="+site, python, "-c", script)
			if !strings.HasPrefix(output, site) || !strings.Contains(output, "tsd/py.typed") {
				t.Errorf("the package in %s is not whole: %s", site, output)
			}
		})
	}
}

func build(t *testing.T, python, kind string) (file string) {
	dir := t.TempDir()
	script := "import backend, sys; print(backend.build_" + kind + "(sys.argv[1]), end='')"
	return filepath.Join(dir, clienttest.Run(t, "backend", python, "-B", "-c", script, dir))
}

// commitToNewRepository lets the test see what has not been committed yet.
func commitToNewRepository(t *testing.T) (url string) {
	git := clienttest.Need(t, "git")
	dir := t.TempDir()
	clienttest.Check(t, os.CopyFS(filepath.Join(dir, "clients", "python"), os.DirFS(".")))
	clienttest.Run(t, dir, git, "init")
	clienttest.Run(t, dir, git, "add", ".")
	clienttest.Run(t, dir, git, "-c", "user.name=test", "-c", "user.email=test@example.com", "commit", "-m", "Copy")
	return "git+file://" + dir + "#subdirectory=clients/python"
}

func TestTheExamplesOfTheReadmePrintWhatTheySay(t *testing.T) {
	t.Parallel()
	python := clienttest.NeedPython(t, "python3")
	clienttest.DependOn(t, "src")
	readme, err := os.ReadFile("README.md")
	clienttest.Check(t, err)
	examples := regexp.MustCompile("(?s)```python\n(.*?)```").FindAllStringSubmatch(string(readme), -1)
	if len(examples) == 0 {
		t.Fatal("the README has no example")
	}
	addr := clienttest.StartNode(t, bootstrap.Config{})
	for _, example := range examples {
		want := regexp.MustCompile(`print\(.*  # (.*\n)`).FindStringSubmatch(example[1])[1]
		script := strings.ReplaceAll(example[1], "127.0.0.1:7654,127.0.0.1:7655", addr)
		got := clienttest.Run(t, "", "PYTHONPATH=src", python, "-X", "dev", "-c", script)
		if got != want {
			t.Errorf("the example printed %q, and not %q:\n%s", got, want, script)
		}
	}
}

func TestTheExampleWorkerDoesItsJobsAndSetsABadOneAside(t *testing.T) {
	t.Parallel()
	python := clienttest.NeedPython(t, "python3")
	clienttest.DependOn(t, "src", "../../examples/python")
	addr := clienttest.StartNode(t, bootstrap.Config{})
	c, err := client.Dial(t.Context(), []string{addr})
	clienttest.Check(t, err)
	defer c.Close()
	jobs := c.Space("jobs")
	clienttest.Check(t, jobs.Out(t.Context(), "job", 1, ""))
	clienttest.Check(t, jobs.Out(t.Context(), "job", 2, "é"))
	clienttest.Start(t, clienttest.Command(t.Context(), "", "PYTHONPATH=src", python, "../../examples/python/worker.py", addr))
	for _, want := range [][]any{{"result", 2, "É"}, {"failed", []any{"job", 1, ""}, "ValueError: there is no text"}} {
		found, err := jobs.Read(t.Context(), 1, clienttest.Timeout, want...)
		if len(found) == 0 {
			t.Fatalf("there is no %v: %v", want, err)
		}
	}
}
