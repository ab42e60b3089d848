package bootstrap

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"os/exec"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
)

const module = "tuplespace.example/tsd/"

// imports returns all that each of the module's packages pulls in, by its path in
// the module or its full path outside.
func imports(t *testing.T) map[string][]string {
	// go test does not see what go list reads. Listing the tree ends a cached pass.
	check(t, filepath.WalkDir("..", func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Name() == ".git" {
			return fs.SkipDir
		}
		return err
	}))
	out, err := exec.Command("go", "list", "-e", "-f", `{{.ImportPath}} {{join .Deps " "}}`, module+"...").Output()
	check(t, err)
	all := map[string][]string{}
	for line := range strings.Lines(strings.ReplaceAll(string(out), module, "")) {
		fields := strings.Fields(line)
		all[fields[0]] = fields[1:]
	}
	return all
}

func within(pkg string, roots ...string) bool {
	return slices.ContainsFunc(roots, func(root string) bool { return pkg == root || strings.HasPrefix(pkg, root+"/") })
}

func foreign(pkg string) bool {
	first, _, _ := strings.Cut(pkg, "/")
	return strings.Contains(first, ".")
}

func TestImportsPointOneWay(t *testing.T) {
	all := imports(t)
	// A package pulls in nothing from its own layer or from those above.
	layers := [][]string{
		{"cmd/tsd", "cmd/tsctl"},
		{"bootstrap"},
		{"internal/node/driver", "internal/node/httpapi"},
		{"internal/dataplane/server"},
		{"internal/dataplane/replica", "manager"},
		{"internal/dataplane/executor"},
		{"internal/dataplane/store", "paxos"},
		{"internal/protocol/wire", "internal/dataplane/store/bag", "internal/storage/wal"},
		{"internal/protocol/view", "tuplespace"},
		{"internal/protocol/codec", "internal/protocol/tuplecodec", "internal/storage/vfs"},
	}
	var above []string
	for _, layer := range layers {
		above = append(above, layer...)
		for _, pkg := range layer {
			if len(all[pkg]) == 0 {
				t.Errorf("there is no package %s", pkg)
			}
			for _, dep := range all[pkg] {
				if slices.Contains(above, dep) {
					t.Errorf("%s pulls in %s", pkg, dep)
				}
			}
		}
	}

	serverSide := []string{"paxos", "internal/storage/wal", "internal/storage/vfs", "internal/dataplane/store", "internal/transport/portmux", "github.com/hashicorp", "go.etcd.io", "github.com/prometheus"}
	for pkg, unwanted := range map[string]func(string) bool{
		"tuplespace": foreign,
		"client": func(dep string) bool {
			return within(dep, serverSide...) || foreign(dep) && !within(dep, "github.com/cespare/xxhash", "golang.org/x/sys")
		},
		"cmd/tsctl": func(dep string) bool { return within(dep, serverSide...) },
	} {
		i := slices.IndexFunc(all[pkg], unwanted)
		if i >= 0 || len(all[pkg]) == 0 {
			t.Errorf("%s pulls in %v", pkg, all[pkg][max(i, 0):i+1])
		}
	}
}

var purePackages = []string{
	"internal/protocol/codec", "internal/protocol/tuplecodec", "internal/protocol/view", "internal/protocol/wire",
	"internal/dataplane/store/bag", "internal/dataplane/store", "internal/dataplane/executor",
	"internal/dataplane/replica", "internal/dataplane/server", "internal/rpc/retry",
	"manager", "manager/internal/placement", "paxos/multipaxos",
}

func TestPurePackagesHaveNoGoroutinesSocketsClocksOrGlobalRandomness(t *testing.T) {
	for _, pkg := range purePackages {
		files := must(filepath.Glob(filepath.Join("..", pkg, "*.go")))
		if len(files) == 0 {
			t.Errorf("there is no package %s", pkg)
		}
		for _, name := range files {
			if !strings.HasSuffix(name, "_test.go") {
				for _, impurity := range impurities(name, nil) {
					t.Errorf("%s has %s", name, impurity)
				}
			}
		}
	}
}

func TestImpuritiesAreFound(t *testing.T) {
	const source = `package p; import ("net/http"; "time"; "math/rand/v2"); func f() { go time.Sleep(time.Second); rand.IntN(2); rand.New(nil); select {} }`
	got := fmt.Sprint(impurities("p.go", source))
	if got != "[net/http go time.Sleep rand.IntN select]" {
		t.Errorf("found %s", got)
	}
}

var (
	impureImports = []string{"net", "os", "syscall", "log", "crypto/rand", "hash/maphash", "golang.org/x/sys", "golang.org/x/sync"}
	clockReads    = strings.Fields("Now Since Until Sleep After AfterFunc Tick NewTimer NewTicker")
	seededRandom  = strings.Fields("New NewPCG NewChaCha8 Rand PCG Source")
)

func impurities(name string, source any) (found []string) {
	imported := map[string]string{}
	ast.Inspect(must(parser.ParseFile(token.NewFileSet(), name, source, parser.SkipObjectResolution)), func(node ast.Node) bool {
		switch node := node.(type) {
		case *ast.ImportSpec:
			pkg := must(strconv.Unquote(node.Path.Value))
			imported[path.Base(strings.TrimSuffix(pkg, "/v2"))] = pkg
			if within(pkg, impureImports...) {
				found = append(found, pkg)
			}
		case *ast.GoStmt:
			found = append(found, "go")
		case *ast.SelectStmt:
			found = append(found, "select")
		case *ast.SelectorExpr:
			qualifier, name := fmt.Sprint(node.X), node.Sel.Name
			pkg := imported[qualifier]
			if pkg == "time" && slices.Contains(clockReads, name) ||
				within(pkg, "math/rand") && !slices.Contains(seededRandom, name) ||
				pkg == "sync" && (name == "WaitGroup" || name == "Cond") {
				found = append(found, qualifier+"."+name)
			}
		}
		return true
	})
	return found
}
