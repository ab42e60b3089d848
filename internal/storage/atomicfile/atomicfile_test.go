package atomicfile

import (
	"io"
	"os"
	"path/filepath"
	"testing"
)

func TestANewFileReplacesTheOldOnlyWhenPublished(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "backup")
	for _, step := range []struct {
		text, want string
		publish    bool
	}{{"one", "one", true}, {"two", "one", false}, {"three", "three", true}} {
		f, err := Create(path)
		if err != nil {
			t.Fatal(err)
		}
		_, err = io.WriteString(f, step.text)
		if err == nil && step.publish {
			err = f.Publish()
		}
		f.Discard()
		got, _ := os.ReadFile(path)
		entries, _ := os.ReadDir(dir)
		if err != nil || string(got) != step.want || len(entries) != 1 {
			t.Errorf("after %q: the file holds %q among %v, and the error is %v", step.text, got, entries, err)
		}
	}
}
