package httpapi_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"tuplespace.example/tsd/internal/node/httpapi"
)

func TestAClientGeneratedFromTheOpenAPIDocumentDoesAJob(t *testing.T) {
	if testing.Short() {
		t.Skip("it builds oapi-codegen")
	}
	u, dir := visitor(t), t.TempDir()
	t.Parallel()
	check(t, os.CopyFS(dir, os.DirFS("testdata/generated")))
	check(t, os.WriteFile(filepath.Join(dir, "openapi.json"), httpapi.OpenAPI, 0o600))
	goCommand := func(args ...string) (string, error) {
		cmd := exec.CommandContext(t.Context(), "go", args...)
		cmd.Dir, cmd.Stderr = dir, t.Output()
		out, err := cmd.Output()
		return string(out), err
	}
	if _, err := goCommand("mod", "download"); err != nil {
		lacking(t, err)
	}
	_, err := goCommand("tool", "oapi-codegen", "-generate", "types,client", "-package", "main", "-o", "client.go", "openapi.json")
	check(t, err)
	out, err := goCommand("run", ".", "http://"+u.addr, u.space)
	want := "took [job 7]\nheld 1\nagain tx_ended\n"
	if out != want || err != nil {
		t.Errorf("the client said %q, and %v; want %q", out, err, want)
	}
	u.holds(`["done",49]`)
}
