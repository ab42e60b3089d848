//go:build release && linux

package packaging

import (
	"encoding/json"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"path/filepath"
	"strings"
	"testing"
)

// Checking types takes seconds where a cold build takes a minute, and finds what
// breaks a port: a missing file, system call or field.
func TestEveryTargetTypeChecks(t *testing.T) {
	for target, packages := range map[string]string{
		"linux/amd64": "./...", "linux/arm64": "./...", "darwin/amd64": "./...", "darwin/arm64": "./...",
		"windows/amd64": "./tuplespace ./client ./cmd/tsctl",
	} {
		t.Run(target, func(t *testing.T) {
			t.Parallel()
			if err := typeCheck(t, target, packages); err != nil {
				t.Error(err)
			}
		})
	}
}

func TestTheTypeCheckFindsThatTheServerIsNotForWindows(t *testing.T) {
	t.Parallel()
	if typeCheck(t, "windows/amd64", "./cmd/tsd") == nil {
		t.Error("it found nothing")
	}
}

// listed is a package as go list describes it.
type listed struct {
	ImportPath, Dir string
	GoFiles         []string
	ImportMap       map[string]string
	Module          struct{ Main bool }
}

type importer func(path string) *types.Package

func (i importer) Import(path string) (*types.Package, error) { return i(path), nil }

// typeCheck returns the first error in this module's code, or in the declarations
// of the code that it imports.
func typeCheck(t *testing.T, target, packages string) error {
	os, arch, _ := strings.Cut(target, "/")
	list := shell(t, "..", "go list -deps -json=ImportPath,Dir,GoFiles,ImportMap,Module "+packages, "GOOS="+os, "GOARCH="+arch, "CGO_ENABLED=0")
	positions := token.NewFileSet()
	checked := map[string]*types.Package{"unsafe": types.Unsafe}
	for decoder := json.NewDecoder(strings.NewReader(list)); decoder.More(); {
		var p listed
		check(t, decoder.Decode(&p))
		if checked[p.ImportPath] != nil {
			continue
		}
		var files []*ast.File
		for _, name := range p.GoFiles {
			file, err := parser.ParseFile(positions, filepath.Join(p.Dir, name), nil, parser.SkipObjectResolution)
			check(t, err)
			files = append(files, file)
		}
		config := types.Config{
			IgnoreFuncBodies: !p.Module.Main, Sizes: types.SizesFor("gc", arch),
			Importer: importer(func(path string) *types.Package {
				if vendored, ok := p.ImportMap[path]; ok {
					path = vendored
				}
				return checked[path] // go list puts a package after its imports
			}),
		}
		var err error
		checked[p.ImportPath], err = config.Check(p.ImportPath, positions, files, nil)
		if err != nil {
			return err
		}
	}
	return nil
}
