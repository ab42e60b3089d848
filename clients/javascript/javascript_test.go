// These tests run the JavaScript client's own, against real nodes, and install it as a user would.
package javascript_test

import (
	"encoding/json"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"tuplespace.example/tsd/bootstrap"
	"tuplespace.example/tsd/clients/internal/clienttest"
)

// checkout copies the package to clients/javascript in a new directory, and returns
// that. Reading the files also tells go test that its cached result depends on them.
func checkout(t *testing.T) (root, folder string) {
	t.Helper()
	root = t.TempDir()
	folder = filepath.Join(root, "clients", "javascript")
	clienttest.Check(t, os.CopyFS(folder, os.DirFS(".")))
	return root, folder
}

func TestCallsAndWorkersKeepTheirPromises(t *testing.T) {
	t.Parallel()
	clienttest.Need(t, "node")
	guarded, keys := clienttest.StartGuardedNode(t)
	command := []string{
		"TSD_ADDRESS=" + clienttest.StartNode(t, bootstrap.Config{}),
		"TSD_SMALL_ADDRESS=" + clienttest.StartNode(t, bootstrap.Config{MaxBytes: 1 << 20}),
		"TSD_GUARDED_ADDRESS=" + guarded,
		"TSD_KEYS=" + keys,
		"node", "--test-reporter=spec",
	}
	_, folder := checkout(t)
	files, err := filepath.Glob("test/*.test.mjs")
	clienttest.Check(t, err)
	if len(files) == 0 {
		t.Fatal("there are no tests")
	}
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			t.Parallel()
			t.Log(clienttest.Run(t, folder, append(slices.Clone(command), file)...))
		})
	}
}

// project returns a new directory in which the package is installed from the source.
func project(t *testing.T, source string) string {
	t.Helper()
	dir := clienttest.NpmInstall(t, source)
	installed := filepath.Join(dir, "node_modules", "tsd-client")
	got, want := readManifest(t, installed), readManifest(t, ".")
	if got.Version != want.Version {
		t.Errorf("version %s was installed; want %s", got.Version, want.Version)
	}
	_, err := os.Stat(filepath.Join(installed, got.Types))
	clienttest.Check(t, err)
	return dir
}

type manifest struct{ Version, Types string }

func readManifest(t *testing.T, dir string) (m manifest) {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(dir, "package.json"))
	clienttest.Check(t, err)
	clienttest.Check(t, json.Unmarshal(data, &m))
	return m
}

// runReadme runs the README's example, whose comments say what it prints.
func runReadme(t *testing.T, dir string) {
	t.Helper()
	readme, err := os.ReadFile("README.md")
	clienttest.Check(t, err)
	_, example, _ := strings.Cut(string(readme), "```js\n")
	example, _, _ = strings.Cut(example, "```")
	var want string
	for _, line := range regexp.MustCompile(`console\.log.* // (.*)`).FindAllStringSubmatch(example, -1) {
		want += line[1] + "\n"
	}
	example = strings.ReplaceAll(example, "127.0.0.1:7654", clienttest.StartNode(t, bootstrap.Config{}))
	got := clienttest.Run(t, dir, "FORCE_COLOR=0", "node", "--input-type=module", "-e", example)
	if got != want || want == "" {
		t.Errorf("the README's example printed %q; want %q", got, want)
	}
}

func TestThePackedFileInstallsAndRunsTheReadme(t *testing.T) {
	t.Parallel()
	_, folder := checkout(t)
	dir := project(t, clienttest.NpmPack(t, folder))
	clienttest.Check(t, os.RemoveAll(folder))
	runReadme(t, dir)
}

func TestAGitURLInstallsAndRunsTheReadme(t *testing.T) {
	t.Parallel()
	if testing.Short() {
		t.Skip("npm is slow")
	}
	clienttest.Need(t, "git")
	root, _ := checkout(t)
	pointer, err := os.ReadFile("../../package.json")
	clienttest.Check(t, err)
	clienttest.Check(t, os.WriteFile(filepath.Join(root, "package.json"), pointer, 0o600))
	clienttest.Run(t, root, "git", "init", "-q")
	clienttest.Run(t, root, "git", "add", ".")
	clienttest.Run(t, root, "git", "-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false", "commit", "-qm", "test")
	runReadme(t, project(t, "git+file://"+root))
}

func TestTheFolderInstallsAndRunsTheExampleWorker(t *testing.T) {
	t.Parallel()
	if testing.Short() {
		t.Skip("npm is slow")
	}
	_, folder := checkout(t)
	dir, addr := project(t, folder), clienttest.StartNode(t, bootstrap.Config{})
	clienttest.Check(t, os.CopyFS(dir, os.DirFS("../../examples/javascript")))
	clienttest.Start(t, clienttest.Command(t.Context(), dir, "node", "worker.mjs", addr))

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
	clienttest.Check(t, err)
	defer response.Body.Close()
	reply, err := io.ReadAll(response.Body)
	clienttest.Check(t, err)
	return string(reply)
}
