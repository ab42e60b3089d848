package examples

import (
	"context"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"tuplespace.example/tsd/bootstrap"
)

// TestPrograms builds the examples, and runs each twice on one cluster.
func TestPrograms(t *testing.T) {
	dependOnSources(t)
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	t.Cleanup(cancel)
	tests := map[string]func(*testing.T, program){
		"pingpong": playersAlternate, "philosophers": neighboursNeverEatTogether, "lock": leadersTakeTurns,
		"barrier": phasesDoNotOverlap, "requestreply": eachCallGetsItsReply, "wordcount": wordsAreCounted,
	}
	bin := t.TempDir()
	build := []string{"build", "-o", bin}
	for name := range tests {
		build = append(build, "./"+name)
	}
	output(t, exec.CommandContext(ctx, "go", build...))
	server := startServer(ctx, t)
	for name, test := range tests {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			for range 2 {
				test(t, func(args ...string) *exec.Cmd {
					return exec.CommandContext(ctx, filepath.Join(bin, name), append([]string{"-server", server}, args...)...)
				})
			}
		})
	}
}

// A program returns the command that runs an example.
type program func(args ...string) *exec.Cmd

func playersAlternate(t *testing.T, p program) {
	expect(t, output(t, p()), "ping 1", "pong 2", "ping 3", "pong 4", "ping 5", "pong 6")
}

func eachCallGetsItsReply(t *testing.T, p program) {
	expect(t, output(t, p()), "out -> OUT", "in -> IN", "rd -> RD", "eval -> EVAL")
}

func neighboursNeverEatTogether(t *testing.T, p program) {
	var eating [5]bool
	var meals [5]int
	for _, line := range output(t, p()) {
		var who int
		var verb string
		scan(t, line, "philosopher %d %s", &who, &verb)
		eating[who] = verb == "eats"
		if eating[who] {
			meals[who]++
			if eating[(who+1)%5] || eating[(who+4)%5] {
				t.Errorf("philosopher %d shares a fork", who)
			}
		}
	}
	if meals != [5]int{3, 3, 3, 3, 3} {
		t.Errorf("they had %v meals", meals)
	}
}

func leadersTakeTurns(t *testing.T, p program) {
	ends, last := map[string]string{}, 0
	for term := range slices.Chunk(output(t, p()), 2) {
		var leader, end string
		var token int
		scan(t, term[0], "%s leads with token %d", &leader, &token)
		scan(t, term[len(term)-1], leader+" %s", &end)
		if token <= last {
			t.Errorf("token %d came after %d", token, last)
		}
		ends[leader], last = end, token
	}
	if !maps.Equal(ends, map[string]string{"red": "falls", "green": "resigns", "blue": "resigns"}) {
		t.Errorf("the terms ended so: %v", ends)
	}
}

func phasesDoNotOverlap(t *testing.T, p program) {
	var phases string
	for _, line := range output(t, p()) {
		phases += strings.Fields(line)[1]
	}
	expect(t, []string{phases}, "000011112222")
}

func wordsAreCounted(t *testing.T, p program) {
	// More files than the master's window, and one too large for a tuple.
	files := map[string]string{"empty": "", "large": strings.Repeat("Ünïcode words,", 100_000), "binary": "\xff\x00end"}
	for i := range 70 {
		files[fmt.Sprint(i)] = "the words\nTHE end"
	}
	dir := t.TempDir()
	for name, text := range files {
		check(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	for range 2 {
		worker := p("worker")
		check(t, worker.Start())
		defer func() {
			check(t, worker.Process.Signal(os.Interrupt))
			_ = worker.Wait() // it may have been interrupted before it had connected
		}()
	}
	for _, role := range []string{"master", "alone"} {
		expect(t, output(t, p(role, dir)), " 100070 words", " 100000 ünïcode", "    140 the", "     71 end")
	}
}

func TestTheTutorialsProgramRuns(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	defer cancel()
	page, err := os.ReadFile("../docs/tutorial.md")
	check(t, err)
	block := regexp.MustCompile("(?s)```go\n(package main.*?)```").FindSubmatch(page)
	if block == nil {
		t.Fatal("the tutorial has no Go program")
	}
	file := filepath.Join(t.TempDir(), "main.go")
	source := strings.Replace(string(block[1]), "127.0.0.1:7654", startServer(ctx, t), 1)
	check(t, os.WriteFile(file, []byte(source), 0o600))
	expect(t, output(t, exec.CommandContext(ctx, "go", "run", file)), `("squared", 7, 49)`)
}

func startServer(ctx context.Context, t *testing.T) (addr string) {
	cluster, err := bootstrap.StartCluster(ctx, 1, bootstrap.Config{Sync: "background", Logger: slog.New(slog.DiscardHandler)})
	check(t, err)
	t.Cleanup(func() { check(t, cluster.Close()) })
	return cluster.Addrs()[0]
}

// dependOnSources looks at the files that a test builds, so that go test does
// not reuse its result once they have changed.
func dependOnSources(t *testing.T) {
	for _, dir := range []string{".", "../client", "../cmd", "../internal", "../manager", "../paxos", "../scripts"} {
		check(t, filepath.WalkDir(dir, func(path string, _ fs.DirEntry, err error) error {
			ext := filepath.Ext(path)
			if ext == ".go" || ext == ".sh" {
				_, err = os.Stat(path)
			}
			return err
		}))
	}
}

// output runs a command, and returns the lines that it prints.
func output(t *testing.T, cmd *exec.Cmd) []string {
	t.Helper()
	var stderr strings.Builder
	cmd.Stderr = &stderr
	stdout, err := cmd.Output()
	if err != nil {
		t.Fatalf("%v: %v\n%s%s", cmd, err, stdout, &stderr)
	}
	return strings.Split(strings.TrimSuffix(string(stdout), "\n"), "\n")
}

func expect(t *testing.T, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func scan(t *testing.T, line, format string, into ...any) {
	t.Helper()
	if _, err := fmt.Sscanf(line, format, into...); err != nil {
		t.Fatalf("%q is not %q: %v", line, format, err)
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
